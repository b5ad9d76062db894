package arista

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/push/cli"
	"github.com/mudroom/mudroom/internal/push/eapi"
	"github.com/mudroom/mudroom/render"
)

// pushTo puts a thing that may do nothing on each port.
func (b bench) pushTo(ports ...string) *push.Plan {
	b.Helper()
	desired := push.Desired{Target: render.Target{Format: render.EOS}}
	model, err := desired.Target.Narrow(render.Profile{Key: "lamp"})
	b.check(err)
	for _, port := range ports {
		desired.Config.Ports = append(desired.Config.Ports, render.Thing{Model: model, Port: port})
	}
	s, err := eapi.Open(b.Context(), b.Login())
	b.check(err)
	defer s.Close()
	plan, err := s.Plan(b.Context(), desired)
	b.check(err)
	b.check(s.Apply(b.Context(), plan))
	return plan
}

func (b bench) expectConfined(port string) {
	b.Helper()
	b.expectDropped(port, "192.0.2.1", "192.0.2.2", "192.0.2.3", "2001:db8:d::1")
}

func TestPushingAndDOTSLeaveEachOtherAlone(t *testing.T) {
	b := start(t)
	b.pushTo("Et1")
	onThing := drop("thing", "192.0.2.2/32")
	onThing.Interface = "Et1"
	b.apply([]blocker.Order{onThing, drop("uplink", "192.0.2.1/32")}, map[string]string{"thing": "has MUD's ACLs"})
	b.expectConfined("Et1")
	if plan := b.pushTo("Et1"); len(plan.Lines) > 0 {
		t.Errorf("DOTS made a push send %q", plan.Lines)
	}
	b.pushTo()
	b.expectDropped(uplink, "192.0.2.1")
}

func TestAThingTakesTheInterfaceFromDOTS(t *testing.T) {
	b := start(t)
	orders := []blocker.Order{drop("first", "192.0.2.1/32", "2001:db8:d::/48")}
	b.apply(orders, nil)
	if plan := b.pushTo(uplink); len(plan.Unbound) > 0 {
		t.Errorf("a push reports %v", plan.Unbound)
	}
	b.expectConfined(uplink)
	b.expectDrift(true)
	b.apply(orders, map[string]string{"first": "has MUD's ACLs"})
	if b.expectConfined(uplink); strings.Contains(b.state(), "mudroom-dots-") {
		t.Errorf("the switch still has\n%s", b.state())
	}

	b.pushTo()
	b.expectDrift(true)
	b.apply(orders, nil)
	b.expectDropped(uplink, "192.0.2.1", "2001:db8:d::1")
}

// interrupted lets something happen before each request.
type interrupted struct {
	cli.Terminal
	before func(commands []string)
}

func (i interrupted) RunAll(ctx context.Context, commands ...string) ([]string, error) {
	i.before(commands)
	return i.Terminal.RunAll(ctx, commands...)
}

func TestAChangeNeverUndoesAPush(t *testing.T) {
	b := start(t)
	terminal, err := eapi.Connect(t.Context(), b.Login())
	b.check(err)
	defer terminal.Close()
	for moment, committed := 1, false; !committed; moment++ {
		b.Load()
		requests := 0
		b.check(b.blocker.hold(t.Context(), interrupted{terminal, func(commands []string) {
			if requests++; requests == moment {
				committed = slices.ContainsFunc(commands, func(c string) bool { return strings.HasSuffix(c, "commit") })
				b.pushTo("Et1")
			}
		}}, []blocker.Order{drop("m", "192.0.2.1/32")}))
		b.expectConfined("Et1")
		b.expectDropped(uplink, "192.0.2.1")
	}
}
