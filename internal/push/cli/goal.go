package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/render"
)

// goal is what a switch is to hold, once what must stay is allowed for.
type goal struct {
	held *config
	// lists are all that Mudroom is to own: from the wanted config if they are to
	// be sent, and else from the held one.
	lists map[object]*list
	// bound is by the switch's own names for its interfaces.
	bound map[slot]binding
	// spelling gives Desired's name for an interface, and urgent is those of Force.
	spelling map[string]string
	urgent   map[string]bool
	unbound  map[string]string
	// bySession holds the lists that RADIUS sessions may use by name at any time.
	bySession map[object]bool
}

func newGoal(held *config, desired push.Desired) (*goal, error) {
	wanted, err := held.system.render(desired.Target, desired.Config)
	if err != nil {
		return nil, err
	}
	named, err := held.system.render(desired.Target, render.Config{Models: desired.Config.Models})
	if err != nil {
		return nil, err
	}
	g := &goal{
		held: held, lists: map[object]*list{}, bound: map[slot]binding{}, bySession: map[object]bool{},
		spelling: map[string]string{}, urgent: map[string]bool{}, unbound: map[string]string{},
	}
	for name := range named.lists {
		g.bySession[name] = name.family != acl.NonIP
	}
	names := newInterfaceNames(held.interfaces)
	forced := slices.Clone(desired.Force)
	for _, thing := range desired.ForceRouted {
		forced = append(forced, fmt.Sprintf("Vlan%d", thing.VLAN))
	}
	for _, name := range forced {
		if place, ok := names.find(name); ok {
			g.urgent[place] = true
		}
	}
	kept := g.keptOwners(desired.Keep)
	left := g.place(wanted, names)
	for at, b := range held.bound {
		// A copy that a paste left could be any model's.
		if owner, ours := ownerOf(b.name); ours && !g.urgent[at.place] && left[at.place] == "" &&
			(kept[owner] || owner == "" && len(kept) > 0 && g.spelling[at.place] == "") {
			left[at.place] = "it keeps the ACLs of a model that failed"
		}
	}
	g.leave(left)

	for name, l := range wanted.lists {
		owner, _ := ownerOf(name.name)
		if old := held.lists[name]; old != nil && (kept[owner] || old.means(l)) {
			l = old
		} else if old != nil && g.bySession[name] && !held.system.hasSessions {
			if why := old.obstacle(l); why != "" {
				l, g.unbound[name.name] = old, "RADIUS sessions may use it, and no edit would keep them confined, since "+why+
					"; remove it by hand at a quiet time, and push again"
			}
		}
		g.lists[name] = l
	}
	g.guardQuarantines(wanted, kept, desired.ForceRouted)
	isBound := boundNames(g.bound)
	for name, l := range held.lists {
		if owner, _ := ownerOf(name.name); g.lists[name] == nil && (kept[owner] || isBound[name] || held.cited[name.name]) {
			g.lists[name] = l
		}
	}
	return g, nil
}

func (s *system) render(target render.Target, c render.Config) (*config, error) {
	if target.Format != s.format {
		return nil, fmt.Errorf("a switch with %s cannot take ACLs for %s", s.format, target.Format)
	}
	text, err := target.Append(nil, c)
	return s.parse(string(text)), err
}

// keptOwners returns the failed models, and the VLANs whose lists have a section
// for one: rebuilt without it, they would let its things do anything.
func (g *goal) keptOwners(models []string) map[string]bool {
	kept := map[string]bool{}
	for _, model := range models {
		kept[model[strings.LastIndexByte(model, '-')+1:]] = true
		for name, l := range g.held.lists {
			owner, _ := ownerOf(name.name)
			isShared := owner == "routed" || strings.HasPrefix(owner, "vlan")
			if isShared && slices.ContainsFunc(l.lines, func(line string) bool { return strings.Contains(line, " "+model+":") }) {
				kept[owner] = true
			}
		}
	}
	return kept
}

// place takes the wanted bindings over, and says why some interfaces cannot have them.
func (g *goal) place(wanted *config, names interfaceNames) (left map[string]string) {
	left = map[string]string{}
	for _, at := range sortedSlots(wanted.bound) {
		b, spelling := wanted.bound[at], at.place
		place, ok := names.find(spelling)
		if !ok {
			g.unbound[spelling] = "the switch has no such interface"
			continue
		}
		if other := g.spelling[place]; other != "" && other != spelling {
			left[place] = fmt.Sprintf("two things are on %s, under different names for it", place)
			g.unbound[other] = left[place]
		}
		at.place, g.spelling[place] = place, spelling
		if old, taken := g.held.bound[at]; taken && !isOurs(old.name) && !g.held.isGuests(old.name) && left[place] == "" {
			left[place] = fmt.Sprintf("it has another owner's ACL, %q", old.name)
		}
		g.bound[at] = b
	}
	return left
}

// leave lets interfaces keep the bindings that they have.
func (g *goal) leave(reasons map[string]string) {
	for at := range g.bound {
		if reason := reasons[at.place]; reason != "" {
			g.unbound[g.spelling[at.place]] = reason
			delete(g.bound, at)
		}
	}
	for at, b := range g.held.bound {
		if reasons[at.place] != "" && isOurs(b.name) {
			g.bound[at] = b
		}
	}
}

func boundNames(bound map[slot]binding) map[object]bool {
	names := map[object]bool{}
	for at, b := range bound {
		names[object{at.family, b.name}] = true
	}
	return names
}

// isStale reports whether a list is to be sent.
func (g *goal) isStale(name object) bool {
	return g.lists[name] != nil && g.lists[name].config != g.held
}

// shortfall names the first way in which a switch falls short of the goal.
func (g *goal) shortfall(now *config) error {
	for _, name := range sortedObjects(g.lists) {
		if g.isStale(name) {
			if err := now.holds(g.lists[name]); err != nil {
				return err
			}
		}
	}
	for _, name := range sortedObjects(now.lists) {
		if g.lists[name] == nil {
			return fmt.Errorf("read back, the switch still has the ACL %s", name.name)
		}
	}
	return now.binds(g.bound)
}

func (c *config) holds(wanted *list) error {
	l := c.lists[wanted.object]
	if l == nil {
		return fmt.Errorf("read back, the switch lacks the ACL %s", wanted.name)
	}
	if l.means(wanted) {
		return nil
	}
	for _, e := range l.entries() {
		if e.unread != "" {
			return fmt.Errorf("read back, the ACL %s has a line that Mudroom cannot read: %q", l.name, e.unread)
		}
	}
	return fmt.Errorf("read back, the ACL %s differs from what was sent: it has %d entries of %d", l.name, len(l.entries()), len(wanted.entries()))
}

// binds checks that Mudroom's lists are in these slots and no others.
func (c *config) binds(wanted map[slot]binding) error {
	own := c.ownSlots()
	for _, at := range sortedSlots(wanted) {
		if own[at] != wanted[at].name {
			return fmt.Errorf("read back, %s lacks %q", at.place, wanted[at].command)
		}
	}
	for _, at := range sortedSlots(own) {
		if wanted[at].name == "" {
			return fmt.Errorf("read back, %s still has %q", at.place, c.bound[at].command)
		}
	}
	return nil
}
