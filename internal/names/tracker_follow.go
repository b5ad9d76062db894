package names

import (
	"maps"
	"net/netip"
	"slices"
	"time"
)

// Follow makes another Tracker's LastGood the answers, in place of look-ups, so
// that both give the same policies. A name that it lacks is still looked up, and
// the hosts file still comes first. With nil, every name is looked up again.
func (t *Tracker) Follow(answers map[string][]netip.Addr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	before := t.followed
	t.followed = maps.Clone(answers)
	for name, addresses := range answers {
		// It is older than what the other Tracker has.
		delete(t.saved, name)
		if n := t.names[name]; n != nil && !n.local {
			if old, had := before[name]; !had || !slices.Equal(old, addresses) {
				t.adopt(n)
				t.settle(n)
			}
		}
	}
	for name := range before {
		if n := t.names[name]; n != nil && !n.local && !t.follows(n) {
			t.ask(n, t.now())
		}
	}
}

func (t *Tracker) follows(n *tracked) bool {
	_, ok := t.followed[n.name]
	return ok
}

// adopt gives old addresses no grace, since the followed answer includes those that have it.
func (t *Tracker) adopt(n *tracked) {
	n.current, n.seen, n.failures = nil, nil, 0
	n.accept(t.followed[n.name], 0, t.now())
	// What was overheard here stands while it is on its way to the other Tracker.
	maps.DeleteFunc(n.overheard, func(addr netip.Addr, at time.Time) bool {
		return slices.Contains(n.current, addr) || t.now().Sub(at) > time.Minute
	})
	n.see(slices.Collect(maps.Keys(n.overheard)), 0, t.now())
}

func (n *tracked) noteOverheard(addresses []netip.Addr, now time.Time) {
	if n.overheard == nil {
		n.overheard = map[netip.Addr]time.Time{}
	}
	for _, addr := range addresses {
		if addr = plain(addr); len(n.overheard) < maxAddresses && !slices.Contains(n.current, addr) {
			n.overheard[addr] = now
		}
	}
}
