package campus

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/switchsim"
)

// A building has more switches only on a campus that has every name in use.
const switchesPerBuilding, maxBuildings = 2, 60

// Thing is a simulated thing.
type Thing struct {
	MAC     acl.MAC
	Address netip.Addr
	// URL is "" for a thing that announces none.
	URL                          string
	Name, Building, Switch, Port string

	room          string
	model         *model
	switchAddress netip.Addr
}

// Switch is a simulated access switch.
type Switch struct {
	Name, Format string
	// Address is on loopback, and is where its RADIUS requests may come from.
	Address netip.Addr
}

func buildingName(n int) string {
	names := []string{"Library", "Science", "Engineering", "Arts", "Medicine", "Gym"}
	if n < len(names) {
		return names[n]
	}
	return fmt.Sprintf("Hall %d", n-len(names)+1)
}

func shortName(building string) string {
	if strings.Contains(building, " ") {
		return strings.ToLower(strings.ReplaceAll(building, " ", ""))
	}
	return strings.ToLower(building[:3])
}

// layOut returns a campus whose servers have not started.
func layOut(config Config) (*Campus, error) {
	if err := config.complete(); err != nil {
		return nil, err
	}
	byProduct := newModels(config)
	c := &Campus{config: config, models: slices.Concat(byProduct...), harness: harness{dir: config.Dir}}
	dealt := dealModels(byProduct, config.Things)
	if !config.Clustered {
		c.random("layout").Shuffle(len(dealt), func(i, j int) { dealt[i], dealt[j] = dealt[j], dealt[i] })
	}
	c.place(dealt)
	return c, nil
}

// place puts up the buildings and switches, and spreads a thing of each dealt model over them.
func (c *Campus) place(dealt []*model) {
	switches := c.config.Switches
	for n := range min((switches+switchesPerBuilding-1)/switchesPerBuilding, maxBuildings) {
		c.Buildings = append(c.Buildings, buildingName(n))
	}
	formats := []string{"ios", "eos", "ios", "junos", "aoscx", "ios"}
	lastAddress, switchAddress := map[string]netip.Addr{}, netip.MustParseAddr("127.1.0.0")
	for n := range switches {
		switchAddress = switchAddress.Next()
		b, floor := n%len(c.Buildings), n/len(c.Buildings)+1
		short := shortName(c.Buildings[b])
		sw := Switch{Name: fmt.Sprintf("%s-sw%d", short, floor), Format: cmp.Or(c.config.Format, formats[b%len(formats)]), Address: switchAddress}
		c.Switches = append(c.Switches, sw)
		for i, m := range dealt[n*c.config.room/switches : min((n+1)*c.config.room/switches, len(dealt))] {
			address := nextAddress(lastAddress, m.maker)
			room := fmt.Sprintf("%d%02d", floor, i+1)
			c.Things = append(c.Things, Thing{
				MAC: macOf(address), Address: address, URL: m.url, Name: short + "-" + room + "-" + m.nickname,
				Building: c.Buildings[b], Switch: sw.Name, Port: switchsim.PortName(sw.Format, i+1), room: room, model: m,
				switchAddress: sw.Address,
			})
		}
	}
}

// dealModels returns a model for each thing, in the catalogue's shares.
func dealModels(byProduct [][]*model, things int) []*model {
	var dealt []*model
	for round := 0; len(dealt) < things; round++ {
		for _, editions := range byProduct {
			m := editions[round%len(editions)]
			dealt = append(dealt, slices.Repeat([]*model{m}, m.share)...)
		}
	}
	return dealt[:things]
}

func nextAddress(last map[string]netip.Addr, maker string) netip.Addr {
	addr, begun := last[maker]
	if !begun {
		addr = makerNetwork(maker).Addr()
	}
	for addr = addr.Next(); addr.As4()[3] < 10 || addr.As4()[3] > 249; {
		addr = addr.Next()
	}
	last[maker] = addr
	return addr
}

// macOf scatters addresses over locally administered MACs. An odd factor keeps them apart.
func macOf(address netip.Addr) acl.MAC {
	a := address.As4()
	n := (uint32(a[1])<<16 | uint32(a[2])<<8 | uint32(a[3])) * 0x9e3779
	return acl.MAC{0x02, 0x85, 0x20, byte(n >> 16 & 0xff), byte(n >> 8 & 0xff), byte(n & 0xff)}
}

// thingsOf returns the things of a product's first edition.
func (c *Campus) thingsOf(nickname string) (things []Thing) {
	for _, t := range c.Things {
		if t.model.nickname == nickname && t.model.edition == 0 {
			things = append(things, t)
		}
	}
	return things
}
