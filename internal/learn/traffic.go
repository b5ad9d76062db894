package learn

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/capture"
	"github.com/mudroom/mudroom/internal/flows"
	"github.com/mudroom/mudroom/internal/report"
)

const (
	dnsPort = 53
	ntpPort = 123
)

// Traffic is what one thing sent and may have received in some captures. Other
// hosts' unicast is passed over, and takes no memory.
type Traffic struct {
	mac   acl.MAC
	table *flows.Table
	// queries holds the ends of the thing's DNS queries, its own first.
	queries map[[2]netip.AddrPort]bool
	sent    bool
	// others is kept only until the thing is seen.
	others map[acl.MAC]*sender
	end    time.Time
}

type sender struct {
	packets int64
	address netip.Addr
	// forwards means that it sent from several IPv4 addresses.
	forwards bool
}

// NewTraffic returns the empty Traffic of the thing with that MAC.
func NewTraffic(mac acl.MAC) *Traffic {
	return &Traffic{mac: mac, table: flows.NewTable(), queries: map[[2]netip.AddrPort]bool{}, others: map[acl.MAC]*sender{}}
}

// Read adds a capture, which continues those before it.
func (t *Traffic) Read(r *capture.Reader) error {
	for frame := range r.Frames() {
		t.add(frame)
	}
	return r.Err()
}

func (t *Traffic) add(f *capture.Frame) {
	if f.Time.After(t.end) {
		t.end = f.Time
	}
	if f.SrcMAC == t.mac {
		t.sent, t.others = true, nil
		if f.DstPort == dnsPort {
			t.queries[[2]netip.AddrPort{netip.AddrPortFrom(f.Src, f.SrcPort), netip.AddrPortFrom(f.Dst, dnsPort)}] = true
		}
	} else {
		if !t.sent {
			t.countOther(f)
		}
		// A cooked capture has no destination MAC, so any frame may be for the thing.
		if f.DstMAC != t.mac && f.DstMAC.IsUnicast() {
			return
		}
	}
	if f.SrcPort == dnsPort && !t.queries[[2]netip.AddrPort{netip.AddrPortFrom(f.Dst, f.DstPort), netip.AddrPortFrom(f.Src, dnsPort)}] {
		// An answer that the thing did not ask for must not name its peers.
		unread := *f
		unread.Payload, unread.Truncated = nil, f.Truncated || len(f.Payload) > 0
		t.table.Add(&unread)
		return
	}
	t.table.Add(f)
}

func (t *Traffic) countOther(f *capture.Frame) {
	if f.SrcMAC == (acl.MAC{}) {
		return
	}
	s := t.others[f.SrcMAC]
	if s == nil {
		s = &sender{}
		t.others[f.SrcMAC] = s
	}
	s.packets++
	if f.Src.IsValid() && !f.Src.IsUnspecified() && (f.Src.Is4() || !s.address.Is4()) {
		s.forwards = s.forwards || s.address.Is4() && s.address != f.Src
		s.address = f.Src
	}
}

// absence says that the thing is not in the captures, and who is.
func (t *Traffic) absence() error {
	const shown = 10
	if len(t.others) == 0 {
		return fmt.Errorf("no frame is from %s, nor from any MAC; capture on an Ethernet interface that carries the thing's traffic", t.mac)
	}
	macs := slices.SortedFunc(maps.Keys(t.others), func(a, b acl.MAC) int {
		return cmp.Or(cmp.Compare(t.others[b].packets, t.others[a].packets), slices.Compare(a[:], b[:]))
	})
	var lines strings.Builder
	for _, mac := range macs[:min(len(macs), shown)] {
		s := t.others[mac]
		fmt.Fprintf(&lines, "\n  %s  %s", mac, report.Tally(s.packets, "packet"))
		if s.forwards {
			lines.WriteString(" from several addresses, as a router's are")
		} else if s.address.IsValid() {
			fmt.Fprintf(&lines, " from %s", s.address)
		}
	}
	return fmt.Errorf("no frame is from %s; check --mac, and that the capture was taken on the thing's side of its router. The busiest of %s:%s",
		t.mac, report.Tally(int64(len(macs)), "sender"), &lines)
}
