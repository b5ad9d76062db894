package names

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/mudroom/mudroom/resolve"
)

const (
	maxAddresses = 512
	// maxTTL is the longest that a thing is believed to keep an answer.
	maxTTL = 24 * time.Hour
)

// tracked is one name in use. The Tracker's lock guards it.
type tracked struct {
	name  string
	users int

	// current is the last good answer, sorted. It never expires.
	current []netip.Addr
	local   bool
	// err is set while there has been no good answer.
	err error
	// seen holds when each address's TTL ends, those of current included.
	seen map[netip.Addr]time.Time
	ttl  time.Duration
	// overheard holds when each address came that a followed answer lacks.
	overheard map[netip.Addr]time.Time
	// answer is what callers get.
	answer resolve.Answer

	busy     bool
	asked    time.Time
	failures int
}

// accept makes addresses the last good answer.
func (n *tracked) accept(addresses []netip.Addr, ttl time.Duration, now time.Time) {
	// After an outage the old answer's TTL is long past, yet it was in use until now.
	n.see(n.current, 0, now)
	n.current = nil
	for _, addr := range addresses {
		n.current = append(n.current, plain(addr))
	}
	slices.SortFunc(n.current, netip.Addr.Compare)
	n.see(n.current, ttl, now)
	n.ttl, n.err = ttl, nil
}

func plain(addr netip.Addr) netip.Addr { return addr.Unmap().WithZone("") }

// see notes addresses that are good for ttl, and reports whether any is new.
func (n *tracked) see(addresses []netip.Addr, ttl time.Duration, now time.Time) (added bool) {
	if n.seen == nil {
		n.seen = map[netip.Addr]time.Time{}
	}
	end := now.Add(min(max(ttl, 0), maxTTL))
	for _, addr := range addresses {
		addr = plain(addr)
		if old, ok := n.seen[addr]; addr.IsValid() && (!ok || end.After(old)) {
			n.seen[addr], added = end, added || !ok
		}
	}
	return added
}

// prune drops the addresses whose TTL ended by cutoff, and then the oldest
// past the limit. It returns when the next TTL ends, or zero.
func (n *tracked) prune(cutoff time.Time) time.Time {
	var spare []netip.Addr
	for addr := range n.seen {
		if _, isCurrent := slices.BinarySearchFunc(n.current, addr, netip.Addr.Compare); !isCurrent {
			spare = append(spare, addr)
		}
	}
	slices.SortFunc(spare, func(a, b netip.Addr) int { return n.seen[a].Compare(n.seen[b]) })
	for _, addr := range spare {
		if len(n.seen) <= maxAddresses && n.seen[addr].After(cutoff) {
			return n.seen[addr]
		}
		delete(n.seen, addr)
	}
	return time.Time{}
}

// publish makes the answer anew, and reports whether a policy could tell.
func (n *tracked) publish() bool {
	old := n.answer
	switch {
	case n.err != nil:
		n.answer = resolve.Answer{Err: n.err}
	case n.local:
		n.answer = resolve.Answer{Addresses: n.current, Local: true}
	default:
		n.answer = resolve.Answer{Addresses: slices.SortedFunc(maps.Keys(n.seen), netip.Addr.Compare), TTL: n.ttl}
	}
	return (old.Err == nil) != (n.err == nil) || old.Local != n.answer.Local || !slices.Equal(old.Addresses, n.answer.Addresses)
}
