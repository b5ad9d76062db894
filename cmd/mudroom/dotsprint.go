package main

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mudroom/mudroom/internal/dots/client"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/report"
)

// upstreamMitigation is a mitigation as --json prints it. What the server left out is left out.
type upstreamMitigation struct {
	MID       uint32   `json:"mid"`
	Status    string   `json:"status,omitempty"`
	Lifetime  *int64   `json:"lifetime,omitempty"`
	Start     string   `json:"start,omitempty"`
	Targets   []string `json:"targets,omitempty"`
	Protocols []string `json:"protocols,omitempty"`
	Ports     []string `json:"ports,omitempty"`
	Packets   *uint64  `json:"packets_dropped,omitempty"`
	Bytes     *uint64  `json:"bytes_dropped,omitempty"`
	PacketsPS *uint64  `json:"packets_per_second,omitempty"`
	BytesPS   *uint64  `json:"bytes_per_second,omitempty"`
	Conflict  string   `json:"conflict,omitempty"`
	Replaces  []uint32 `json:"replaces,omitempty"`
}

func describeScope(s wire.Scope) upstreamMitigation {
	m := upstreamMitigation{
		MID: *s.MID, Lifetime: s.Lifetime, Targets: client.Targets(s.Target),
		Packets: s.PacketsDropped, Bytes: s.BytesDropped, PacketsPS: s.PPSDropped, BytesPS: s.BPSDropped,
	}
	if s.Status != 0 {
		m.Status = cmp.Or(map[wire.Status]string{
			wire.InProgress: "setting-up", wire.Mitigating: "mitigating", wire.AttackStopped: "attack-stopped",
			wire.ExceededCapability: "beyond-capability", wire.ClientWithdrawn: "winding-down", wire.Terminated: "ended",
			wire.ServerWithdrawn: "withdrawn-by-server", wire.AwaitingSignalLoss: "standby",
		}[s.Status], s.Status.String())
	}
	if s.Start != 0 {
		m.Start = timeText(time.Unix(int64(s.Start), 0))
	}
	for _, protocol := range s.Protocols {
		m.Protocols = append(m.Protocols, protocolText(protocol))
	}
	for _, r := range s.Ports {
		text := strconv.Itoa(int(r.Lower))
		if r.Last() > r.Lower {
			text += fmt.Sprint("-", r.Last())
		}
		m.Ports = append(m.Ports, text)
	}
	if s.Conflict != nil {
		m.Conflict = client.DescribeConflict(*s.Conflict)
	}
	return m
}

func describeScopes(scopes []wire.Scope) []upstreamMitigation {
	all := make([]upstreamMitigation, len(scopes))
	for i, s := range scopes {
		all[i] = describeScope(s)
	}
	return all
}

func protocolText(protocol uint8) string {
	for name, number := range protocolNames() {
		if number == protocol {
			return name
		}
	}
	return strconv.Itoa(int(protocol))
}

func (m upstreamMitigation) left() string {
	switch {
	case m.Lifetime == nil || m.Status == "ended":
		return ""
	case *m.Lifetime == wire.Indefinite:
		return "indefinite"
	}
	return (time.Duration(*m.Lifetime) * time.Second).String()
}

func (m upstreamMitigation) traffic() string { return trafficText(m.Targets, m.Protocols, m.Ports) }

func trafficText(targets, protocols, ports []string) string {
	text := strings.Join(targets, ",")
	if len(protocols) > 0 {
		text += " " + strings.Join(protocols, ",")
	}
	if len(ports) > 0 {
		text += " port " + strings.Join(ports, ",")
	}
	return text
}

func (m upstreamMitigation) dropped() string {
	var parts []string
	if m.Packets != nil {
		parts = append(parts, report.Tally(*m.Packets, "packet"))
	}
	if m.Bytes != nil {
		parts = append(parts, report.Tally(*m.Bytes, "byte"))
	}
	return strings.Join(parts, ", ")
}

// print prints, with --json, the value under its name beside who answered; and otherwise the words.
func (u upstream) print(name string, value any, indent string, words func(s *sheet, server string)) error {
	server, over := u.Server()
	if u.json {
		return printJSON(u.stdout, map[string]any{"server": server, "transport": over, "cuid": u.CUID(), name: value}, indent)
	}
	var s sheet
	words(&s, server)
	return s.printTo(u.stdout)
}

func (u upstream) printRequest(granted client.Grant) error {
	m := describeScope(granted.Scope)
	for _, old := range granted.Replaced {
		m.Replaces = append(m.Replaces, *old.MID)
	}
	return u.print("mitigation", m, "  ", func(s *sheet, server string) {
		s.line("%s has taken the request.", server)
		s.field("mid", fmt.Sprint(m.MID))
		s.field("for", m.traffic())
		s.field("lifetime", m.left())
		s.field("status", m.Status)
		for _, old := range describeScopes(granted.Replaced) {
			s.field("replaces", fmt.Sprintf("mid %d, for %s", old.MID, old.traffic()))
		}
	})
}

func (u upstream) printStatus(scopes []wire.Scope, indent string) error {
	all := describeScopes(scopes)
	return u.print("mitigations", all, indent, func(s *sheet, server string) {
		if len(all) == 0 {
			s.line("%s has no request from this client.", server)
			return
		}
		rows := [][]string{{"MID", "STATUS", "LEFT", "FOR", "DROPPED"}}
		for _, m := range all {
			rows = append(rows, []string{fmt.Sprint(m.MID), m.Status, m.left(), m.traffic(), m.dropped()})
		}
		s.table(rows)
		for _, m := range all {
			if m.Conflict != "" {
				s.line("mid %d: %s", m.MID, m.Conflict)
			}
		}
	})
}

func (u upstream) printWithdrawn(mids []uint32) error {
	return u.print("withdrawn", mids, "  ", func(s *sheet, server string) {
		if len(mids) == 0 {
			s.line("%s has no request from this client.", server)
		}
		for _, mid := range mids {
			s.line("Withdrew mid %d from %s.", mid, server)
		}
	})
}

// changePrinter returns what prints a watch: with --json the whole list on a line,
// and otherwise a line for each mitigation that has changed.
func (u upstream) changePrinter(now func() time.Time) func([]wire.Scope) error {
	var before map[uint32]upstreamMitigation
	return func(scopes []wire.Scope) error {
		var changed []upstreamMitigation
		after := map[uint32]upstreamMitigation{}
		for _, m := range describeScopes(scopes) {
			if old := before[m.MID]; m.Targets == nil { // a server may tell of an end by the mid alone
				m.Targets, m.Protocols, m.Ports = old.Targets, old.Protocols, old.Ports
			}
			if after[m.MID] = m; m.isNewsAfter(before[m.MID]) {
				changed = append(changed, m)
			}
		}
		for mid, m := range before {
			if _, still := after[mid]; !still && m.Status != "ended" {
				changed = append(changed, upstreamMitigation{MID: mid, Status: "ended", Targets: m.Targets, Protocols: m.Protocols, Ports: m.Ports})
			}
		}
		first := before == nil
		if before = after; first && len(scopes) == 0 || u.json && len(changed) > 0 {
			return u.printStatus(scopes, "")
		}
		slices.SortFunc(changed, func(a, b upstreamMitigation) int { return cmp.Compare(a.MID, b.MID) })
		var s sheet
		for _, m := range changed {
			fields := []string{timeText(now()), fmt.Sprint(m.MID), m.Status, m.left(), m.traffic(), m.dropped(), m.Conflict}
			s.line("%s", strings.Join(slices.DeleteFunc(fields, func(field string) bool { return field == "" }), "  "))
		}
		return s.printTo(u.stdout)
	}
}

// isNewsAfter passes over a lifetime that has only run down.
func (m upstreamMitigation) isNewsAfter(old upstreamMitigation) bool {
	if m.Lifetime != nil && old.Lifetime != nil && *m.Lifetime >= 0 && *m.Lifetime < *old.Lifetime {
		old.Lifetime = m.Lifetime
	}
	return !reflect.DeepEqual(m, old)
}
