package dots

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/dots/dispatch"
)

// An index holds the records, by ID. What is in force follows from what is stored,
// the clock and the settings, so neither an end nor a reload waits for the store.
type index struct {
	stored, live map[string]record
	// owed are stored, and have ended. The leader deletes them.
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
	// enforced, standby and barred count mitigations.
	enforced, standby, barred int
	// readmitted is when the settings last let a barred mitigation back.
	readmitted time.Time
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
	switch {
	case m.Phase.enforced():
		h.enforced += by
	case m.Phase == standby:
		h.standby += by
	case m.Phase == barred:
		h.barred += by
	}
}

// rankedACLs returns them in the order in which they apply.
func (h *holder) rankedACLs() []*storedACL {
	return slices.SortedFunc(maps.Values(h.acls), func(a, b *storedACL) int { return cmp.Compare(a.Rank, b.Rank) })
}

// judge returns a stored record as it is in force now, or nil. Settings remove nothing:
// they may hold a mistake, or be older than another node's. An alias is checked when
// it is used, and an ACL when it is enforced.
func (r *Registry) judge(rec record) record {
	if r.hasEnded(rec) {
		return nil
	}
	if m, ok := rec.(*mitigation); ok && !m.Phase.over() {
		if err := r.checkScope(m); err != nil {
			next := *m
			next.Phase, next.Reason = barred, notAllowed(err)
			return &next
		}
	}
	return rec
}

func notAllowed(cause error) string {
	return "it is kept, and not enforced while the site file does not allow it: " + cause.Error()
}

func (r *Registry) hasEnded(rec record) bool {
	return !rec.end().IsZero() && !rec.end().After(r.now)
}

// enforce makes next, which may be nil, the live form of a record.
func (r *Registry) enforce(id string, next record) {
	old := r.live[id]
	if old != nil || next != nil {
		r.replace(id, old, next)
	}
	if r.live[id] != nil || r.stored[id] == nil {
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
	wasMitigating, wereBarred := h.enforced > 0, h.barred
	if old != nil {
		h.remove(old)
		delete(r.live, id)
		r.due.Remove(id)
	}
	if next != nil {
		h.add(next)
		r.live[id] = next
		r.schedule(next)
		if h.barred < wereBarred {
			h.readmitted = r.now
		}
	}
	r.file(h)

	r.staleOrders[id] = struct{}{}
	if wasMitigating != (h.enforced > 0) {
		for _, a := range h.acls {
			r.staleOrders[a.Head.ID] = struct{}{}
		}
	}
	// The status of a mitigation may name an ACL.
	if old != next && (either.kind() == mitigationRecords || either.kind() == aclRecords && h.enforced > 0) {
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
			watcher.Ring()
		}
		delete(r.staleClients, key)
	}
}
