package identity

import (
	"reflect"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
)

// merge puts what this node has learnt of a thing since before on top of what
// another node has stored. Where both changed one fact the stored one stands: it
// may be an operator's, which ours never is. Each thing may be nil.
func (r *Registry) merge(before, ours, theirs *store.Device) *store.Device {
	switch {
	case before != nil && isSame(before, theirs):
		return ours
	case theirs == nil && ours != nil && ours.Listed && (before == nil || !before.Listed):
		return ours
	case theirs != nil && ours == nil && before != nil && before.Listed && isSame(withoutHearsay(before), withoutHearsay(theirs)):
		return nil
	case theirs == nil, ours == nil:
		return theirs
	case before == nil:
		before = &store.Device{MAC: ours.MAC}
	case before.FirstSeen.UnixMicro() != theirs.FirstSeen.UnixMicro():
		// It was removed, and has come again.
		return theirs
	}
	// The edit's events are dropped, since ours were told when they happened.
	e, d := r.begin(), clone(theirs)
	b, o, t := asStored(before), asStored(ours), asStored(theirs)
	for _, facts := range []func(to, from *store.Device){copyURLs, copyQuarantine, copyName, copyVendorClass, copyPlace, copyLabels} {
		if agree(facts, t, b) {
			facts(d, ours)
		}
	}
	d.Vouched = d.Vouched || ours.Vouched
	if !agree(copyURLs, t, b) && !agree(copyURLs, o, b) {
		e.weighAgain(d, b, o)
	}
	e.mergeAddresses(d, b, o)
	// Only a repeat is stored for its own sake, and theirs does as well.
	if !isSame(d, theirs) {
		d.LastSeen = later(d.LastSeen, ours.LastSeen)
	}
	return d
}

// withoutHearsay leaves out what a thing changes by itself.
func withoutHearsay(from *store.Device) *store.Device {
	d := clone(from)
	d.Addresses, d.LastSeen = slices.DeleteFunc(d.Addresses, isClaimed), time.Time{}
	return d
}

// The facts that change together.

func copyURLs(to, from *store.Device) {
	to.URL, to.Source, to.Trust, to.Signer, to.BadURL = from.URL, from.Source, from.Trust, from.Signer, from.BadURL
	to.Waiting, to.Rejected, to.Matched, to.Approval = from.Waiting, from.Rejected, from.Matched, from.Approval
	to.Kept, to.Apart, to.Listing = from.Kept, from.Apart, from.Listing
}

func copyQuarantine(to, from *store.Device) {
	to.Quarantine, to.Excused = from.Quarantine, from.Excused
}

func copyName(to, from *store.Device) { to.Name = from.Name }

func copyVendorClass(to, from *store.Device) { to.VendorClass = from.VendorClass }

func copyPlace(to, from *store.Device) {
	to.Switch, to.Port, to.VLAN = from.Switch, from.Port, from.VLAN
}

func copyLabels(to, from *store.Device) {
	to.Labels, to.Overrides, to.Listed = from.Labels, from.Overrides, from.Listed
}

func agree(facts func(to, from *store.Device), a, b *store.Device) bool {
	var ofA, ofB store.Device
	facts(&ofA, a)
	facts(&ofB, b)
	return reflect.DeepEqual(&ofA, &ofB)
}

// weighAgain treats the URLs that came to this node as if they came only now.
func (e *edit) weighAgain(d, before, ours *store.Device) {
	isOperators := d.Source == sourceAPI && (before.Source != sourceAPI || before.URL != d.URL)
	if !reflect.DeepEqual(ours.Listing, before.Listing) && reflect.DeepEqual(d.Listing, before.Listing) {
		if isOperators {
			d.Listing = ours.Listing
		} else {
			e.follow(d, ours.Listing, ours.BadURL)
		}
	}
	c := store.Claim{URL: ours.URL, Source: ours.Source, Trust: ours.Trust, Signer: ours.Signer}
	switch {
	case c.URL.IsZero(), c.URL == before.URL && c.Trust == before.Trust, c.Source == ours.Listing.Source:
	case c.Trust == store.Certified && !isOperators && barsCertificate(d, c.URL) == "":
		if e.give(d, c); !d.Kept.IsZero() {
			d.Kept = mudurl.URL{}
			d.Apart = e.wouldMix(d)
		}
	case c.Trust != store.Certified:
		e.propose(d, c)
	}
	if !ours.Waiting.URL.IsZero() && ours.Waiting.URL != before.Waiting.URL {
		e.propose(d, ours.Waiting)
	}
}

// mergeAddresses makes our changes to each address that the other node left alone.
func (e *edit) mergeAddresses(d, before, ours *store.Device) {
	theirs := asStored(d)
	isUntouched := func(a store.Address) bool {
		old, had := addressOf(before, a.Addr)
		now, has := addressOf(theirs, a.Addr)
		return had == has && old.Source == now.Source && old.Since.Equal(now.Since) && !now.Expires.After(old.Expires)
	}
	d.Addresses = slices.DeleteFunc(d.Addresses, func(a store.Address) bool {
		_, had := find(before, a.Addr)
		_, has := find(ours, a.Addr)
		return had && !has && isUntouched(a)
	})
	for _, a := range ours.Addresses {
		old, had := addressOf(before, a.Addr)
		if had && old == a {
			continue
		}
		// The other node has ended a lease whose renewal only this one saw.
		isRenewed := !old.Expires.IsZero() && !old.Expires.After(e.now) && a.Expires.After(e.now)
		i, held := find(d, a.Addr)
		switch {
		case held && (isUntouched(a) || rank(a) > rank(d.Addresses[i])):
			d.Addresses[i] = a
		case held, !isUntouched(a) && !isRenewed:
		case isClaimed(a) && (!isConfined(d) || !d.Quarantine.IsZero()):
		default:
			d.Addresses = slices.Insert(d.Addresses, i, a)
		}
	}
	// A thing has one IPv4 lease, and each node may have seen another.
	isLease := func(a store.Address) bool { return isLease4(a) && !isReported(a) }
	if leases := slices.DeleteFunc(slices.Clone(d.Addresses), func(a store.Address) bool { return !isLease(a) }); len(leases) > 1 {
		newest := slices.MaxFunc(leases, func(a, b store.Address) int { return a.Since.Compare(b.Since) })
		d.Addresses = slices.DeleteFunc(d.Addresses, func(a store.Address) bool { return isLease(a) && a.Addr != newest.Addr })
	}
}

// isSame reports whether two things would be stored alike. Either may be nil.
func isSame(a, b *store.Device) bool {
	if a == b || a == nil || b == nil {
		return a == b
	}
	return len(a.Addresses) == len(b.Addresses) && reflect.DeepEqual(asStored(a), asStored(b))
}

// asStored returns a thing as it would come back from the store.
func asStored(from *store.Device) *store.Device {
	d := clone(from)
	times := []*time.Time{&d.FirstSeen, &d.LastSeen, &d.Waiting.Since, &d.Listing.Since, &d.Quarantine.Time, &d.Approval.Time}
	for i := range d.Addresses {
		times = append(times, &d.Addresses[i].Since, &d.Addresses[i].Expires)
	}
	for _, at := range times {
		*at = at.Truncate(time.Microsecond).UTC()
	}
	d.Addresses, d.Rejected, d.Labels, d.Overrides = orNil(d.Addresses), orNil(d.Rejected), orNil(d.Labels), orNil(d.Overrides)
	for _, signer := range []*mudurl.Signer{&d.Signer, &d.Waiting.Signer, &d.Listing.Signer} {
		signer.Name = orNil(signer.Name)
	}
	return d
}

func orNil[T any](list []T) []T {
	if len(list) == 0 {
		return nil
	}
	return list
}
