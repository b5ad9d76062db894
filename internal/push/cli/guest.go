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
	"github.com/mudroom/mudroom/internal/push"
)

// A Guest is one reading of an EOS switch by DOTS, which keeps lists of its own
// beside MUD's. A push never edits them, and takes their slots when it needs them.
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

const guestSessions = "mudroom-dots-"

// isGuests reports whether a list must give up its slot to MUD's. It ends by
// permitting all, so the things behind it would be unconfined.
func (c *config) isGuests(name string) bool { return c.system == &eos && guestName.MatchString(name) }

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
// One that has is MUD's, whose next push may need any of its slots.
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
	name, opening, err := newSession(ctx, g.terminal, guestSessions)
	if err != nil {
		return err
	}
	// A commit undoes what others did since the session opened, so the last step
	// before it is a look. A push that comes later still calls dismissGuests.
	answers, err := g.terminal.RunAll(ctx, slices.Concat(opening, edits, []string{"end", showRunning})...)
	if err == nil && withoutComments(answers[len(answers)-1]) != withoutComments(g.text) {
		err = ErrOvertaken
	}
	if err == nil {
		err = g.commitIfPending(ctx, name)
	}
	if err != nil {
		// If this fails too, the next change drops the session.
		_, _ = g.terminal.RunAll(ctx, "no configure session "+name)
	}
	return err
}

func (g *Guest) commitIfPending(ctx context.Context, name string) error {
	// Entering the session first would open a new one if this one was dropped.
	_, err := g.terminal.RunAll(ctx, "configure session "+name+" commit")
	if _, refused := errors.AsType[*push.Rejection](err); refused {
		if all, _, unread := listSessions(ctx, g.terminal, guestSessions); unread == nil && !slices.Contains(all, name) {
			return ErrOvertaken
		}
	}
	return err
}

// dismissGuests comes between a push's commit and its read-back. A guest's session
// that is older than the commit would undo it. Such a one is either dropped here, or
// has been committed, which the read-back shows.
func (s *session) dismissGuests(ctx context.Context) error {
	if !s.system.hasSessions {
		return nil
	}
	_, drops, err := listSessions(ctx, s.terminal, guestSessions)
	if err != nil || len(drops) == 0 {
		return err
	}
	_, err = s.terminal.RunAll(ctx, drops...)
	if _, refused := errors.AsType[*push.Rejection](err); refused {
		// The session has ended, or the guest is still in it and has yet to look.
		return nil
	}
	return err
}
