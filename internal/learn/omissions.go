package learn

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/report"
)

// omissions gathers what is left out into lines.
type omissions map[omitted]*tally

type omitted struct {
	why       omission
	direction acl.Direction
	peer      string
	// service is "" where one line tells of all that a peer tried.
	service string
	rule    *acl.Rule
}

type tally struct {
	omitted
	first   *conversation
	packets int64
	// answered holds the services at which a scan or a probe found somebody.
	services, answered map[string]bool
}

func (o omissions) add(c *conversation, why omission) {
	if why == notTheThings {
		return
	}
	key := omitted{why: why, direction: c.opening, peer: c.peerText(), rule: c.denied}
	if why == scan || why == probe {
		key.direction = acl.ToThing
	} else {
		key.service = c.service()
	}
	t := o[key]
	if t == nil {
		t = &tally{omitted: key, first: c}
		if o[key] = t; key.service == "" {
			t.services, t.answered = map[string]bool{}, map[string]bool{}
		}
	}
	t.packets += c.packets[key.direction]
	if key.service == "" {
		if t.services[c.service()] = true; c.Answered && c.Asked {
			t.answered[c.service()] = true
		}
	}
}

func (c *conversation) peerText() string {
	if c.family() == acl.NonIP {
		return c.peer.MAC.String()
	}
	return c.peer.Address.String()
}

func (l *learner) listOmissions(o omissions, tried knocks) {
	busiestFirst := func(a, b *tally) int {
		if order := cmp.Or(cmp.Compare(b.packets, a.packets), a.first.First.Compare(b.first.First)); order != 0 {
			return order
		}
		return cmp.Or(strings.Compare(a.peer, b.peer), strings.Compare(a.service, b.service), cmp.Compare(a.why, b.why), cmp.Compare(a.direction, b.direction))
	}
	// The flag is offered for what the thing sends again and again, to whichever hosts.
	sentOneWay := map[string]int64{}
	for _, t := range o {
		if t.why == oneWay {
			sentOneWay[t.service] += t.packets
		}
	}
	for _, t := range slices.SortedFunc(maps.Values(o), busiestFirst) {
		who := t.peer
		if name := l.nameOf(t.first); name != "" {
			who = name + " (" + who + ")"
		}
		what := fmt.Sprintf("%s %s %s, %s", cmp.Or(t.service, few(t.services)),
			[...]string{acl.FromThing: "to", acl.ToThing: "from"}[t.direction], who, report.Tally(t.packets, "packet"))
		item := report.Item{Severity: report.Note}
		const repeated = 3
		switch {
		case t.why == denied:
			item = l.denial(t.rule)
		case t.why == oneWay && sentOneWay[t.service] >= repeated:
			item.Code, item.Message = "one-way", fmt.Sprintf("never answered; if it needs no answer, add --one-way %d", t.first.peer.Port)
		case t.why == oneWay, t.why == unanswered:
			item.Code, item.Message = "unanswered", "never answered"
		case t.why == refused:
			item.Code, item.Message = "refused", "refused"
		case t.why == scan:
			item.Code, item.Message = "scan", fmt.Sprintf("a scan, which tried %d ports in vain", len(tried[t.first.peer.Address]))
		case t.why == probe:
			item.Code, item.Message = "probe", "no conversation came of it"
		case t.why == icmpError:
			item.Code, item.Message = "icmp", "of ICMP, only pings are learned"
		default:
			item.Code, item.Message = "unwritable", "no entry can describe it, since it has no ethertype or no port"
		}
		if len(t.answered) > 0 {
			item.Severity = report.Warning
			item.Message += "; it found " + few(t.answered) + " open, and gains no access by that"
			item.Advice = "if that host should have access, give it a rule in the site file"
		}
		item.Message = "left out " + what + ": " + item.Message
		l.report.Add(item)
	}
}

func (l *learner) denial(rule *acl.Rule) report.Item {
	switch {
	case rule.Footing:
		return report.Item{Severity: report.Warning, Code: "forbidden", Message: fmt.Sprintf("no thing may send that (%s)", rule.Origin)}
	case rule.Line == 0:
		return report.Item{Severity: report.Warning, Code: "denied-by-site", Message: rule.Origin + " denies it"}
	}
	return report.Item{
		Severity: report.Warning, Code: "denied-by-file", Source: l.Old.Source, Line: rule.Line,
		Message: fmt.Sprintf("entry %q denies it", strings.TrimPrefix(rule.Origin, "ace ")),
		Advice:  "to permit it, narrow or remove that entry and learn again",
	}
}

// few lists the first members of a set, shortest first so that numbers are in order.
func few(set map[string]bool) string {
	const shown = 4
	all := slices.SortedFunc(maps.Keys(set), func(a, b string) int { return cmp.Or(cmp.Compare(len(a), len(b)), strings.Compare(a, b)) })
	if len(all) > shown+1 {
		return fmt.Sprintf("%s and %d more", strings.Join(all[:shown], ", "), len(all)-shown)
	}
	return strings.Join(all, ", ")
}
