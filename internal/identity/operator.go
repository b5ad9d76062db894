package identity

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
)

// Put adds or changes a thing on the operator's word.
func (r *Registry) Put(ctx context.Context, actor string, entry Entry) (created bool, err error) {
	if err := entry.check(); err != nil {
		return false, err
	}
	err = r.submit(ctx, &request{actor: actor, mac: entry.MAC, condition: entry.If, change: func(e *edit) error {
		if created = e.device(entry.MAC) == nil; created && len(e.things) >= e.maxThings() {
			return fmt.Errorf("%w: max-things is %d", ErrLimit, e.maxThings())
		}
		return e.put(e.open(entry.MAC), entry)
	}})
	return created, err
}

func (entry Entry) check() error {
	if !entry.MAC.IsUnicast() {
		return fmt.Errorf("%w: %s is not the MAC of one thing", ErrInvalid, entry.MAC)
	}
	if len(entry.Addresses) > maxAddresses {
		return fmt.Errorf("%w: %d addresses are more than the limit of %d", ErrInvalid, len(entry.Addresses), maxAddresses)
	}
	for _, addr := range entry.Addresses {
		if !isUsable(plain(addr)) {
			return fmt.Errorf("%w: %q is not the address of one thing", ErrInvalid, addr)
		}
	}
	return cmp.Or(store.CheckText("name", entry.Name), checkLabels(entry.Labels))
}

// Preview returns a thing's MAC, name and labels as they would be after the
// entry. old is nil for a new thing.
func (entry Entry) Preview(old *store.Device) *store.Device {
	d := &store.Device{MAC: entry.MAC}
	if old != nil {
		*d = *old
	}
	entry.describe(d)
	return d
}

func (entry Entry) describe(d *store.Device) {
	if entry.ClearName {
		d.Name = ""
	}
	d.Name = cmp.Or(store.Clean(entry.Name), d.Name)
	d.Switch, d.Port, d.VLAN = cmp.Or(entry.Switch, d.Switch), cmp.Or(entry.Port, d.Port), cmp.Or(entry.VLAN, d.VLAN)
	override(d, entry.Labels)
}

func (e *edit) put(d *store.Device, entry Entry) error {
	switch {
	case entry.URL.IsZero():
		d.Source = cmp.Or(d.Source, sourceAPI)
	case d.Trust == store.Certified && entry.URL != d.URL:
		return fmt.Errorf("%w: the URL of %s is certified; change it in the inventory, or delete the thing if 802.1X certified it", ErrConflict, d.MAC)
	case e.users[entry.URL] == nil && len(e.users) >= maxURLs:
		return fmt.Errorf("%w: things may have %d different URLs", ErrLimit, maxURLs)
	case d.Trust != store.Certified:
		signer := entry.Signer
		if signer.IsZero() && entry.URL == d.URL && d.Source == sourceAPI {
			signer = d.Signer
		}
		e.give(d, store.Claim{URL: entry.URL, Source: sourceAPI, Trust: store.Assigned, Signer: signer})
	}
	building := d.Building()
	entry.describe(d)
	if d.Vouched = true; len(d.Overrides) > maxOverrides {
		return fmt.Errorf("%w: a thing may be given %d labels", ErrLimit, maxOverrides)
	}
	if d.Building() != building && e.device(d.MAC) != nil {
		e.tell(store.DeviceChanged, d, "the operator changed its building")
	}
	if entry.Addresses != nil {
		e.drop(d, "the operator took it away", func(a store.Address) bool {
			return a.Source == sourceAPI && !slices.ContainsFunc(entry.Addresses, func(b netip.Addr) bool { return plain(b) == a.Addr })
		})
	}
	for _, addr := range entry.Addresses {
		e.bind(d, store.Address{Addr: plain(addr), Source: sourceAPI, Trusted: true})
	}
	e.settle(d)
	if len(e.told) == 0 && e.trim() {
		e.tell(store.DeviceChanged, d, "the operator changed it")
	}
	return nil
}

// Delete forgets a thing. It is new again when it is next seen.
func (r *Registry) Delete(ctx context.Context, actor string, mac acl.MAC) error {
	return r.DeleteIf(ctx, Ruling{Actor: actor, MAC: mac})
}

// DeleteIf is Delete under the ruling's condition.
func (r *Registry) DeleteIf(ctx context.Context, ruling Ruling) error {
	return r.submit(ctx, about(ruling, func(e *edit, d *store.Device) error {
		if d.Listed {
			return fmt.Errorf("%w: the inventory lists %s; take it out there, and reload", ErrConflict, d.MAC)
		}
		e.remove(d, "the operator deleted it")
		return nil
	}))
}

// Approve gives a thing the URL that waits or, with none, its place in the
// classes. The things of that URL that it may not mix with then lose theirs.
func (r *Registry) Approve(ctx context.Context, ruling Ruling) error {
	return r.submit(ctx, about(ruling, func(e *edit, d *store.Device) error {
		// The thing may claim another URL while this is being stored.
		if ruling.URL = cmp.Or(ruling.URL, d.Waiting.URL); ruling.URL.IsZero() && d.Apart {
			ruling.URL = d.URL
		}
		switch {
		case !ruling.URL.IsZero() && ruling.URL != d.Waiting.URL && slices.Contains(d.Rejected, ruling.URL) && strength(d.Trust) <= 0:
			d.Rejected = slices.DeleteFunc(d.Rejected, func(u mudurl.URL) bool { return u == ruling.URL })
			e.give(d, store.Claim{URL: ruling.URL, Source: sourceAPI, Trust: store.Claimed})
		case d.Apart && d.Waiting.URL.IsZero() && ruling.URL == d.URL:
			e.switchOver(d)
		default:
			if err := checkWaiting(d, ruling); err != nil {
				return err
			}
			e.give(d, d.Waiting)
		}
		d.Approval = e.decide(store.Approve, d.URL, ruling)
		if d.Kept.IsZero() && e.members[kindOfMember{d.URL, d.Trust != store.Certified}] == 0 {
			d.Apart = false
		}
		e.settle(d)
		return nil
	}))
}

// switchOver gives a model's classes to the things of d's kind.
func (e *edit) switchOver(d *store.Device) {
	u, isCertified := URLInForce(d), d.Trust == store.Certified
	if d.Apart = false; e.members[kindOfMember{u, !isCertified}] == 0 {
		return
	}
	for mac := range e.users[u] {
		if other := e.device(mac); URLInForce(other) == u {
			e.open(mac).Apart = (other.Trust == store.Certified) != isCertified
		}
	}
}

// Reject drops the URL that waits, which then does not wait again.
func (r *Registry) Reject(ctx context.Context, ruling Ruling) error {
	return r.submit(ctx, about(ruling, func(e *edit, d *store.Device) error {
		ruling.URL = cmp.Or(ruling.URL, d.Waiting.URL)
		if err := checkWaiting(d, ruling); err != nil {
			return err
		}
		e.decide(store.Reject, d.Waiting.URL, ruling)
		d.Rejected = append(d.Rejected[max(0, len(d.Rejected)-maxRejected+1):], d.Waiting.URL)
		d.Waiting = store.Claim{}
		return nil
	}))
}

func checkWaiting(d *store.Device, ruling Ruling) error {
	switch {
	case d.Waiting.URL.IsZero():
		return fmt.Errorf("%w: no URL waits for %s", ErrConflict, d.MAC)
	case !ruling.URL.IsZero() && ruling.URL != d.Waiting.URL:
		return fmt.Errorf("%w: the URL that waits for %s is %q, not %q", ErrConflict, d.MAC, d.Waiting.URL, ruling.URL)
	}
	return nil
}

// Quarantine stops all of a thing's traffic. On a store of one node it does so even
// if the store then fails. Among several it would hold on this node alone.
func (r *Registry) Quarantine(ctx context.Context, ruling Ruling) error {
	q := about(ruling, func(e *edit, d *store.Device) error {
		d.Quarantine = e.decide(store.Quarantine, d.URL, ruling)
		return nil
	})
	if r.config.Store.Shared() {
		return r.submit(ctx, q)
	}
	// It does not queue behind a store that is slow or away.
	r.mu.Lock()
	e := r.begin()
	err := q.attempt(e)
	r.commit(e)
	r.mu.Unlock()
	if err != nil {
		return err
	}
	q.condition = nil
	if err := r.submit(ctx, q); err != nil {
		return fmt.Errorf("the quarantine applies, but is not stored yet: %w", err)
	}
	return nil
}

// Release ends a quarantine. It stands even though the maker has ended support.
func (r *Registry) Release(ctx context.Context, ruling Ruling) error {
	return r.submit(ctx, about(ruling, func(e *edit, d *store.Device) error {
		if d.Quarantine.IsZero() {
			return fmt.Errorf("%w: %s is not in quarantine", ErrConflict, d.MAC)
		}
		e.decide(store.Release, d.URL, ruling)
		if d.Quarantine, d.Excused = (store.Ruling{}), true; !isConfined(d) {
			e.drop(d, "it is no longer confined", isClaimed)
		}
		e.settle(d)
		return nil
	}))
}

// about returns a request to change a thing that is known.
func about(ruling Ruling, change func(*edit, *store.Device) error) *request {
	return &request{actor: ruling.Actor, mac: ruling.MAC, condition: ruling.If, change: func(e *edit) error {
		if e.device(ruling.MAC) == nil {
			return fmt.Errorf("%w: %s", ErrUnknownThing, ruling.MAC)
		}
		if err := store.CheckText("reason", ruling.Reason); err != nil {
			return err
		}
		return change(e, e.open(ruling.MAC))
	}}
}

func (e *edit) decide(action store.Action, u mudurl.URL, ruling Ruling) store.Ruling {
	e.open(ruling.MAC).Vouched = true
	e.decisions = append(e.decisions, store.Decision{Action: action, MAC: ruling.MAC, URL: u, Reason: ruling.Reason})
	return store.Ruling{Actor: store.Clean(ruling.Actor), Time: e.now, Reason: store.Clean(ruling.Reason)}
}
