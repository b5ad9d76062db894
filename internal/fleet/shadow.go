package fleet

import (
	"context"
	"time"

	"github.com/mudroom/mudroom/internal/store"
)

// reportedWithin is how long a follower expects the leader to take up a change, a take-over included.
const reportedWithin = 15 * time.Second

// Shadow follows what other nodes store, until ctx ends. Whenever Run is not
// running it compiles too, so that this node can answer for things and take over.
func (f *Fleet) Shadow(ctx context.Context) {
	if !f.config.Store.Shared() {
		return
	}
	feed := f.config.Store.Subscribe(f.takeChanges, rolloutKind.Topic(), switchKind.Topic())
	defer feed.Close()
	f.feed.Store(feed)
	defer f.feed.Store(nil)
	f.shadower.Loop(ctx, func() time.Duration {
		// While the store is away, the last reports stand.
		if f.reread(ctx) == nil {
			_ = f.saveLeftEvents(ctx) // They stay for the next time.
		}
		return f.shadowStep()
	})
}

// follows reports whether the switches are another node's to serve.
func (f *Fleet) follows() bool { return !f.running && f.config.Store.Shared() }

func (f *Fleet) takeChanges(ctx context.Context, c *store.Changes) error {
	records, _, err := store.ChangedRecords[switchRecord](c, switchKind)
	if err != nil {
		return err
	}
	orders, _, err := store.ChangedRecords[struct{}](c, rolloutKind)
	if err != nil {
		return err
	}
	f.saving.Lock()
	defer f.saving.Unlock()
	if len(orders) > 0 || c.All {
		// They are read anew, since this node may have given a later order.
		if err := f.rereadRollout(ctx); err != nil {
			return err
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	// A leader's memory is ahead of the store, and is replaced when it steps down.
	if !f.running {
		f.takeReports(records, c.All)
		f.shadower.Ring()
	}
	return nil
}

func (f *Fleet) rereadRollout(ctx context.Context) error {
	whole, last, err := f.readRollout(ctx)
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.running {
		f.takeRollout(whole)
	}
	f.obey(last)
	return nil
}

// reread reads all records at the start, and after this node has led.
func (f *Fleet) reread(ctx context.Context) error {
	f.saving.Lock()
	defer f.saving.Unlock()
	f.mu.RLock()
	unread := f.unread
	f.mu.RUnlock()
	if !unread {
		return nil
	}
	records, err := store.Records[switchRecord](ctx, f.config.Store, switchKind)
	if err == nil {
		err = f.rereadRollout(ctx)
	}
	if err == nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.takeReports(records, true)
	}
	return err
}

// shadowStep returns how long to wait if nothing happens.
func (f *Fleet) shadowStep() time.Duration {
	f.stepping.Lock()
	defer f.stepping.Unlock()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.running {
		return time.Hour
	}
	f.takeInbox()
	f.reviewEdition()
	f.compileDue()
	for _, u := range f.queue {
		u.shadow(f.reports[u.key].Status)
	}
	if len(f.units) == 0 && !f.unread {
		return time.Hour
	}
	return 500 * time.Millisecond
}

func (u *unit) noteWanted(next *holding) {
	if u.wanted != nil && u.wanted.digest != next.digest {
		u.earlier, u.outdated = u.wanted, time.Now()
	}
}

// shadow finds what the leader says the switch holds among what was compiled here.
func (u *unit) shadow(s status) {
	u.checked, u.updated, u.unbound, u.urgent, u.drifted = s.Checked, s.Updated, s.Unbound, false, true
	for _, h := range [...]*holding{u.wanted, u.relief, u.held, u.earlier} {
		if h == nil || h.digest != s.Held {
			continue
		}
		if h != u.held {
			u.held, u.relief = h, nil
		}
		if u.drifted = s.Doubted; h == u.wanted {
			u.earlier = nil
		}
		return
	}
}

// reportedState is the leader's, unless this node knows of a change that it has not reported yet.
func (f *Fleet) reportedState(u *unit) (state State, reason string) {
	s := f.reports[u.key].Status
	ahead := u.wanted == nil || u.stale || u.pressed || u.behind() && (s.Held == u.wanted.digest && !s.Doubted || time.Since(u.outdated) < reportedWithin)
	if s.State == "" || s.State == InStep && ahead {
		return Updating, ""
	}
	return s.State, s.Reason
}
