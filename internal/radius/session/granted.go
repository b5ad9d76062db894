package session

import (
	"math/rand/v2"
	"net/netip"

	"layeh.com/radius"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/radius/grant"
	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/site"
)

// Granted notes an Access-Accept. A request with an EAP-Message is one that a certificate stood behind.
func (t *Table) Granted(from netip.Addr, _ *site.RadiusClient, request *radius.Packet, mac acl.MAC, g *grant.Grant) {
	o := originOf(from, request)
	t.mu.Lock()
	isThing := false
	if t.size >= t.room/2 {
		t.mu.Unlock()
		isThing = t.config.Things.Get(mac) != nil
		t.mu.Lock()
	}
	now, e := t.now(), t.find(mac, o)
	if e == nil {
		if e = t.add(mac, o, isThing, now); e == nil {
			t.mu.Unlock()
			return
		}
	}

	before := e.record
	if e.ended || e.Names.contradicts(request, packet.AcctSessionID) || e.Names.contradicts(request, packet.NASPortID) {
		t.begin(e, now)
	}
	if !e.Started {
		t.attach(e, o)
	}
	if e.From = o.Via; o.Via == e.Origin.Via {
		e.nas.heard = now
	}
	e.Names, e.Heard, e.Silent, e.Foreign, e.bystander = e.Names.with(request), now, false, false, false
	if e.heardAlone = !t.isInTouch(); before.Silent {
		t.expiries.Set(e, t.expiry(e))
	}
	_, e.Certified = request.Lookup(packet.EAPMessage)
	e.Shown = e.Shown && e.Held.ID == g.ID && e.Told == g.ID
	e.Held, e.Told, e.GrantedAt, e.Fresh = heldOf(g), g.ID, now, true
	e.Owner, e.Stamp = t.peers.self, rand.Uint32()
	t.supersede(e, now)
	// The grant may have changed while the answer was being made.
	t.review(e, &before, false, now)
	t.mu.Unlock()

	if said := t.reportIn(request, mac); !said.URL.IsZero() {
		t.reporting.Lock()
		defer t.reporting.Unlock()
		t.report(mac, said, e)
	}
}
