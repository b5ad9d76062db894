package refresh

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	// limitedWait and storeWait come before another try, after a limit or a failed write.
	limitedWait = 5 * time.Minute
	storeWait   = time.Minute
	// startGrace gives things the time to want their models after a start.
	startGrace = time.Hour
	// maxKeep is the longest that an unwanted model outlives its schedule.
	maxKeep = 90 * 24 * time.Hour
	// longestWait is the longest cache-validity, with its jitter.
	longestWait = 168 * time.Hour * 11 / 10
	// stepSize bounds the work done under the lock at one time.
	stepSize = 128
)

// Run fetches, refreshes and forgets, until ctx ends. Of several nodes only the
// leader runs it, once for each term.
func (f *Files) Run(ctx context.Context) {
	r := runner{Files: f}
	f.setRunning(true)
	defer f.setRunning(false)
	defer r.jobs.Wait()
	// A term begins as a start does, whatever the last one left undone.
	f.LookAgain()
	f.bell.Loop(ctx, func() time.Duration { return r.step(ctx) })
}

func (f *Files) setRunning(running bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.running = running
}

type runner struct {
	*Files
	jobs  sync.WaitGroup
	jumps agenda.Jumps
}

// schedule puts an entry on the agenda, unless a job that runs will do so.
func (f *Files) schedule(e *entry) {
	if e.busy {
		return
	}
	f.dequeue(e)
	e.limited = ""
	at := e.record.NextRefresh
	switch {
	case !e.wanted:
		at = f.keepUntil(e)
	case e.look || e.urgent || at.Sub(f.now()) > longestWait:
		// The last means that it was scheduled by a clock that was ahead.
		at = f.now()
	}
	f.due.Set(e, at)
	f.bell.Ring()
}

// keepUntil keeps an unwanted model for as long again as it was in use, so that
// one that a flood made goes soon. One with rejections is kept the longest.
func (f *Files) keepUntil(e *entry) time.Time {
	r := e.record
	var until time.Time
	if len(r.Rejected) > 0 {
		until = r.NextRefresh.Add(maxKeep)
	} else if e.known() {
		until = r.NextRefresh.Add(min(r.NextRefresh.Sub(r.FirstSeen), maxKeep))
	}
	if !r.FirstSeen.IsZero() && r.FirstSeen.Before(f.started) {
		until = later(until, f.started.Add(startGrace))
	}
	return until
}

func (r *runner) step(ctx context.Context) time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, jump := r.jumps.Look(r.now); jump < -time.Hour {
		r.common = pace{}
		r.lookAgain()
	}
	now, common := r.now(), perMinute(r.settings.NewURLsPerMinute)
	for range stepSize {
		e, isDue := r.due.Pop(now)
		if isDue && e.wanted {
			r.enqueue(e)
		} else if isDue {
			r.forget(ctx, e)
		}
		l, isAwake := r.wakings.Pop(r.now())
		if isAwake {
			r.serve(ctx, l, false)
		}
		hasTurn := r.line.Len() > 0 && !r.common.next(common).After(now)
		if hasTurn {
			first, _ := r.line.Front().Value.(*lane)
			r.serve(ctx, first, true)
		}
		if !isDue && !isAwake && !hasTurn {
			break
		}
	}
	wait := min(r.due.Until(now), r.wakings.Until(now))
	if r.line.Len() > 0 {
		wait = min(wait, r.common.next(common).Sub(now))
	}
	return wait
}

// serve starts a lane's next job, if it may. Taking that job wakes the lane again.
func (r *runner) serve(ctx context.Context, l *lane, hasTurn bool) {
	now := r.now()
	e := r.ready(l, now)
	if l.inLine != nil && (e == nil || hasTurn) {
		r.line.Remove(l.inLine)
		l.inLine = nil
	}
	if e == nil {
		return
	}
	if limit := r.numberLimit(e, !l.kind.isLook()); limit != "" {
		r.dequeue(e)
		r.park(ctx, e, limit)
		return
	}
	if l.kind.isPaced() {
		if !hasTurn {
			if l.inLine == nil {
				l.inLine = r.line.PushBack(l)
			}
			return
		}
		l.pace.spend(r.rateOf(l), now)
		r.common.spend(perMinute(r.settings.NewURLsPerMinute), now)
	}
	r.start(ctx, l, e)
}

func (r *runner) start(ctx context.Context, l *lane, e *entry) {
	j := job{entry: e, settings: r.settings, local: l.kind.isLook(), exempt: e.assigned}
	r.dequeue(e)
	l.running++
	e.busy, e.look, e.limited = true, false, ""
	if !j.local {
		e.tried, e.urgent = true, false
		r.counters.Refreshes++
		r.recount(e)
	}
	r.jobs.Go(func() {
		result := r.perform(ctx, j)
		r.mu.Lock()
		defer r.mu.Unlock()
		l.running--
		r.wake(l)
		e.busy, e.urgent = false, result.urgent
		r.schedule(e)
		switch {
		case !e.wanted || e.look || ctx.Err() != nil:
		case result.err != nil:
			r.log.Error("cannot store a refresh, so nothing changes", "url", e.url.String(), "error", result.err)
			e.look, e.urgent = j.local, !j.local
			r.due.Set(e, r.now().Add(storeWait))
		case result.limited != "" && !e.assigned:
			e.look = j.local
			r.park(ctx, e, result.limited)
		}
	})
}

// park puts off a URL that met a limit. That is an event once an hour at most.
func (r *runner) park(ctx context.Context, e *entry, limit string) {
	now := r.now()
	e.limited = limit
	r.due.Set(e, now.Add(jittered(limitedWait)))
	r.counters.Refusals++
	if now.Sub(r.warned) < time.Hour {
		return
	}
	r.warned = now
	r.log.Warn("a new MUD URL is not fetched", "url", e.url.String(), "cause", limit)
	r.jobs.Go(func() {
		r.logFailure(ctx, r.store.Write(ctx, self, func(tx *store.Tx) error {
			tx.Emit(store.Event{Kind: store.LimitReached, URL: e.url, Message: limit})
			return nil
		}))
	})
}

func (r *runner) forget(ctx context.Context, e *entry) {
	if r.keepUntil(e).After(r.now()) {
		r.schedule(e) // A decision has come since.
		return
	}
	// The removal is queued under the lock, so that it precedes all writes for
	// the URL if it returns. It must therefore not wait for room in the queue.
	if r.store.Stats().Queued > stepSize || !e.writing.TryLock() {
		r.due.Set(e, r.now().Add(storeWait))
		return
	}
	defer e.writing.Unlock()
	r.drop(e)
	if !e.isStored() {
		return
	}
	commit := r.store.Start(ctx, self, func(tx *store.Tx) error {
		r.restOnMemory(tx)
		tx.DeleteModel(e.url)
		if e.known() {
			tx.Emit(store.Event{Kind: store.ModelRemoved, URL: e.url, Message: "no thing has it any more"})
		}
		return nil
	})
	old := e.state
	r.jobs.Go(func() {
		err := commit.Wait()
		if r.logFailure(ctx, err); err != nil && !errors.Is(err, store.ErrUncertain) {
			r.unforget(old)
		}
	})
}

func (f *Files) logFailure(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil {
		f.log.Error("cannot write to the store", "error", err)
	}
}
