package identity

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
)

// Follow starts to take in other nodes' changes, so that the store's CatchUp covers the
// things from now on. Run calls it too, and must follow.
func (r *Registry) Follow() {
	r.following.Do(func() { r.feed = r.config.Store.Subscribe(r.takeChanges, store.DeviceTopic) })
}

// takeChanges takes in what other nodes have stored. It causes a write only where
// this node knows more, or where two nodes' changes clash, so nodes come to rest.
func (r *Registry) takeChanges(_ context.Context, c *store.Changes) error {
	r.storing.Lock()
	defer r.storing.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.now()
	stored := make(map[acl.MAC]*store.Device, len(c.Devices))
	for _, mac := range c.GoneDevices {
		stored[mac] = nil
	}
	if c.All {
		for mac := range r.things {
			if before, differs := r.unsaved[mac]; !differs || before != nil {
				stored[mac] = nil
			}
		}
	}
	for _, d := range c.Devices {
		stored[d.MAC] = &d
	}

	next, moot := make(map[acl.MAC]*store.Device, len(stored)), map[acl.MAC]bool{}
	reprieves := map[acl.MAC]map[netip.Addr]time.Time{}
	for mac, theirs := range stored {
		ours, merged := r.device(mac), theirs
		before, differs := r.unsaved[mac]
		if differs {
			merged = r.merge(before, ours, theirs)
		}
		if differs && !isSame(merged, theirs) {
			r.unsaved[mac] = theirs
			r.bell.Ring()
		} else if differs {
			delete(r.unsaved, mac)
			moot[mac] = true
		}
		if t := r.things[mac]; t != nil && !c.All {
			t.shared = now
		}
		if ends := reprievesOf(merged, ours, now); ends != nil {
			reprieves[mac] = ends
		}
		if merged = onOwnClock(merged, ours, now); !isSame(merged, ours) {
			next[mac] = merged
		}
	}
	// The other node has told of what both have seen.
	r.events = slices.DeleteFunc(r.events, func(e store.Event) bool { return moot[e.MAC] && e.Kind != store.ClaimRefused })
	if len(next) > 0 {
		r.takeStored(next)
	}
	for mac, ends := range reprieves {
		r.reprieve(r.things[mac], ends)
	}
	for mac, d := range next {
		if d == nil {
			continue
		}
		// The file that it waits for may have come first.
		if r.things[mac].shared = now; !d.Waiting.URL.IsZero() || !d.Kept.IsZero() {
			e := r.begin()
			e.settleURL(e.open(mac))
			r.commit(e)
		}
	}
	return nil
}

// takeStored puts things from the store in effect, and mends what two nodes have
// done to different things at once. Every node mends it alike.
func (r *Registry) takeStored(devices map[acl.MAC]*store.Device) {
	r.settleAddresses(devices)
	r.install(devices)
	if apart := r.separateKinds(devices); len(apart) > 0 {
		r.install(apart)
		for mac, d := range apart {
			devices[mac] = d
		}
	}
	r.config.Changed(devices)
}

// settleAddresses leaves each address with one thing, and adds the losers to devices.
func (r *Registry) settleAddresses(devices map[acl.MAC]*store.Device) {
	type loss struct {
		loser, winner *store.Device
		addr          netip.Addr
	}
	var losses []loss
	holders := make(map[netip.Addr]*store.Device, len(devices))
	for _, d := range devices {
		if d == nil {
			continue
		}
		for _, a := range d.Addresses {
			rival := holders[a.Addr]
			if owner, taken := r.owners[a.Addr]; rival == nil && taken {
				if _, isReplaced := devices[owner]; !isReplaced {
					rival = r.device(owner)
				}
			}
			switch {
			case rival == nil:
				holders[a.Addr] = d
			case outranks(d, rival, a.Addr):
				holders[a.Addr], losses = d, append(losses, loss{rival, d, a.Addr})
			default:
				losses = append(losses, loss{d, rival, a.Addr})
			}
		}
	}
	for _, l := range losses {
		mac, e := l.loser.MAC, &edit{}
		if _, differs := r.unsaved[mac]; !differs {
			r.unsaved[mac] = l.loser
		}
		devices[mac] = clone(cmp.Or(devices[mac], l.loser))
		e.drop(devices[mac], "moved to "+l.winner.MAC.String(), func(a store.Address) bool { return a.Addr == l.addr })
		r.record(e.told...)
	}
}

// outranks says whether d keeps an address that rival has too. The better source
// wins, and then the newer word; of two claims the older stands.
func outranks(d, rival *store.Device, addr netip.Addr) bool {
	a, _ := addressOf(d, addr)
	b, _ := addressOf(rival, addr)
	age := cmp.Compare(a.Since.UnixMicro(), b.Since.UnixMicro())
	if isClaimed(a) {
		age = -age
	}
	return cmp.Or(cmp.Compare(rank(a), rank(b)), age, compareMACs(d.MAC, rival.MAC)) > 0
}

func rank(a store.Address) int {
	switch {
	case isClaimed(a):
		return 0
	case isReported(a):
		return 1
	case a.Source == sourceInventory:
		return 2
	case a.Source != sourceAPI:
		return 3
	}
	return 4
}

// separateKinds returns the things that must leave a class, because certified and
// other things have each been its first member on some node.
func (r *Registry) separateKinds(devices map[acl.MAC]*store.Device) map[acl.MAC]*store.Device {
	mixed := map[mudurl.URL]bool{}
	for _, d := range devices {
		if d == nil {
			continue
		}
		if u := URLInForce(d); r.members[kindOfMember{u, true}] > 0 && r.members[kindOfMember{u, false}] > 0 {
			mixed[u] = true
		}
	}
	apart := map[acl.MAC]*store.Device{}
	for u := range mixed {
		for mac := range r.users[u] {
			if d := r.device(mac); URLInForce(d) == u && !d.Apart && d.Trust != store.Certified {
				r.touch(mac)
				r.bell.Ring()
				apart[mac] = clone(d)
				apart[mac].Apart = true
			}
		}
	}
	return apart
}
