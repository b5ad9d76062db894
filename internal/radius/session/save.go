package session

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	recordKind store.RecordKind = "radius-session"

	saveInterval, lastSaveTimeout = 500 * time.Millisecond, 20 * time.Second
	// batchSize keeps an operator's write from waiting long behind sessions.
	batchSize = 500
	// sharedPart sessions make one write on a shared store, so that a conflict holds up few.
	sharedPart = 50
)

func (t *Table) load(ctx context.Context) error {
	records, err := store.Records[record](ctx, t.config.Store, recordKind)
	if err != nil {
		return err
	}
	for name, r := range records {
		key, err := parseKey(name)
		if err != nil {
			return err
		}
		if t.isShared {
			t.adopt(key, &r, t.opened)
			continue
		}
		r.Owner = t.peers.self
		r.doubtPromise()
		t.index(&entry{record: r, key: key, stored: true}, r.Origin)
	}
	return nil
}

func keyName(key uint64) string { return strconv.FormatUint(key, 16) }

func parseKey(name string) (uint64, error) {
	key, err := strconv.ParseUint(name, 16, 64)
	if err != nil {
		return 0, fmt.Errorf("%w: %q is no session's key", store.ErrDamaged, name)
	}
	return key, nil
}

// doubtPromise allows for a switch that acknowledged a change and never acted on it.
func (r *record) doubtPromise() {
	if r.Held.ID != "" && r.Told != r.Held.ID {
		r.Told = uncertain
	}
}

func (t *Table) keepSaved(ctx context.Context) {
	ticker := time.NewTicker(saveInterval)
	defer ticker.Stop()
	for wasFailing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if t.config.Rush.Wait() > 0 {
			continue
		}
		err := t.save(ctx)
		if err != nil && !wasFailing && ctx.Err() == nil {
			t.config.Log.Warn("RADIUS sessions are kept in memory until the store is back", "error", err)
		}
		wasFailing = err != nil
	}
}

// saving is a session on its way to the store. One that is to be deleted has a nil next.
type saving struct {
	*entry
	before, next *record
}

// save stores all that differs.
func (t *Table) save(ctx context.Context) error {
	// Once a session is gone from the store, no restart would take its addresses away.
	t.withdrawOwed()
	for {
		count, err := t.saveBatch(ctx)
		if errors.Is(err, store.ErrConflict) {
			err = t.feed.CatchUp(ctx)
		}
		if err != nil || count < batchSize {
			return err
		}
	}
}

// saveBatch returns a conflict only if there was no other error.
func (t *Table) saveBatch(ctx context.Context) (count int, err error) {
	t.storing.Lock()
	defer t.storing.Unlock()
	at, size := t.feed.Position(), batchSize
	if t.isShared {
		size = sharedPart
	}
	sessions, events := t.takeBatch()
	parts := slices.Collect(slices.Chunk(sessions, size))
	commits := make([]*store.Commit, len(parts))
	for i, part := range parts {
		commits[i] = t.config.Store.Start(ctx, identity.Actor, func(tx *store.Tx) error {
			tx.RestsOn(at)
			for _, s := range part {
				if key := keyName(s.key); s.next != nil {
					tx.PutRecord(recordKind, key, s.next)
				} else {
					tx.DeleteRecord(recordKind, key)
				}
			}
			return nil
		})
	}
	failure := t.saveEvents(ctx, events)
	for i, part := range parts {
		partErr := commits[i].Wait()
		if t.settle(part, partErr); errors.Is(partErr, store.ErrConflict) {
			err = partErr
		} else {
			failure = cmp.Or(failure, partErr)
		}
	}
	return len(sessions), cmp.Or(failure, err)
}

func (t *Table) takeBatch() (sessions []saving, events []store.Event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.now()
	for len(sessions) < batchSize && len(t.unsaved) > 0 {
		if len(t.turns) == 0 {
			// In the order of their keys, a batch touches few of the store's pages.
			t.turns = slices.SortedFunc(maps.Keys(t.unsaved), func(a, b *entry) int { return cmp.Compare(a.key, b.key) })
		}
		e := t.turns[0]
		t.turns[0], t.turns = nil, t.turns[1:]
		before, isUnsaved := t.unsaved[e]
		if !isUnsaved {
			continue
		}
		delete(t.unsaved, e)
		s := saving{entry: e, before: before}
		if e.stored = !e.ended && !e.bystander; e.stored {
			s.next, e.sent, e.nas.sent = t.recordOf(e), now, now
		}
		sessions = append(sessions, s)
	}
	events, t.events, t.saving = t.events, nil, len(sessions)
	return sessions, events
}

func (t *Table) recordOf(e *entry) *record {
	r := e.record
	switch {
	case !t.isShared:
		r.GrantedAt, r.Stamp, r.Fresh, r.Change = time.Time{}, 0, false, nil
	case e.Owner != t.peers.self:
	case e.change.State == Failed, e.change.State == Acknowledged:
		r.Change = new(storedChange(e.change))
	default:
		r.Change = nil
	}
	return &r
}

func (t *Table) saveEvents(ctx context.Context, events []store.Event) error {
	err := t.config.Store.Write(ctx, identity.Actor, func(tx *store.Tx) error {
		for _, event := range events {
			tx.Emit(event)
		}
		return nil
	})
	if err != nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.events = append(events, t.events...)
	}
	return err
}

// settle takes back a part that failed, of which the store may hold anything.
func (t *Table) settle(part []saving, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.saving -= len(part)
	for _, s := range part {
		if err != nil {
			t.unsaved[s.entry], s.stored = s.before, true
			if t.isShared {
				t.byKey[s.key] = s.entry
			}
		} else if s.removed && !s.stored {
			t.forgetKey(s.entry)
		}
	}
}
