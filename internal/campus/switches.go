package campus

import (
	"context"
	"errors"

	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/push/drivers"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/switchsim"
	"github.com/mudroom/mudroom/internal/switchsim/remote"
)

// nobody is the user of a switch that has no stand-in.
const nobody = "nobody"

func (c *Campus) startSwitches() {
	c.standIns = map[string]*remote.Server{}
	for _, sw := range c.Switches[:c.config.StandIns] {
		c.standIns[sw.Name] = remote.Start(&c.harness, sw.Format, remote.Options{Delay: c.config.SwitchDelay})
	}
	for _, t := range c.Things {
		if standIn := c.standIns[t.Switch]; standIn != nil && len(c.Things) > builtInPorts*len(c.Switches) {
			standIn.With(func(sw *switchsim.Switch) { sw.SetPort(t.Port, switchsim.Port{Access: true, VLAN: 1}) })
		}
	}
}

// StandIn returns the server of a switch, or nil if it has none.
func (c *Campus) StandIn(name string) *remote.Server { return c.standIns[name] }

// login gives a switch with no stand-in an address that is the campus's own, so that no other server is ever tried.
func (c *Campus) login(sw Switch) push.Login {
	if standIn := c.standIns[sw.Name]; standIn != nil {
		return standIn.Login()
	}
	return push.Login{Address: c.makers.proxy, User: nobody, PasswordFile: "unused"}
}

// OpenSwitch logs in to a campus's stand-in, from any process. Its other switches are always in step.
func OpenSwitch(ctx context.Context, s site.Switch) (push.Session, error) {
	if s.User == nobody {
		return inStep{}, nil
	}
	return drivers.Open(ctx, s)
}

func (c *Campus) openSwitch(ctx context.Context, s site.Switch) (push.Session, error) {
	if s.Name == c.Down {
		return nil, errors.New("no route to host: the simulation has unplugged this switch")
	}
	return OpenSwitch(ctx, s)
}

// inStep is a switch that holds whatever is desired.
type inStep struct{}

func (inStep) Ports(context.Context, []string) (map[string]push.Port, error) {
	return map[string]push.Port{}, nil
}

func (inStep) Plan(context.Context, push.Desired) (*push.Plan, error) { return &push.Plan{}, nil }

func (inStep) Apply(context.Context, *push.Plan) error { return nil }

func (inStep) Close() error { return nil }
