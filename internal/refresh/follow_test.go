package refresh

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
)

// follower is a second node, which runs no fetches.
type follower struct {
	*Files
	db      *store.Store
	changes atomic.Int32
}

func withFollower(t *testing.T) (*rig, *follower) {
	t.Parallel()
	place := storetest.Postgres(t)
	r, f := newRigOn(t, storetest.Open(t, place)), &follower{db: storetest.Open(t, place)}
	var err error
	f.Files, err = New(Config{Store: f.db, Settings: r.newSettings(), Now: r.time, Changed: func(Model) { f.changes.Add(1) }}, &store.Snapshot{})
	r.must(err)
	t.Cleanup(f.Follow())
	return r, f
}

func (f *follower) lamp(r *rig) Model {
	r.must(f.db.CatchUp(r.t.Context()))
	m, _ := f.Get(r.lamp)
	return m
}

func TestAFollowerHasTheLeadersModels(t *testing.T) {
	r, f := withFollower(t)
	narrow, wide := ports(443), ports(443, 22)
	r.offer(narrow)
	first := f.lamp(r)
	r.expect(first, narrow)
	r.offer(narrow)
	if again := f.lamp(r); again.Enforced != first.Enforced || !again.Checked.After(first.Checked) || f.changes.Load() != 1 {
		t.Errorf("a refresh that found the same file made %d changes of %+v", f.changes.Load(), again)
	}
	r.offer(wide)
	r.expect(f.lamp(r), narrow, ReasonWider)
	r.expect(r.rule(f.Approve, ""), wide)
	r.expect(r.rule(f.Rollback, ""), narrow)
	// The leader may not have heard yet, and must not undo either.
	r.expect(r.offer(wide), narrow)
	if m := f.lamp(r); !m.Held || m.Waiting != nil {
		t.Errorf("got %+v", m)
	}

	flood := parseURL("https://flood.example/1.json")
	f.Want(flood, false)
	f.Release(flood)
	r.Release(r.lamp)
	r.pass(2 * maxKeep)
	r.until("the follower to forget", func() bool { return f.Stats().Models == 0 })
}

func TestAStaleDecisionIsRefused(t *testing.T) {
	r, f := withFollower(t)
	narrow, wide, wider := ports(443), ports(443, 22), ports(443, 22, 23)
	r.offer(narrow)
	r.offer(wide)
	f.lamp(r)
	// This holds the feed back, as if the decision had got there first.
	e := f.lockEntry(r.lamp)
	r.offer(wider)
	next := e.state
	next.advance(next.waiting.Version)
	next.hold(nil)
	err := f.commit(t.Context(), "ann", e, next, func(*store.Tx) {})
	if e.writing.Unlock(); !errors.Is(err, store.ErrConflict) {
		t.Fatalf("got %v", err)
	}
	r.expect(f.lamp(r), narrow, ReasonWider)

	// An approval with no hash is not made again for another version.
	_, err = f.decide(t.Context(), Ruling{Actor: "ann", URL: r.lamp}, store.Approve, func(s *state, _ string) (*Version, error) {
		if s.waiting.Hash == wider.hash() {
			r.offer(ports(443, 22, 23, 25))
		}
		return s.waiting.Version, nil
	})
	if !errors.Is(err, ErrOtherVersion) {
		t.Errorf("got %v", err)
	}
}

func TestADeposedLeadersResultIsFenced(t *testing.T) {
	r, f := withFollower(t)
	narrow := ports(443)
	r.offer(ports(443, 22))
	f.lamp(r)
	var over context.Context
	r.stop()
	ctx, resign := context.WithCancel(t.Context())
	r.must(f.db.Lead(ctx, func(term context.Context) error { over = context.WithoutCancel(term); resign(); return nil }))
	r.restart()
	r.until("the take-over", r.db.Leading)

	r.publish(lampURL, narrow, r.signer)
	r.clock.Add(int64(pastValidity))
	result := f.perform(over, job{entry: f.entries[r.lamp], settings: f.settings})
	if !errors.Is(result.err, store.ErrNotLeader) {
		t.Errorf("got %+v", result)
	}
	r.expect(f.lamp(r), ports(443, 22))
}

func TestRefreshesGoOnAfterTheClockIsSetBack(t *testing.T) {
	r := newRig(t)
	const ahead = 60 * 24 * time.Hour
	r.offer(ports(443, 22))
	r.pass(ahead)
	r.publish(lampURL, ports(443), r.signer)
	r.pass(-ahead)
	r.until("the jump to be seen", func() bool { return r.pass(0).NextRefresh.Sub(r.time()) < ahead/2 })
	r.expect(r.pass(pastValidity), ports(443))
}
