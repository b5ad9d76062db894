package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/reconcile"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/render"
)

// ErrUnknownSwitch means that the service pushes to no switch of that name.
var ErrUnknownSwitch = errors.New("the service pushes to no such switch")

// State is how a switch stands.
type State string

// The states.
const (
	InStep   State = "in-step"
	Updating State = "updating"
	// Waiting is for a brake.
	Waiting State = "waiting"
	Failed  State = "failed"
)

// Switch is how one switch stands.
type Switch struct {
	Name, Address string
	Format        render.Format
	Canary        bool
	State         State
	// Reason says what it waits for, or how it failed.
	Reason string
	// Updates are those that count against its budget now.
	Things, Updates  int
	Problems         []string
	Checked, Updated time.Time
}

// Counts are of the time since the start.
type Counts struct{ Visits, Updates, Failures, Drifts uint64 }

// Stats are a Fleet's gauges and counters.
type Stats struct {
	States map[State]int
	// Stopped is zero while the rollout runs, and NextWindow while a window is open.
	Stopped    store.Ruling
	NextWindow time.Time
	Counts
}

// Stats returns the gauges and counters.
func (f *Fleet) Stats() Stats {
	now := f.config.Now()
	f.mu.RLock()
	defer f.mu.RUnlock()
	stats := Stats{States: map[State]int{InStep: 0, Updating: 0, Waiting: 0, Failed: 0}, Stopped: f.stopped, Counts: f.counts}
	if windows := f.site.Push.Windows; !windows.Open(now) {
		stats.NextWindow = windows.Next(now)
	}
	for _, u := range f.queue {
		state, _ := f.stateOf(u, now)
		stats.States[state]++
	}
	return stats
}

// Switches returns all switches, by their names in lower case.
func (f *Fleet) Switches() []Switch {
	now := f.config.Now()
	f.mu.RLock()
	defer f.mu.RUnlock()
	all := make([]Switch, 0, len(f.units))
	for _, key := range slices.Sorted(maps.Keys(f.units)) {
		all = append(all, f.view(f.units[key], now))
	}
	return all
}

// Switch returns one switch, or ErrUnknownSwitch.
func (f *Fleet) Switch(name string) (Switch, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	u := f.units[strings.ToLower(name)]
	if u == nil {
		return Switch{}, fmt.Errorf("%w: %.80q; it needs an address under switches in the site file", ErrUnknownSwitch, name)
	}
	return f.view(u, f.config.Now()), nil
}

func (f *Fleet) view(u *unit, now time.Time) Switch {
	s := Switch{
		Name: u.Name, Address: u.Address, Format: u.Target.Format, Canary: u.canary,
		Updates: len(f.budget.Spent(u.key, now)), Checked: u.checked, Updated: u.updated,
	}
	if s.State, s.Reason = f.stateOf(u, now); u.wanted != nil {
		s.Things, s.Problems = len(u.wanted.placed), slices.Clone(u.wanted.problems)
	}
	for _, name := range slices.Sorted(maps.Keys(u.unbound)) {
		s.Problems = append(s.Problems, fmt.Sprintf("%s is not bound: %s", name, u.unbound[name]))
	}
	return s
}

func (f *Fleet) stateOf(u *unit, now time.Time) (state State, reason string) {
	switch {
	case f.follows():
		return f.reportedState(u)
	case u.err != nil:
		return Failed, u.err.Error()
	case u.wanted == nil || u.stale || u.pressed || u.urgent:
		return Updating, ""
	case !u.behind() && (u.visit == nil || u.visit.holding.digest == u.wanted.digest):
		return InStep, ""
	case u.refusal != "":
		return Waiting, "it loses no ACL until the rollout is resumed, since " + u.refusal
	case u.visit == nil && !u.checked.IsZero():
		if reason = f.brake(u, u.wanted, now); reason != "" {
			return Waiting, reason
		}
	}
	return Updating, ""
}

// Testify is a reconcile.Witness. It confirms a thing only if its own switch and that one's router do.
func (f *Fleet) Testify(mac acl.MAC) reconcile.Testimony {
	now := f.config.Now()
	f.mu.RLock()
	defer f.mu.RUnlock()
	said := reconcile.Testimony{Enforcing: len(f.units) > 0}
	t := f.things[mac]
	if !said.Enforcing {
		return said
	} else if t == nil || !t.confined() || f.inbox.things[mac] || f.inbox.policies[t.key.policy] {
		said.Lagging = true
		return said
	}
	whole, bound := true, false
	for _, u := range f.unitsOf(t) {
		if u.wanted == nil {
			said.Lagging = true
			continue
		}
		inSession := u.NoPortACLs || t.learned && u.asksRadius
		if u.stale && u.wanted.placed[mac].thing != t && u.key == t.row.Switch && t.row.Port != "" && !inSession {
			said.Lagging = true
			continue
		}
		p, placed := u.wanted.placed[mac]
		if u.key == t.row.Switch && u.traits.Ports && !u.seesAll && !p.onPort {
			if whole = false; !inSession {
				said.Gaps = append(said.Gaps, fmt.Sprintf("no port of the switch %q has its ACL, since its port is not known or is shared", u.Name))
			}
		}
		if !placed {
			continue
		}
		said.Gaps = append(said.Gaps, gapsOf(p, said.Gaps)...)
		if why := f.doubt(u, t, now); why != "" {
			said.Lagging, said.Gaps = true, append(said.Gaps, fmt.Sprintf("the switch %q has not confirmed it: %s", u.Name, why))
		}
		bound = bound || p.onPort || p.routed && (u.seesAll || t.row.VLAN != 0 && len(t.row.Addresses) > 0)
	}
	said.Confirmed = whole && bound && !said.Lagging
	return said
}

// unitsOf returns the switches that answer for a thing.
func (f *Fleet) unitsOf(t *thing) (units []*unit) {
	for _, key := range slices.Compact([]string{t.row.Switch, strings.ToLower(f.site.Switches[t.row.Switch].Router)}) {
		if u := f.units[key]; u != nil {
			units = append(units, u)
		}
	}
	if len(units) > 0 {
		return units
	}
	for _, u := range f.routers {
		if u.wanted != nil && u.wanted.vlans[t.row.VLAN] {
			units = append(units, u)
		}
	}
	return units
}

func gapsOf(p placement, known []string) (gaps []string) {
	if p.model == nil {
		return nil
	}
	for _, gap := range p.model.Gaps() {
		if !slices.Contains(known, gap.Text) {
			gaps = append(gaps, gap.Text)
		}
	}
	return gaps
}

// confirmed returns what a switch is known to hold now, or nil.
func (u *unit) confirmed() *holding {
	if u.err != nil && !u.broke || u.drifted {
		return nil
	}
	return u.held
}

// doubt returns why a switch is not known to hold a thing's present policy, or "".
func (f *Fleet) doubt(u *unit, t *thing, now time.Time) string {
	if held := u.confirmed(); held != nil {
		p, v := held.placed[t.row.MAC], held.versions[t.key.policy]
		switch current := f.policies[t.key.policy].current; {
		case p.thing != t || v == nil:
		case p.substitute:
			return "its policy does not fit"
		case v.partOf != nil && v.partOf == current:
			return "its policy does not fit whole, so " + v.shortfall()
		case v == current:
			return u.whyUnbound(t, p)
		}
	}
	state, reason := f.stateOf(u, now)
	if state == InStep && f.follows() && u.behind() {
		return "the leading node has compiled other ACLs for it than this node"
	}
	return cmp.Or(reason, "the change is on its way")
}

func (u *unit) whyUnbound(t *thing, p placement) string {
	vlan := strconv.Itoa(t.row.VLAN)
	for name, why := range u.unbound {
		isVLAN := strings.EqualFold(name, "vlan"+vlan) || name == "irb."+vlan
		if p.onPort && name == t.row.Port || p.routed && isVLAN {
			return name + " is not bound: " + why
		}
		if strings.HasPrefix(name, p.acl+"-") {
			return name + " is out of date: " + why
		}
	}
	return ""
}
