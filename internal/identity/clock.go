package identity

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/store"
)

// clockTolerance is by how much the clocks of nodes that are in step may differ.
const clockTolerance = time.Minute

// now needs the lock. A clock that was set takes every deadline along, so that no
// lease ends early or late. As at a start, that need not be stored.
func (r *Registry) now() time.Time {
	now, jump := r.jumps.Look(r.config.Now)
	if jump == 0 {
		return now
	}
	r.due.Shift(jump)
	agenda.Shift(jump, &r.started)
	for _, t := range r.things {
		d := *t.device
		d.Addresses = slices.Clone(d.Addresses)
		for i := range d.Addresses {
			agenda.Shift(jump, &d.Addresses[i].Expires)
		}
		agenda.Shift(jump, &d.LastSeen, &t.shared)
		for addr, at := range t.reprieves {
			t.reprieves[addr] = at.Add(jump)
		}
		t.device = &d
	}
	return now
}

// onOwnClock returns a thing from another node with times that suit this node's
// clock. A lease that cannot be running by that clock is taken as just renewed.
func onOwnClock(theirs, ours *store.Device, now time.Time) *store.Device {
	if theirs == nil {
		return nil
	}
	d := clone(theirs)
	if d.LastSeen.After(now.Add(clockTolerance)) {
		d.LastSeen = now
	}
	if ours != nil {
		d.LastSeen = later(d.LastSeen, ours.LastSeen)
	}
	for i, a := range d.Addresses {
		end := now.Add(time.Duration(a.Lifetime) * time.Second)
		if a.Expires.IsZero() || a.Lifetime == 0 {
			continue
		}
		if !a.Expires.After(now) || a.Expires.After(end.Add(clockTolerance)) {
			d.Addresses[i].Expires = end
		} else if own, held := addressOf(ours, a.Addr); held && own.Lifetime == a.Lifetime {
			// Ours may have allowed for downtime.
			d.Addresses[i].Expires = later(a.Expires, own.Expires)
		}
	}
	return d
}

// reprievesOf returns, for each lease of which another node has news, its end if it began
// only now. That node's clock may be behind, and it ends the lease on time by itself.
func reprievesOf(theirs, ours *store.Device, now time.Time) (ends map[netip.Addr]time.Time) {
	if theirs == nil {
		return nil
	}
	for _, a := range theirs.Addresses {
		own, _ := addressOf(ours, a.Addr)
		end := now.Add(time.Duration(a.Lifetime) * time.Second)
		if !a.Expires.IsZero() && a.Expires.UnixMicro() != own.Expires.UnixMicro() && end.Sub(a.Expires) > clockTolerance {
			if ends == nil {
				ends = map[netip.Addr]time.Time{}
			}
			ends[a.Addr] = end
		}
	}
	return ends
}

// reprieve puts off the ends of leases in memory alone, so that nodes do not prolong them in turn.
func (r *Registry) reprieve(t *thing, ends map[netip.Addr]time.Time) {
	for addr, at := range t.reprieves {
		ends[addr] = later(ends[addr], at)
	}
	t.reprieves = ends
	t.dropReprieves()
	if at := r.nextExpiry(t.device); !at.IsZero() {
		r.due.Set(t.mac, at)
	}
}

// dropReprieves forgets those of leases that have gone or been renewed.
func (t *thing) dropReprieves() {
	maps.DeleteFunc(t.reprieves, func(addr netip.Addr, at time.Time) bool {
		a, held := addressOf(t.device, addr)
		return !held || !at.After(a.Expires)
	})
	if len(t.reprieves) == 0 {
		t.reprieves = nil
	}
}

// leaseEnd returns when this node takes an address from its thing, or zero.
func (r *Registry) leaseEnd(mac acl.MAC, a store.Address) time.Time {
	if t := r.things[mac]; t != nil && !a.Expires.IsZero() {
		return later(a.Expires, t.reprieves[a.Addr])
	}
	return a.Expires
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
