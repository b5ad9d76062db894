package session

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/store"
)

// takeChanges takes in the sessions that other nodes have stored. It causes a write
// only where this node knows more, so nodes come to rest.
func (t *Table) takeChanges(_ context.Context, c *store.Changes) error {
	put, gone, err := store.ChangedRecords[record](c, recordKind)
	if err != nil {
		return err
	}
	t.storing.Lock()
	defer t.storing.Unlock()
	if c.All {
		gone = t.storedExcept(put)
	}
	// Deletions come last, since of two records of one session the one that stays must be known.
	for names := range slices.Chunk(append(slices.Collect(maps.Keys(put)), gone...), stride) {
		merged, err := t.takeRecords(names, put)
		if err != nil {
			return err
		}
		t.reporting.Lock()
		for _, mac := range merged {
			t.withdraw(mac)
		}
		t.reporting.Unlock()
	}
	return nil
}

func (t *Table) storedExcept(put map[string]record) (names []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for key, e := range t.byKey {
		before, differs := t.unsaved[e]
		if _, isThere := put[keyName(key)]; !isThere && e.stored && (!differs || before != nil) {
			names = append(names, keyName(key))
		}
	}
	return names
}

// takeRecords returns the things whose addresses each node has reported without knowing all.
func (t *Table) takeRecords(names []string, put map[string]record) (merged []acl.MAC, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.now()
	for _, name := range names {
		key, err := parseKey(name)
		if err != nil {
			return nil, err
		}
		if e := t.byKey[key]; e != nil {
			if _, differs := t.unsaved[e]; differs || e.Silent && len(put[name].Addresses) > 0 {
				merged = append(merged, e.MAC)
			}
		}
		if r, isPut := put[name]; isPut {
			if !t.peers.isUp(r.Owner) && !t.peers.givenUp[r.Owner] {
				// It may have only just started. The next look will tell.
				t.peers.up[r.Owner] = true
			}
			e := t.adopt(key, &r, now)
			t.review(e, new(e.record), false, now)
		} else if e := t.byKey[key]; e != nil {
			t.adoptEnd(e, now)
		}
	}
	return merged, nil
}

// adopt puts a stored record in effect, with what this node has not stored yet.
func (t *Table) adopt(key uint64, theirs *record, now time.Time) *entry {
	// The other node's clock may be ahead.
	for _, at := range [...]*time.Time{&theirs.Since, &theirs.Heard, &theirs.GrantedAt} {
		if at.After(now) {
			*at = now
		}
	}
	e := t.byKey[key]
	if e != nil && e.removed {
		delete(t.unsaved, e)
		e = nil
	}
	var before *record
	if e != nil {
		var differs bool
		if before, differs = t.unsaved[e]; !differs {
			before = new(e.record)
		}
	} else if e = t.find(theirs.MAC, theirs.Origin); e != nil {
		t.unite(e, key)
	} else {
		e = &entry{record: record{MAC: theirs.MAC}, key: key, ended: true}
		t.index(e, theirs.Origin)
	}

	ours, next := e.record, *theirs
	switch {
	case e.ended && e.hasSeenEndOf(theirs, before):
		e.stored, t.unsaved[e] = true, theirs
		return e
	case !e.ended:
		next = merge(before, &ours, theirs)
	}
	t.replace(e, &next, now)
	switch {
	case e.key != key:
		t.touch(e, &ours)
	case next.differs(theirs) || next.Stamp != theirs.Stamp:
		t.unsaved[e] = theirs
	default:
		delete(t.unsaved, e)
	}
	return e
}

// unite makes one of a session that two nodes have each given a key. Both choose the same.
func (t *Table) unite(e *entry, key uint64) {
	spare := &entry{record: record{MAC: e.MAC}, key: key, ended: true, removed: true, stored: true}
	if !e.stored || key < e.key {
		t.forgetKey(e)
		spare.key, spare.stored, e.key, t.byKey[key] = e.key, e.stored, key, e
	}
	if spare.stored {
		t.byKey[spare.key], t.unsaved[spare] = spare, nil
	}
}

// hasSeenEndOf reports whether a record is of the session that has ended here.
func (e *entry) hasSeenEndOf(theirs, before *record) bool {
	if e.stored && before != nil {
		return theirs.Stamp == before.Stamp && (theirs.id() == before.id() || theirs.id() == e.former)
	}
	return theirs.id() != "" && theirs.id() == e.former && !theirs.Since.After(e.formerEnd)
}

// replace gives an entry another record, and keeps the indexes true.
func (t *Table) replace(e *entry, next *record, now time.Time) {
	ours := e.record
	if id := ours.id(); id != "" && id != next.id() {
		e.former, e.formerEnd, e.accounted, e.rhythm = id, now, time.Time{}, rhythm{}
	}
	if next.Stamp != ours.Stamp && next.Owner != t.peers.self {
		t.supersede(e, now)
	}
	e.record = *next
	e.Origin, e.ended, e.bystander, e.stored, e.relayed = ours.Origin, false, false, true, now
	t.attach(e, next.Origin)
	next.Origin = e.Origin
	t.moveAddresses(e, ours.Addresses)
	if !e.Silent {
		e.nas.heard = later(e.nas.heard, now.Add(t.heardLag()))
	}
	t.expiries.Set(e, t.expiry(e))
}

// adoptEnd follows a session that another node has seen end, unless a new one has begun here.
func (t *Table) adoptEnd(e *entry, now time.Time) {
	before, differs := t.unsaved[e]
	e.stored = false
	switch {
	case e.ended:
		if delete(t.unsaved, e); e.removed {
			t.forgetKey(e)
		}
	case differs && (before == nil || e.Stamp != before.Stamp || e.id() != before.id() && before.id() != ""):
		t.unsaved[e] = nil
	default:
		t.end(e, now)
	}
}
