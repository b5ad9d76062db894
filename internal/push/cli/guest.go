package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/acl"
)

// A Guest is one reading of an EOS switch by DOTS, which keeps lists of its own
// beside MUD's. To a push they are another owner's.
type Guest struct {
	terminal Terminal
	text     string
	held     *config
	names    interfaceNames
}

// A GuestList is the entries of one family, for one direction of an interface.
type GuestList struct {
	// Interface is spelled as Guest.Place returns it.
	Interface string
	Outbound  bool
	Family    acl.Family
	Entries   []string
}

var (
	guestName = regexp.MustCompile(`^mudroom-dots-[\w-]+-(?:in|out)[46]$`)
	notInName = regexp.MustCompile(`[^\w-]`)
)

func slotOf(place string, family acl.Family, outbound bool) slot {
	if outbound {
		return slot{place, family, acl.ToThing}
	}
	return slot{place, family, acl.FromThing}
}

func (l GuestList) binding() binding {
	way := "in"
	if l.Outbound {
		way = "out"
	}
	// Et1/1 and Et1.1 must not share a name.
	place := notInName.ReplaceAllString(strings.ReplaceAll(l.Interface, "/", "-"), "_")
	name := "mudroom-dots-" + place + "-" + way + [2]string{"4", "6"}[l.Family]
	return binding{name, eos.binders[l.Family][0] + name + " " + way}
}

// ReadAsGuest reads the running configuration.
func ReadAsGuest(ctx context.Context, terminal Terminal) (*Guest, error) {
	answers, err := terminal.RunAll(ctx, showRunning)
	if err != nil {
		return nil, err
	}
	held, err := eos.parseRunning(guestName.MatchString, answers[0])
	if err != nil {
		return nil, err
	}
	return &Guest{terminal, answers[0], held, newInterfaceNames(held.interfaces)}, nil
}

// Place returns the switch's own name for an interface that has none of MUD's ACLs.
// On one that has, a guest's list could take a slot that MUD needs later, and a
// push would then leave the whole interface as it is.
func (g *Guest) Place(name string) (string, error) {
	place, ok := g.names.find(name)
	if !ok {
		return "", fmt.Errorf("the switch has no interface %q", name)
	}
	for _, family := range []acl.Family{acl.IPv4, acl.IPv6, acl.NonIP} {
		if isOurs(g.held.bound[slotOf(place, family, false)].name) || isOurs(g.held.bound[slotOf(place, family, true)].name) {
			return "", fmt.Errorf("%q has MUD's ACLs, which DOTS leaves alone; filter on an interface with no things, such as an uplink", place)
		}
	}
	return place, nil
}

// CheckFree says who else has the slot that a list would need.
func (g *Guest) CheckFree(place string, family acl.Family, outbound bool) error {
	if b, taken := g.held.bound[slotOf(place, family, outbound)]; taken && !g.held.owns(b.name) {
		return fmt.Errorf("%q has another owner's ACL (%q), and EOS takes only one; filter on another interface or in the other direction", place, b.command)
	}
	return nil
}

// Has reports whether the list's entries are all in force, among any others.
func (g *Guest) Has(l GuestList) bool {
	name := l.binding().name
	held := g.held.lists[object{l.Family, name}]
	isBound := held != nil && g.held.bound[slotOf(l.Interface, l.Family, l.Outbound)].name == name
	return !slices.ContainsFunc(l.Entries, func(line string) bool {
		return !isBound || !slices.Contains(held.entries(), eos.readEntry(line, l.Family))
	})
}

// Edits returns the commands that leave the switch with these lists of the guest's
// and no others. Each must have passed CheckFree.
func (g *Guest) Edits(lists []GuestList) (commands []string) {
	unwanted, unbound := maps.Clone(g.held.lists), maps.Clone(g.held.bound)
	for _, l := range lists {
		b, at := l.binding(), slotOf(l.Interface, l.Family, l.Outbound)
		wanted := &list{object: object{l.Family, b.name}, config: g.held, lines: []string{"counters per-entry"}}
		for i, entry := range l.Entries {
			wanted.lines = append(wanted.lines, fmt.Sprint(10*(i+1), " ", entry))
		}
		if old, header := g.held.lists[wanted.object], eos.listHeader[l.Family]+b.name; !old.means(wanted) {
			if old != nil {
				commands = append(commands, "no "+header)
			}
			commands = append(append(append(commands, header), wanted.lines...), "exit")
		}
		if g.held.bound[at].name != b.name {
			commands = append(commands, g.held.interfaces[at.place], b.command, "exit")
		}
		delete(unwanted, wanted.object)
		delete(unbound, at)
	}
	for _, at := range sortedSlots(unbound) {
		if b := unbound[at]; g.held.owns(b.name) {
			commands = append(commands, g.held.interfaces[at.place], "no "+b.command, "exit")
		}
	}
	for _, name := range sortedObjects(unwanted) {
		commands = append(commands, "no "+eos.listHeader[name.family]+name.name)
	}
	return commands
}

var commentLine = regexp.MustCompile(`(?m)^!.*`)

// withoutComments leaves out the lines in which a switch may say what time it is.
func withoutComments(text string) string { return commentLine.ReplaceAllString(text, "") }

// ErrOvertaken means that the configuration changed after it was read, so nothing was committed.
var ErrOvertaken = errors.New("someone else changed the switch's configuration meanwhile")

// Commit makes the edits take effect as one. It does not save, which would keep
// other people's unsaved changes too.
func (g *Guest) Commit(ctx context.Context, edits []string) error {
	name, opening, err := newSession(ctx, g.terminal, "mudroom-dots-")
	if err != nil {
		return err
	}
	// A commit may undo what others did since the session opened, and a binding
	// replaces whatever is in its slot by then. So the last step before it is a look.
	answers, err := g.terminal.RunAll(ctx, slices.Concat(opening, edits, []string{"end", showRunning})...)
	if err == nil && withoutComments(answers[len(answers)-1]) != withoutComments(g.text) {
		err = ErrOvertaken
	}
	if err == nil {
		_, err = g.terminal.RunAll(ctx, "configure session "+name, "commit")
	}
	if err != nil {
		// If this fails too, the next change drops the session.
		_, _ = g.terminal.RunAll(ctx, "no configure session "+name)
	}
	return err
}
