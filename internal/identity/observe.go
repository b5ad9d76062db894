package identity

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/watch"
	"github.com/mudroom/mudroom/mudurl"
)

// Observe takes in news from the network. It never waits for the store, and
// fails only at a limit.
func (r *Registry) Observe(o watch.Observation) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stats.Observations++
	e := r.begin()
	t := r.things[o.MAC]
	switch {
	case o.MAC == acl.MAC{}:
		e.vacate(o)
		r.commit(e)
		return nil
	case o.MACIsGuess && t != nil:
		return nil
	}

	d := e.open(o.MAC)
	e.hear(d, o)
	if t == nil && isStranger(d) && (len(d.Addresses) == 0 || o.FromSessions) {
		// Switches report every laptop, which matters only if it has a thing's old address.
		e = r.begin()
		e.vacateReported(o)
		r.commit(e)
		return nil
	}
	if !e.trim() {
		r.repeat(t, e.now)
		return nil
	}
	var err error
	if t == nil {
		err = r.admit(d, e.now)
	} else if isConfined(t.device) == isConfined(d) && !t.changes.Take(e.now, changesPerMinute) {
		err = r.limited(e.now, "%s has changed more than %d times in a minute", o.MAC, changesPerMinute)
	}
	if err != nil {
		// No limit keeps the server's word on addresses from the things that are known.
		if e = r.begin(); t != nil && o.Trusted {
			e.hearServer(e.open(o.MAC), o)
		} else if t != nil && o.FromSessions {
			e.withdrawReported(e.open(o.MAC), o)
		} else {
			e.vacate(o)
			e.vacateReported(o)
		}
		r.commit(e)
		return err
	}
	d.LastSeen = e.now
	r.commit(e)
	if len(e.told) > 0 && len(r.sightings) < maxUnsavedEvents {
		r.sightings = append(r.sightings, sightingOf(o, e))
	}
	return nil
}

// repeat notes that a thing was seen as it is. That is stored only so that no other
// node forgets the thing.
func (r *Registry) repeat(t *thing, now time.Time) {
	r.stats.Repeats++
	if at, _ := r.forgetting(t.device); !at.IsZero() && r.config.Store.Shared() && now.Sub(t.shared) >= shareSeenEvery {
		r.touch(t.mac)
		r.bell.Ring()
	}
	seen := *t.device
	seen.LastSeen = now
	if t.device = &seen; r.config.Seen != nil {
		r.config.Seen(t.device)
	}
	if at, _ := r.forgetting(&seen); !at.IsZero() {
		r.due.Set(t.mac, at)
	}
}

// vacate frees the addresses that a server ended, or gave to a host that is not kept.
func (e *edit) vacate(o watch.Observation) {
	if !o.Trusted {
		return
	}
	addresses, why := o.Ended, "its lease ended"
	if o.MAC != (acl.MAC{}) {
		addresses, why = nil, "moved to "+o.MAC.String()
		for _, a := range o.Gained {
			addresses = append(addresses, a.Addr)
		}
	}
	for _, addr := range addresses {
		if owner, taken := e.owners[plain(addr)]; taken {
			e.drop(e.open(owner), why, func(a store.Address) bool { return a.Addr == plain(addr) && (len(o.Gained) > 0 || !isStatic(a)) })
		}
	}
}

func (e *edit) hear(d *store.Device, o watch.Observation) {
	_, before := e.assignment(d, d.VendorClass)
	e.hearTraits(d, o)
	if c, a := e.assignment(d, d.VendorClass); a != nil && a != before {
		if d.Matched = (mudurl.URL{}); c.URL != d.URL {
			d.Matched = c.URL
		}
		if followsAssign(d) {
			e.propose(d, c)
		}
	}
	if o.Replaces(d.URL) && o.Replaces(d.Waiting.URL) {
		if why := e.propose(d, store.Claim{URL: o.URL, Source: string(o.Source), Trust: store.Claimed}); why != "" {
			e.refuse(d, fmt.Sprintf("the URL %q", o.URL), why)
		}
	}
	e.settle(d)
	if o.FromSessions {
		e.hearSessions(d, o)
		return
	}
	if o.Trusted {
		e.hearServer(d, o)
		return
	}
	for _, a := range o.Gained {
		if why := e.claim(d, store.Address{Addr: plain(a.Addr), Source: string(o.Source)}); why != "" {
			e.refuse(d, a.Addr.String(), why)
		}
	}
}

func (e *edit) hearTraits(d *store.Device, o watch.Observation) {
	if d.Name == "" || !d.Listed && d.Source != sourceAPI {
		d.Name = cmp.Or(store.Clean(o.HostName), d.Name)
	}
	if (o.Port != "" || o.FromSessions && o.Switch != "" && !d.Listed) && (d.Port == "" || !d.Listed) {
		d.Switch, d.Port = store.Clean(o.Switch), store.Clean(o.Port)
	}
	if d.VLAN == 0 || !d.Listed {
		d.VLAN = cmp.Or(int(o.VLAN), d.VLAN)
	}
	// The class that earned a URL stays, or a reload would let a thing pick another.
	if len(o.VendorClasses) > 0 && (d.VendorClass == "" || !isAssignment(d.Source)) {
		_, best := e.assignment(d, o.VendorClasses...)
		earns := func(class string) bool { _, a := e.assignment(d, class); return a == best }
		d.VendorClass = store.Clean(o.VendorClasses[max(0, slices.IndexFunc(o.VendorClasses, earns))])
	}
}

func (e *edit) hearServer(d *store.Device, o watch.Observation) {
	for _, addr := range o.Ended {
		e.drop(d, "its lease ended", func(a store.Address) bool { return a.Addr == plain(addr) && !isStatic(a) })
	}
	if o.Refused {
		e.drop(d, "the server refused it", isLease4)
	}
	for _, gained := range o.Gained {
		a := store.Address{Addr: plain(gained.Addr), Source: string(o.Source), Trusted: true}
		if o.SeesRenewals && !gained.Expires.IsZero() {
			a.Expires, a.Vantage = gained.Expires, e.vantage
			a.Lifetime = int64(a.Expires.Sub(cmp.Or(o.At, e.now)).Seconds())
		}
		if isUsable(a.Addr) {
			e.lease(d, a)
		}
	}
}

// refuse counts every claim that is not believed, and logs the first few.
func (e *edit) refuse(d *store.Device, what, why string) {
	e.stats.Refused++
	t := e.things[d.MAC]
	if t == nil || t.refused == what || !e.refusals.Take(e.now, refusalsPerMinute) {
		return
	}
	t.refused = what
	e.record(store.Event{Kind: store.ClaimRefused, MAC: d.MAC, URL: d.URL, Message: "it claims " + what + ", but " + why})
}

func sightingOf(o watch.Observation, e *edit) store.Sighting {
	s := store.Sighting{
		MAC: o.MAC, Source: string(o.Source), URL: o.URL, Name: o.HostName, Switch: o.Switch, Port: o.Port,
		Tally: store.Tally{Last: e.now},
	}
	if len(o.Gained) > 0 {
		s.Address = o.Gained[0].Addr
	}
	if len(o.VendorClasses) > 0 {
		s.VendorClass = o.VendorClasses[0]
	}
	return s
}
