package identity

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/internal/inventory"
	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
)

// The sources that only this package gives.
const sourceAPI, sourceInventory = "api", "inventory"

// URLInForce returns the URL whose policy and classes a thing gets.
func URLInForce(d *store.Device) mudurl.URL { return cmp.Or(d.Kept, d.URL) }

func isAssignment(source string) bool { return strings.HasPrefix(source, "assign:") }

// followsAssign reports whether the key assign, and no row, gave a thing its URL.
func followsAssign(d *store.Device) bool {
	return isAssignment(d.Source) && d.Listing.Source != d.Source
}

func trustIn(source string) store.Trust { return store.Trust(inventory.StrengthOf(source).String()) }

func strength(t store.Trust) int {
	return slices.Index([]store.Trust{store.Claimed, store.Assigned, store.Certified}, t)
}

// propose weighs a URL that no operator gave to this very thing. It returns why
// the URL is refused, or "".
func (e *edit) propose(d *store.Device, c store.Claim) (refusal string) {
	switch {
	case c.URL == d.URL || c.URL == d.Waiting.URL:
		return ""
	case strength(c.Trust) < strength(d.Trust):
		return "its URL is " + string(d.Trust)
	case slices.Contains(d.Rejected, c.URL):
		return "it was rejected"
	case e.users[c.URL] == nil && len(e.users) >= maxClaimedURLs:
		d.BadURL = d.URL.IsZero()
		return "things have too many different URLs"
	}
	isFirst := d.URL.IsZero() && d.Waiting.URL.IsZero() && len(d.Rejected) == 0
	if isFirst && (c.Trust != store.Claimed || !e.site.Things.ApproveClaimed) {
		e.give(d, c)
		return ""
	}
	d.Waiting = c
	d.Waiting.Since = e.now
	if why, _ := e.waitsFor(d); why != "" {
		e.tell(store.DeviceWaiting, d, "the URL %q waits %s", c.URL, why).Details = map[string]string{"url": c.URL.String()}
	}
	return ""
}

// WaitReason says what a thing's Waiting URL waits for, and whether that is a
// decision. It is "" if none waits.
func (r *Registry) WaitReason(d *store.Device) (why string, forDecision bool) {
	if d.Waiting.URL.IsZero() {
		return "", false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.waitsFor(d)
}

func (r *Registry) waitsFor(d *store.Device) (why string, forDecision bool) {
	old, file := r.enforced(URLInForce(d)), r.enforced(d.Waiting.URL)
	switch {
	case d.URL.IsZero(), r.site.Things.ApproveClaimed && d.Waiting.Trust == store.Claimed:
		return "for approval, since only the thing claims it", true
	case !refresh.SameFolder(d.URL, d.Waiting.URL):
		return "for approval, since it is outside the old one's folder", true
	case file == nil:
		return "for its file", false
	case old != nil && old.Pin() != file.Pin():
		return "for approval, since its file has another signer", true
	}
	return "", false
}

func (r *Registry) enforced(u mudurl.URL) *refresh.Version {
	model, _ := r.config.Files.Get(u)
	return model.Enforced
}

// give makes a URL the thing's own. A zero one takes its URL away.
func (e *edit) give(d *store.Device, c store.Claim) {
	changed, wasCertified, was := c.URL != d.URL, d.Trust == store.Certified, URLInForce(d)
	if changed {
		if old := e.enforced(d.URL); old != nil && old.CheckSigner(d.Signer) == nil {
			d.Kept = d.URL
		}
		if c.URL.IsZero() || e.enforced(c.URL) != nil {
			d.Kept = mudurl.URL{}
		}
		details := map[string]string{"old": d.URL.String(), "source": c.Source}
		d.URL, d.Approval, d.Excused = c.URL, store.Ruling{}, false
		e.tell(store.URLChanged, d, "its URL is now %q", c.URL).Details = details
	}
	if c.URL == d.Matched {
		d.Matched = mudurl.URL{}
	}
	if changed || c.Trust != store.Claimed {
		d.Waiting = store.Claim{}
	}
	d.Source, d.Trust, d.Signer, d.BadURL = c.Source, c.Trust, c.Signer, false
	if was != URLInForce(d) || wasCertified != (c.Trust == store.Certified) || d.Apart && c.Trust != store.Claimed {
		d.Apart = e.wouldMix(d)
	}
}

// wouldMix applies RFC 8520 §16: a class does not mix certified things with others.
// The approval of a thing's URL lets it into the class of that URL's maker.
func (e *edit) wouldMix(d *store.Device) bool {
	u := URLInForce(d)
	if u.IsZero() {
		return false
	}
	isCertified := d.Trust == store.Certified
	others, certified := e.members[kindOfMember{u, !isCertified}], e.certified[u.Authority()]
	if old := e.device(d.MAC); old != nil && !old.Apart {
		if URLInForce(old) == u && (old.Trust == store.Certified) != isCertified {
			others--
		}
		if old.Trust == store.Certified && URLInForce(old).Authority() == u.Authority() {
			certified--
		}
	}
	return others > 0 || d.Trust == store.Claimed && certified > 0 && (d.Approval.IsZero() || !d.Kept.IsZero())
}

// assignment returns the site's URL for a thing, as if it announced none.
func (e *edit) assignment(d *store.Device, vendorClasses ...string) (store.Claim, *inventory.Assignment) {
	a := e.assigner.Match(&inventory.Device{MAC: d.MAC, Switch: d.Switch, Port: d.Port, VendorClasses: vendorClasses})
	if a == nil {
		return store.Claim{}, nil
	}
	return store.Claim{URL: a.URL, Source: a.Source(), Trust: trustIn(a.Source())}, a
}

// settle draws the consequences of a thing's facts, its files and the site.
func (e *edit) settle(d *store.Device) {
	if d.URL.IsZero() && !Unsettled(d) {
		if c, a := e.assignment(d, d.VendorClass); a != nil {
			e.propose(d, c)
		}
	}
	e.settleURL(d)
	model, _ := e.config.Files.Get(d.URL)
	d.Excused = d.Excused && model.Unsupported()
	if model.Unsupported() && e.site.Things.Unsupported == site.UnsupportedQuarantine && !d.Excused && d.Quarantine.IsZero() {
		d.Quarantine = store.Ruling{Actor: Actor, Time: e.now, Reason: "its maker has ended support"}
		e.tell(store.DeviceQuarantined, d, "quarantined: %s", d.Quarantine.Reason)
	}
}

// settleURL moves on a thing whose file has come.
func (e *edit) settleURL(d *store.Device) {
	if !d.Waiting.URL.IsZero() {
		if why, _ := e.waitsFor(d); why == "" {
			e.give(d, d.Waiting)
		}
	}
	if !d.Kept.IsZero() && e.enforced(d.URL) != nil {
		d.Kept = mudurl.URL{}
		d.Apart = e.wouldMix(d)
	}
}
