package identity

import (
	"fmt"
	"slices"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/inventory"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
)

// Certify gives a thing the URL and signer of the certificate with which it has
// passed 802.1X. It never waits for the store.
//
// The certificate vouches for the URL, but the supplicant picks the MAC. So a
// certified thing's URL is never replaced: two sessions under one MAC would
// otherwise get each other's policies.
func (r *Registry) Certify(mac acl.MAC, u mudurl.URL, signer mudurl.Signer) error {
	if err := (Entry{MAC: mac}).check(); err != nil {
		return err
	}
	if u.IsZero() {
		return fmt.Errorf("%w: the certificate has no MUD URL", ErrInvalid)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stats.Observations++
	e := r.begin()
	t, d := r.things[mac], e.open(mac)
	if why := barsCertificate(d, u); why != "" {
		e.refuse(d, fmt.Sprintf("the URL %q by a certificate", u), why)
		return fmt.Errorf("%w: the certificate of %s has the URL %q, but %s", ErrConflict, mac, u, why)
	}
	if r.users[u] == nil && len(r.users) >= maxURLs {
		return r.limited(e.now, "things may have %d different URLs", maxURLs)
	}

	isNews := d.URL == u && d.Trust != store.Certified
	e.give(d, store.Claim{URL: u, Source: inventory.By8021X, Trust: store.Certified, Signer: signer})
	// An earlier URL's policy must not stand in: it may be that of another thing with this MAC.
	if !d.Kept.IsZero() {
		d.Kept = mudurl.URL{}
		d.Apart = e.wouldMix(d)
	}
	if isNews {
		e.tell(store.DeviceChanged, d, "its URL is now certified")
	}
	d.Vouched = true
	e.settle(d)

	if !e.trim() {
		r.repeat(t, e.now)
		return nil
	}
	if t == nil {
		if err := r.admit(d, e.now); err != nil {
			return err
		}
	} else if t.device.Trust == store.Certified && !t.changes.Take(e.now, changesPerMinute) {
		return r.limited(e.now, "%s has changed more than %d times in a minute", mac, changesPerMinute)
	}
	d.LastSeen = e.now
	r.commit(e)
	return nil
}

func barsCertificate(d *store.Device, u mudurl.URL) (why string) {
	switch {
	case d.URL == u:
	case d.Trust == store.Certified && !d.URL.IsZero():
		return fmt.Sprintf("that MAC is certified for %q; if the thing was replaced, delete it", d.URL)
	case slices.Contains(d.Rejected, u):
		return "it was rejected"
	}
	return ""
}
