package campus

import (
	"cmp"
	"fmt"
	"time"
)

// MaxThings is what the address plan has room for.
const MaxThings = 200_000

const (
	// minThings is one round of the catalogue's shares.
	minThings       = 100
	thingsPerSwitch = 40
	// A switch with more things than builtInPorts is a stack of two.
	builtInPorts, maxPorts = 48, 96
	defaultStandIns        = 12
)

// Config says what to simulate.
type Config struct {
	// Dir is an empty folder for the site's files and the service's state.
	Dir  string
	Seed uint64
	// Things defaults to 480.
	Things int
	// Models is the number of MUD URLs. The default is one for each product in the catalogue.
	// Every model has things if there are ten things for each.
	Models int
	// Switches, if set, share the things evenly. By default each but the last has 40. Buildings grow with them.
	Switches int
	// StandIns is how many of the first switches are servers, behind SSH or HTTPS. The default is 12, and -1 means none.
	StandIns int
	// SwitchDelay is added to each round trip to a stand-in.
	SwitchDelay time.Duration
	// Format is that of every switch. By default it varies by building.
	Format string
	// Plain gives every thing a sound file, and leaves out the past, the staff and the broken switch.
	Plain bool
	// NoMakerPrefix leaves the lamps' class to list each of its members.
	NoMakerPrefix bool
	// Conversations pads each file to so many, with cloud names of its own.
	Conversations int
	// EditionsPerBrand, unless 0, gives each so many editions of a maker's products a host of their own.
	// Every file then lets a thing call the others of its host.
	EditionsPerBrand int
	// Clustered leaves the things of a model side by side, so that a switch has few models.
	Clustered bool

	// room is the number of ports on all switches together.
	room int
}

// complete fills in the defaults, and refuses what cannot be laid out.
func (c *Config) complete() error {
	fewestThings, fewestModels := minThings, countURLs(products(c.Plain))
	c.Things, c.Models = cmp.Or(c.Things, 480), cmp.Or(c.Models, fewestModels)
	if c.room = c.Things; c.Switches == 0 {
		c.Switches = (c.Things + thingsPerSwitch - 1) / thingsPerSwitch
		c.room = c.Switches * thingsPerSwitch
	}
	c.StandIns = max(min(cmp.Or(c.StandIns, defaultStandIns), c.Switches), 0)
	if c.Plain {
		// There is no past that needs a case of each kind.
		fewestThings, fewestModels = 1, 1
	}
	switch {
	case c.Things < fewestThings || c.Things > MaxThings:
		return fmt.Errorf("this campus can have %d to %d things, not %d", fewestThings, MaxThings, c.Things)
	case c.Models < fewestModels || c.Models > MaxThings:
		return fmt.Errorf("this campus can have %d to %d models, not %d", fewestModels, MaxThings, c.Models)
	case c.Switches > c.Things || c.Switches*maxPorts < c.Things:
		return fmt.Errorf("a switch has 1 to %d things, so %d switches cannot have %d", maxPorts, c.Switches, c.Things)
	}
	return nil
}
