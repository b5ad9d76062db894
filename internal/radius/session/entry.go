package session

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/radius/grant"
	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/site"
)

// The limits that docs/radius-sessions.md states.
const (
	minRoom      = 400_000
	maxPerThing  = 4
	maxAddresses = 8
)

// record is what is stored of a session. Its slices are replaced, never changed.
type record struct {
	MAC acl.MAC `json:"mac"`
	// From is where its first packet came from, which decides its client.
	From      netip.Addr   `json:"from"`
	Origin    origin       `json:"origin"`
	Names     names        `json:"names"`
	Addresses []netip.Addr `json:"addresses,omitzero"`
	Since     time.Time    `json:"since"`
	Heard     time.Time    `json:"heard"`
	Started   bool         `json:"started,omitzero"`
	Silent    bool         `json:"silent,omitzero"`
	Certified bool         `json:"certified,omitzero"`
	Held      held         `json:"held,omitzero"`
	// Told is the grant of which the switch needs no more telling.
	Told string `json:"told,omitzero"`
	// Foreign means that it began with no Access-Accept of ours.
	Foreign bool `json:"foreign,omitzero"`
	// Unreported means that Things did not keep what they were last told.
	Unreported bool `json:"unreported,omitzero"`
	// Shown means that the switch has shown Held to be in force.
	Shown bool `json:"shown,omitzero"`
	// Periodic means that the switch speaks of the session at a steady pace.
	Periodic bool `json:"periodic,omitzero"`

	// The rest is stored only for other nodes.

	// Owner is the node that sends the session's changes, while it is up.
	Owner int64 `json:"owner,omitzero"`
	// GrantedAt is when the switch was last given Held, and Stamp tells those times
	// apart without a clock. An Access-Accept is Fresh until a session starts with it.
	GrantedAt time.Time `json:"granted_at,omitzero"`
	Stamp     uint32    `json:"stamp,omitzero"`
	Fresh     bool      `json:"fresh,omitzero"`
	// Change is the owner's, as of the write.
	Change *storedChange `json:"change,omitzero"`
}

type storedChange struct {
	State    ChangeState    `json:"state"`
	Method   site.CoAMethod `json:"method"`
	At       time.Time      `json:"at"`
	Failures int            `json:"failures"`
	Error    string         `json:"error"`
}

// uncertain is Told after a change that may or may not have been made.
const uncertain = "?"

// held is the grant that a switch was given.
type held struct {
	ID     string `json:"id"`
	Policy string `json:"policy"`
	VLAN   int    `json:"vlan,omitzero"`
	// Gaps may be long, and come back with the grant.
	Gaps []string `json:"-"`
	// Filters means that it had more than a VLAN.
	Filters bool `json:"filters,omitzero"`
}

func heldOf(g *grant.Grant) held {
	h := held{ID: g.ID, Policy: g.Policy, VLAN: g.VLAN, Gaps: g.Gaps}
	for _, a := range g.Attributes {
		h.Filters = h.Filters || a.Type == packet.NASFilterRule || a.Type == packet.FilterID || a.Type == packet.VendorSpecific
	}
	return h
}

func idOf(g *grant.Grant) string {
	switch {
	case g == nil:
		return ""
	case g.Refusal != "":
		return "refused"
	}
	return g.ID
}

// entry is a MAC's session at one switch. The next session there takes its place.
type entry struct {
	record
	key uint64
	nas *nas

	// A bystander is a host that is no thing and was not authorized here. It is
	// known only in memory, in case it becomes one.
	bystander bool
	// An ended entry stays a while, to tell late records from a new session.
	ended, removed, stored bool
	// heardAlone means that the switch last spoke of it while this node knew that it was cut off.
	heardAlone bool
	// former is the ID of the session that ended at formerEnd.
	former    string
	formerEnd time.Time
	// accounted is the moment that the last record spoke of.
	accounted time.Time
	rhythm    rhythm
	// sent is when the record last went to the store, and relayed when it came from another node.
	sent, relayed time.Time

	progress
	counted gauges
}

func (r *record) id() string { return string(r.Names.get(packet.AcctSessionID)) }

func (e *entry) isLive() bool { return !e.ended && !e.Silent }

// doubt says why a session does not confirm the wanted grant, or "".
func (e *entry) doubt(want *grant.Grant) string {
	switch {
	case e.Silent:
		return "the switch no longer speaks of the session"
	case e.change.State == Failed:
		return "the change of authorization failed: " + e.change.Error
	case e.Held.ID == "":
		return "the session was not authorized here"
	case e.change.State == Acknowledged && e.Held.ID != idOf(want) && e.Told == idOf(want):
		return "the switch has not yet asked for the new policy"
	case e.Held.ID != idOf(want) || e.Told != e.Held.ID:
		return "the session has an earlier policy"
	case want.Substitute:
		return "the thing's policy does not fit, and the session has another in its place"
	case !e.Shown && !e.Started:
		return "the switch has not started accounting"
	case !e.Shown:
		return "there has been no accounting since the policy was sent"
	}
	return ""
}

// find returns a MAC's entry at a switch, or nil.
func (t *Table) find(mac acl.MAC, o origin) *entry {
	for _, e := range t.byMAC[mac] {
		// A switch may ask directly, while another server relays its accounting.
		isRelayed := !e.Started && o.Address == e.From || o.Via == e.From || o.Via == e.Origin.Address
		if (o.Via == e.Origin.Via || isRelayed) && o.agrees(e.Origin) {
			return e
		}
	}
	return nil
}

// add returns a new entry, or nil if there is no room. Hosts that are no things
// get half of it, so that laptops with random MACs shut no thing out.
func (t *Table) add(mac acl.MAC, o origin, isThing bool, now time.Time) *entry {
	if others := t.byMAC[mac]; len(others) >= maxPerThing {
		t.remove(slices.MinFunc(others, func(a, b *entry) int { return cmp.Or(cmp.Compare(a.worth(), b.worth()), a.Heard.Compare(b.Heard)) }))
	}
	if t.size >= t.room || !isThing && t.size >= t.room/2 {
		if t.stats.Limited++; t.notices.Take(now, 1) {
			t.config.Log.Warn("new RADIUS sessions are not followed, since the table is full; raise max-things", "sessions", t.size)
		}
		return nil
	}
	t.lastKey++
	e := &entry{record: record{MAC: mac, From: o.Via, Since: now, Heard: now}, key: t.lastKey, ended: true}
	t.index(e, o)
	return e
}

func (e *entry) worth() int {
	switch {
	case e.ended:
		return 0
	case !e.Started || e.Silent:
		return 1
	}
	return 2
}

func (t *Table) index(e *entry, o origin) {
	t.byMAC[e.MAC] = append(t.byMAC[e.MAC], e)
	if t.size++; t.isShared {
		t.byKey[e.key] = e
	}
	t.moveAddresses(e, nil)
	t.attach(e, o)
}

func (t *Table) remove(e *entry) {
	t.end(e, time.Time{})
	if e.removed = true; !e.stored {
		t.forgetKey(e)
	}
	t.expiries.Remove(e)
	t.detach(e)
	t.size--
	if t.byMAC[e.MAC] = slices.DeleteFunc(t.byMAC[e.MAC], func(other *entry) bool { return other == e }); len(t.byMAC[e.MAC]) == 0 {
		delete(t.byMAC, e.MAC)
	}
}

func (t *Table) forgetKey(e *entry) {
	if t.byKey[e.key] == e {
		delete(t.byKey, e.key)
	}
}

// begin makes an entry that of a new session.
func (t *Table) begin(e *entry, now time.Time) {
	if id := e.id(); id != "" {
		e.former, e.formerEnd = id, now
	}
	if e.ended {
		e.Names = nil
	}
	e.Names = e.Names.without(packet.AcctSessionID)
	e.Since, e.Started, e.Shown, e.ended, e.accounted = now, false, false, false, time.Time{}
	e.Periodic, e.rhythm = false, rhythm{}
	t.expiries.Set(e, now.Add(t.site.Radius.Silence))
}

// end ends a session. Its addresses are still to be withdrawn from its thing.
func (t *Table) end(e *entry, now time.Time) {
	before := e.record
	e.former, e.formerEnd = cmp.Or(e.id(), e.former), now
	e.Names = e.Names.without(packet.AcctSessionID)
	e.ended, e.Started, e.Addresses = true, false, nil
	t.cancel(e)
	t.expiries.Set(e, now.Add(afterlife))
	t.update(e, &before, nil)
}

// gauges says in which of the Stats an entry counts.
type gauges struct{ session, confirmed, silent, queued, failing bool }

// update follows any change to an entry, whose record was before.
func (t *Table) update(e *entry, before *record, want *grant.Grant) {
	if !slices.Equal(e.Addresses, before.Addresses) {
		t.moveAddresses(e, before.Addresses)
	}
	var now gauges
	isKept := !e.ended && !e.bystander
	if isKept {
		now = gauges{!e.Silent, e.Shown && e.doubt(want) == "", e.Silent, e.change.State == Queued, e.change.State == Failed}
	}
	recount(&t.stats.Sessions, e.counted.session, now.session)
	recount(&t.stats.Confirmed, e.counted.confirmed, now.confirmed)
	recount(&t.stats.Silent, e.counted.silent, now.silent)
	recount(&t.stats.CoAQueued, e.counted.queued, now.queued)
	recount(&t.stats.CoAFailing, e.counted.failing, now.failing)
	isNewsToPeers := t.isShared && (now.failing != e.counted.failing && e.Owner == t.peers.self || e.Stamp != before.Stamp)
	e.counted = now

	switch {
	case !isKept && !e.stored:
		delete(t.unsaved, e)
	case isKept != e.stored || e.differs(before) || isNewsToPeers:
		t.touch(e, before)
	}
}

// touch has a session stored, whose record was before.
func (t *Table) touch(e *entry, before *record) {
	if _, differs := t.unsaved[e]; differs {
		return
	}
	if t.unsaved[e] = nil; t.isShared && e.stored {
		t.unsaved[e] = new(*before)
	}
}

// moveAddresses takes a session's addresses from other sessions, which
// would otherwise report them again.
func (t *Table) moveAddresses(e *entry, old []netip.Addr) {
	for _, addr := range old {
		if t.holders[addr] == e {
			delete(t.holders, addr)
		}
	}
	for _, addr := range e.Addresses {
		if other := t.holders[addr]; other != nil && other != e {
			if !other.bystander {
				t.touch(other, &other.record)
			}
			other.Addresses = slices.DeleteFunc(slices.Clone(other.Addresses), func(a netip.Addr) bool { return a == addr })
		}
		t.holders[addr] = e
	}
}

func recount(gauge *int, was, is bool) {
	if was {
		*gauge--
	}
	if is {
		*gauge++
	}
}

// differs ignores Heard: periodic accounting must not keep the store busy.
func (r *record) differs(old *record) bool {
	return !r.isAccountedAs(old) || !r.isToldAs(old) || !r.Since.Equal(old.Since) ||
		r.Held.Policy != old.Held.Policy || r.Shown != old.Shown || r.Unreported != old.Unreported
}

// isAccountedAs compares what the switch has said of a session.
func (r *record) isAccountedAs(other *record) bool {
	return r.From == other.From && r.Origin == other.Origin && slices.Equal(r.Names, other.Names) &&
		slices.Equal(r.Addresses, other.Addresses) && r.Started == other.Started && r.Silent == other.Silent && r.Periodic == other.Periodic
}

// isToldAs compares what the switch has been told.
func (r *record) isToldAs(other *record) bool {
	return r.Held.ID == other.Held.ID && r.Told == other.Told && r.Certified == other.Certified && r.Foreign == other.Foreign
}
