package dots

import (
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/dots/dispatch"
)

// noticeTime is how long a mitigation that the server withdrew stays, for its client to see.
const noticeTime = 2 * time.Minute

// An index holds the records, by ID. What is in force follows from what is stored,
// the clock and the settings, so neither an end nor a reload waits for the store.
type index struct {
	stored, live map[string]record
	// owed are those whose live form differs from the stored one. The leader stores it.
	owed    map[string]struct{}
	holders map[Party]map[string]*holder
	due     agenda.Agenda[string]
	// orders are as the Dispatcher has them. With no Blockers, it was not given one.
	orders map[string]dispatch.Order
	// staleOrders and staleClients have changed since the lock was taken.
	staleOrders, staleClients map[string]struct{}
}

func newIndex() index {
	return index{
		stored: map[string]record{}, live: map[string]record{}, owed: map[string]struct{}{},
		holders: map[Party]map[string]*holder{}, orders: map[string]dispatch.Order{},
		staleOrders: map[string]struct{}{}, staleClients: map[string]struct{}{},
	}
}

// A holder has the live records of one client.
type holder struct {
	client       Client
	registration *registration
	mitigations  map[uint32]*mitigation
	aliases      map[string]*storedAlias
	acls         map[string]*storedACL
	// enforced and standby count mitigations.
	enforced, standby int
	// heard is what this node has heard of the client.
	heard presence
}

func newHolder(client Client) *holder {
	return &holder{client: client, mitigations: map[uint32]*mitigation{}, aliases: map[string]*storedAlias{}, acls: map[string]*storedACL{}}
}

func (h *holder) empty() bool {
	return h.registration == nil && len(h.mitigations)+len(h.aliases)+len(h.acls) == 0
}

// occupant returns the record with the same mid or name, or nil.
func (h *holder) occupant(rec record) record {
	switch rec := rec.(type) {
	case *registration:
		return orNil(h.registration)
	case *mitigation:
		return orNil(h.mitigations[rec.MID])
	case *storedAlias:
		return orNil(h.aliases[rec.Alias.Name])
	case *storedACL:
		return orNil(h.acls[rec.ACL.Name])
	}
	return nil
}

func orNil[P interface {
	comparable
	record
}](rec P) record {
	var none P
	if rec == none {
		return nil
	}
	return rec
}

func (h *holder) add(rec record) {
	switch rec := rec.(type) {
	case *registration:
		h.registration = rec
	case *mitigation:
		h.mitigations[rec.MID] = rec
		h.count(rec, 1)
	case *storedAlias:
		h.aliases[rec.Alias.Name] = rec
	case *storedACL:
		h.acls[rec.ACL.Name] = rec
	}
}

func (h *holder) remove(rec record) {
	switch rec := rec.(type) {
	case *registration:
		h.registration = nil
	case *mitigation:
		delete(h.mitigations, rec.MID)
		h.count(rec, -1)
	case *storedAlias:
		delete(h.aliases, rec.Alias.Name)
	case *storedACL:
		delete(h.acls, rec.ACL.Name)
	}
}

func (h *holder) count(m *mitigation, by int) {
	if m.Phase.enforced() {
		h.enforced += by
	} else if m.Phase == standby {
		h.standby += by
	}
}

// judge returns a stored record as it is in force now, or nil.
func (r *Registry) judge(rec record) record {
	party := rec.head().Client.Party
	if _, err := r.parties.limits(party); err != nil || r.hasEnded(rec) {
		return nil
	}
	customer := r.parties.customer(party)
	switch rec := rec.(type) {
	case *mitigation:
		if err := r.checkScope(rec); err != nil && !rec.Phase.over() {
			return r.asWithdrawn(rec, err.Error())
		}
	case *storedAlias:
		if checkTarget(customer, rec.Alias.Target) != nil {
			return nil
		}
	case *storedACL:
		// It goes whole: without one of its accepts, the rest would drop more.
		if _, err := aclRules(customer, rec.ACL); err != nil {
			return nil
		}
	}
	return rec
}

func (r *Registry) hasEnded(rec record) bool {
	return !rec.end().IsZero() && !rec.end().After(r.now)
}

// asWithdrawn has no wind-down (RFC 9132 section 4.4.1).
func (r *Registry) asWithdrawn(m *mitigation, reason string) *mitigation {
	next := *m
	next.Phase, next.Reason = withdrawn, reason
	next.endBy(r.now.Add(noticeTime))
	return &next
}

// enforce makes next, which may be nil, the live form of a record.
func (r *Registry) enforce(id string, next record) {
	old := r.live[id]
	if old != nil || next != nil {
		r.replace(id, old, next)
	}
	if r.live[id] == r.stored[id] {
		delete(r.owed, id)
	} else {
		r.owed[id] = struct{}{}
		r.sweepBell.Ring()
	}
}

func (r *Registry) replace(id string, old, next record) {
	either := old
	if either == nil {
		either = next
	}
	client := either.head().Client
	h := r.holders[client.Party][client.CUID]
	if h == nil {
		h = newHolder(client)
	}
	if old == nil {
		// A node whose clock is ahead may reuse a mid or a name that has not ended here.
		if other := h.occupant(next); other != nil {
			if other.head().Created.After(next.head().Created) {
				return
			}
			r.enforce(other.head().ID, nil)
		}
	}
	wasMitigating := h.enforced > 0
	if old != nil {
		h.remove(old)
		delete(r.live, id)
		r.due.Remove(id)
	}
	if next != nil {
		h.add(next)
		r.live[id] = next
		r.schedule(next)
	}
	r.file(h)

	r.staleOrders[id] = struct{}{}
	if wasMitigating != (h.enforced > 0) {
		for _, a := range h.acls {
			r.staleOrders[a.Head.ID] = struct{}{}
		}
	}
	if either.kind() == mitigationRecords && old != next {
		r.staleClients[client.Key()] = struct{}{}
	}
}

// file keeps a holder, and with it the claim to its cuid, only while it has something.
func (r *Registry) file(h *holder) {
	party := h.client.Party
	if r.holders[party] == nil {
		r.holders[party] = map[string]*holder{}
	}
	if r.holders[party][h.client.CUID] = h; h.empty() {
		delete(r.holders[party], h.client.CUID)
	}
}

func (r *Registry) schedule(rec record) {
	at := rec.end()
	if m, ok := rec.(*mitigation); ok && m.Yielded.After(r.now) && (at.IsZero() || m.Yielded.Before(at)) {
		at = m.Yielded
	}
	if at.IsZero() {
		return
	}
	r.due.Set(rec.head().ID, at)
	if at.Sub(r.now) < longestWait {
		r.timerBell.Ring()
	}
}

func (r *Registry) applyEnds() {
	for id, ok := r.due.Pop(r.now); ok; id, ok = r.due.Pop(r.now) {
		if rec := r.live[id]; r.hasEnded(rec) {
			r.enforce(id, nil)
		} else {
			r.schedule(rec)
			r.staleClients[rec.head().Client.Key()] = struct{}{}
		}
	}
}

// publish tells the Dispatcher and the watchers what has changed.
func (r *Registry) publish() {
	if len(r.staleOrders) > 0 {
		r.changeOrders()
		r.staleOrders = map[string]struct{}{}
	}
	for key := range r.staleClients {
		for watcher := range r.watchers[key] {
			agenda.Bell(watcher).Ring()
		}
		delete(r.staleClients, key)
	}
}
