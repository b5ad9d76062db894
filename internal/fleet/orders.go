package fleet

import (
	"context"
	"crypto/rand"
	"strings"
	"time"

	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/store"
)

// order is the operator's last word on the rollout. Any node stores it, and
// whichever leads carries it out, once. Its JSON names are the format on disk.
type order struct {
	ID string `json:"id"`
	// Stop is zero in an order to resume, and Lifts is then the reason of the stop that the operator saw.
	Stop  store.Ruling `json:"stop"`
	Lifts string       `json:"lifts"`
}

// Stop lets only removals and quarantine go out until Resume. On a node that is
// alone, it holds even if the store then fails.
func (f *Fleet) Stop(ctx context.Context, actor, reason string) error {
	stop := store.Ruling{Actor: actor, Time: f.config.Now(), Reason: store.Clean(reason)}
	err := f.give(ctx, actor, order{Stop: stop}, store.Event{Kind: store.RolloutStopped, Message: withReason("stopped", reason)})
	if err != nil && !f.config.Store.Shared() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.stopped, f.changed = stop, true
		f.saver.Ring()
	}
	return err
}

// Resume accepts what has stopped or held the rollout, and tries failed switches again.
func (f *Fleet) Resume(ctx context.Context, actor, reason string) error {
	f.mu.RLock()
	resume := order{Lifts: f.stopped.Reason}
	f.mu.RUnlock()
	return f.give(ctx, actor, resume, store.Event{Kind: store.RolloutResumed, Message: withReason("resumed", reason)})
}

func withReason(act, reason string) string { return strings.TrimSuffix(act+": "+reason, ": ") }

func (f *Fleet) give(ctx context.Context, actor string, o order, e store.Event) error {
	f.saving.Lock()
	defer f.saving.Unlock()
	o.ID = rand.Text()
	// A caller that gives up must not leave an order stored and unknown here.
	err := f.config.Store.Write(context.WithoutCancel(ctx), actor, func(tx *store.Tx) error {
		tx.PutRecord(rolloutKind, orderKey, o)
		tx.Emit(e)
		return nil
	})
	if err == nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.obey(o)
	}
	return err
}

func (f *Fleet) obey(o order) {
	if o.ID == "" || o.ID == f.obeyed {
		return
	}
	switch f.obeyed = o.ID; {
	case !o.Stop.IsZero():
		f.stopped = o.Stop
	case f.stopped.Actor == identity.Actor && f.stopped.Reason != o.Lifts:
		// The brakes stopped it while the order was on its way, so nobody has accepted that.
	default:
		f.resume()
	}
	if f.running {
		f.changed = true
		f.saver.Ring()
		f.bell.Ring()
	}
}

func (f *Fleet) resume() {
	overCap := f.overCap
	if f.stopped, f.overCap = (store.Ruling{}), false; !f.running {
		return
	}
	if f.edition.outdated = false; overCap {
		f.accepted = f.revision
	}
	for _, u := range f.queue {
		if u.refusal != "" {
			u.mayRemove, u.refusal, f.hadListed = true, "", f.listsThings
		}
		// A leader that has just taken over goes by what the last one saw.
		failed := u.err != nil || u.checked.IsZero() && f.reports[u.key].Status.State == Failed
		if u.retryAt = (time.Time{}); u.excused != failed {
			u.excused = failed
			f.rememberSwitch(u)
		}
	}
}

// catchUp takes in a stop that another node has acknowledged. If the store is away, the lease soon ends.
func (f *Fleet) catchUp(ctx context.Context) {
	if feed := f.feed.Load(); feed != nil {
		_ = feed.CatchUp(ctx)
	}
}
