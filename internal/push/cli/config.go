package cli

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/acl"
)

// config is Mudroom's lists and groups on a switch, and every interface's ACLs.
type config struct {
	system *system
	// owns tells, by their names, the lists that are read.
	owns   func(string) bool
	lists  map[object]*list
	groups map[object]*group
	bound  map[slot]binding
	// interfaces gives, by name, the command that selects one.
	interfaces map[string]string
	// cited holds Mudroom's names that someone else's lines use.
	cited map[string]bool
}

// object names a list or a group.
type object struct {
	family acl.Family
	name   string
}

// slot holds at most one ACL.
type slot struct {
	place     string
	family    acl.Family
	direction acl.Direction
}

// binding is a list's name, and the command that put it in a slot.
type binding struct{ name, command string }

// The forms of the names that render and copyOf make. One that merely starts
// with "mud-" is someone else's. The group is what tells a model or a VLAN.
var (
	listName  = regexp.MustCompile(`^mud-(?:(?:[a-z0-9-]+-)?([0-9a-f]{12})|(vlan\d+|routed))-(?:from|to)(?:6|-mac)?$`)
	copyName  = regexp.MustCompile(`^mud-copy-(?:([0-9a-f]{12}|vlan\d+|routed)-)?[0-9a-f]{12}$`)
	groupName = regexp.MustCompile(`^mud-g(?:-[0-9a-f]{12}){1,2}$`)
)

const namePrefix = "mud-"

// ownerOf returns the hash of a list's model, or its VLAN. That is "" for a copy
// that a paste left.
func ownerOf(name string) (owner string, ours bool) {
	if match := listName.FindStringSubmatch(name); match != nil {
		return match[1] + match[2], true
	}
	if match := copyName.FindStringSubmatch(name); match != nil {
		return match[1], true
	}
	return "", false
}

func isOurs(name string) bool {
	_, ours := ownerOf(name)
	return ours
}

// parse reads a configuration, or the commands that make one. A line that is
// indented belongs to the last one that is not.
func (s *system) parse(text string) *config { return s.parseFor(isOurs, text) }

func (s *system) parseFor(owns func(string) bool, text string) *config {
	c := &config{s, owns, map[object]*list{}, map[object]*group{}, map[slot]binding{}, map[string]string{}, map[string]bool{}}
	within, bannerEnd := c.cite, ""
	for raw := range strings.Lines(text) {
		switch line := strings.TrimSpace(raw); {
		case bannerEnd != "":
			if line == bannerEnd || s != &eos && strings.Contains(line, bannerEnd) {
				bannerEnd = ""
			}
		case line == "" || line[0] == '!' || line == "exit":
		case raw[0] == ' ':
			within(line)
		case strings.HasPrefix(line, "banner "):
			within, bannerEnd = c.cite, s.endOfBanner(line)
		default:
			within = c.begin(line)
		}
	}
	return c
}

// endOfBanner returns what ends the free text after this line, if there is any.
func (s *system) endOfBanner(line string) string {
	words := strings.SplitN(line, " ", 3)
	if s == &eos && len(words) == 2 {
		return "EOF"
	}
	if len(words) < 3 {
		return ""
	}
	mark := words[2][:1]
	if s == &ios && strings.HasPrefix(words[2], "^C") {
		mark = "^C"
	}
	if strings.Count(words[2], mark) > 1 {
		return ""
	}
	return mark
}

// begin returns the reader of the lines below this one.
func (c *config) begin(line string) func(string) {
	if place, ok := strings.CutPrefix(line, "interface "); ok {
		if place = strings.ReplaceAll(place, " ", ""); strings.HasPrefix(place, "vlan") {
			place = "V" + place[1:]
		}
		c.interfaces[place] = line
		return func(line string) { c.bind(place, line) }
	}
	header, removes := strings.CutPrefix(line, "no ")
	if name, ok := cutHeader(header, c.system.listHeader); ok && c.owns(name.name) {
		if removes {
			delete(c.lists, name)
			return c.cite
		}
		l := cmp.Or(c.lists[name], &list{object: name, config: c})
		c.lists[name] = l
		return func(line string) { l.lines = append(l.lines, line) }
	}
	if name, ok := cutHeader(header, c.system.groupHeader); ok && groupName.MatchString(name.name) {
		if removes {
			delete(c.groups, name)
			return c.cite
		}
		g := cmp.Or(c.groups[name], &group{object: name})
		c.groups[name] = g
		return func(line string) { g.lines = append(g.lines, line) }
	}
	c.cite(line)
	return c.cite
}

func cutHeader(line string, headers [3]string) (object, bool) {
	for family, header := range headers {
		if name, ok := strings.CutPrefix(line, header); ok && header != "" {
			return object{acl.Family(family), name}, true
		}
	}
	return object{}, false
}

func (c *config) bind(place, line string) {
	for family, binders := range c.system.binders {
		for _, binder := range binders {
			rest, ok := strings.CutPrefix(line, binder)
			if !ok {
				continue
			}
			name, way, _ := strings.Cut(rest, " ")
			at := slot{place, acl.Family(family), acl.FromThing}
			if strings.HasSuffix(way, "out") {
				at.direction = acl.ToThing
			}
			// Where two kinds of binding share a slot, another owner's must show.
			if old, taken := c.bound[at]; !taken || c.owns(old.name) {
				c.bound[at] = binding{name, line}
			}
			return
		}
	}
	c.cite(line)
}

func (c *config) cite(line string) {
	if !strings.Contains(line, namePrefix) || strings.HasPrefix(line, "description ") || isRemark(line) {
		return
	}
	for word := range strings.FieldsSeq(line) {
		if strings.HasPrefix(word, namePrefix) {
			c.cited[word] = true
		}
	}
}

// sameAs reports whether Mudroom's part of both is the same.
func (c *config) sameAs(other *config) bool {
	return maps.EqualFunc(c.lists, other.lists, func(a, b *list) bool { return slices.Equal(a.lines, b.lines) || a.means(b) }) &&
		maps.EqualFunc(c.groups, other.groups, (*group).means) && maps.Equal(c.ownSlots(), other.ownSlots())
}

func (c *config) ownSlots() map[slot]string {
	own := map[slot]string{}
	for at, b := range c.bound {
		if isOurs(b.name) {
			own[at] = b.name
		}
	}
	return own
}

func sortedObjects[V any](m map[object]V) []object {
	return slices.SortedFunc(maps.Keys(m), func(a, b object) int {
		return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(a.family, b.family))
	})
}

func sortedSlots[V any](m map[slot]V) []slot {
	return slices.SortedFunc(maps.Keys(m), func(a, b slot) int {
		return cmp.Or(cmp.Compare(len(a.place), len(b.place)), cmp.Compare(a.place, b.place),
			cmp.Compare(a.direction, b.direction), cmp.Compare(a.family, b.family))
	})
}
