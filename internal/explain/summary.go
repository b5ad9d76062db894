package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/internal/inert"
	"github.com/mudroom/mudroom/internal/report"
)

// What is listed unless all is asked for.
const (
	maxThings = 20
	maxGroups = 8
	maxModels = 10
	maxUnused = 12
)

// page is text in the making.
type page struct {
	strings.Builder
	verbose bool
}

func (p *page) linef(format string, args ...any) {
	p.WriteString(inert.Line(fmt.Sprintf(format, args...)) + "\n")
}

// list prints the first items, and says how many more there are.
func list[T any](p *page, items []T, limit int, indent string, write func(T)) {
	for i, item := range items {
		if i == limit && !p.verbose {
			p.linef("%sand %d more; --verbose lists all", indent, len(items)-limit)
			return
		}
		write(item)
	}
}

// Text returns the outcome for people. Its first line sums it up.
func (o *Outcome) Text(verbose bool) string {
	p := &page{verbose: verbose}
	hit := slices.DeleteFunc(slices.Clone(o.Things), func(t *ThingOutcome) bool { return len(t.Dropped) == 0 })
	summary := fmt.Sprintf("%d of %s would be dropped: %d of %s, at %d of %s", o.PacketsDropped, report.Tally(o.Packets, "packet"),
		o.FlowsDropped, report.Tally(o.Flows, "flow"), len(hit), report.Tally(len(o.Things), "thing"))
	if o.PacketsUnconfined > 0 {
		summary += fmt.Sprintf("; no policy covers %s", report.Tally(o.PacketsUnconfined, "packet"))
	}
	if o.PacketsUnread > 0 {
		summary += fmt.Sprintf("; %s could not be judged", report.Tally(o.PacketsUnread, "packet"))
	}
	p.linef("%s", summary)

	if len(hit) > 0 {
		p.linef("")
		p.linef("Would be dropped:")
		list(p, hit, maxThings, "  ", func(t *ThingOutcome) { p.thing(t, t.Dropped) })
	}
	if lucky := slices.DeleteFunc(slices.Clone(o.Things), func(t *ThingOutcome) bool { return len(t.Overheard) == 0 }); len(lucky) > 0 {
		p.linef("")
		p.linef("Passed only thanks to a DNS answer in the capture, so a static ACL may lack the address:")
		list(p, lucky, maxThings, "  ", func(t *ThingOutcome) { p.thing(t, t.Overheard) })
	}
	if idle := slices.DeleteFunc(slices.Clone(o.Models), func(m *ModelOutcome) bool { return len(m.Unused)+len(m.UnusedSiteRules) == 0 }); len(idle) > 0 {
		p.linef("")
		p.linef("Unused:")
		list(p, idle, maxModels, "  ", p.model)
	}
	return p.String()
}

func (p *page) thing(t *ThingOutcome, groups []*Group) {
	host := cmp.Or(t.MAC, "unknown host "+t.Address.String())
	if t.Name != "" {
		host = t.Name + " (" + t.MAC + ")"
	}
	p.linef("  %s, %s", host, t.policyName)
	list(p, groups, maxGroups, "    ", func(g *Group) {
		p.linef("    %s", g)
		if len(g.Near) > 0 {
			p.linef("      %s; near: %s", g.Reason, g.Near[0])
		} else {
			p.linef("      %s", g.Reason)
		}
	})
}

func (p *page) model(m *ModelOutcome) {
	p.linef("  %s: %d of its %d entries", m.MUDURL, len(m.Unused), m.Entries)
	list(p, m.Unused, maxUnused, "    ", func(u Unused) {
		name := u.Name
		if u.Action == "deny" {
			name += ", a deny"
		}
		p.linef("    %s ace %s (%s, line %d)", u.Direction, name, u.ACL, u.Line)
	})
	list(p, m.UnusedSiteRules, maxUnused, "    ", func(name string) { p.linef("    %s", name) })
}

// String describes the flows, from the client to the server.
func (g *Group) String() string {
	protocol, client, server := g.Protocol, g.Client.String(), g.Server.String()
	if g.ICMPType != nil {
		protocol += fmt.Sprintf("/%d/%d", *g.ICMPType, *g.ICMPCode)
	}
	switch {
	case g.PeerName == "":
	case g.OpenedBy == "thing":
		server += " (" + g.PeerName + ")"
	default:
		client += " (" + g.PeerName + ")"
	}
	noun := "flow"
	if g.Protocol == "tcp" {
		noun = "connection"
	}
	text := fmt.Sprintf("%s %s -> %s: %s in %s", protocol, client, server, report.Tally(g.Packets, "packet"), report.Tally(g.Connections, noun))
	if g.RepliesOnly {
		text = "replies to " + text
	} else if !g.Answered {
		text += ", unanswered"
	}
	if g.OpenerGuessed {
		text += ", already open"
	}
	return text
}

// String leaves out an ephemeral port.
func (e Endpoint) String() string {
	switch {
	case !e.Address.IsValid():
		return e.MAC
	case e.Port == 0:
		return e.Address.String()
	}
	return netip.AddrPortFrom(e.Address, e.Port).String()
}
