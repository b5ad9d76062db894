// Package webhook posts the store's events to the site's receivers, signed and
// in order. Each receiver reads the log at its own pace, so a dead one delays
// nobody, and keeps its place over a restart, or a change of leader, so an event may
// come twice.
package webhook

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	actor = "webhook"
	// saveInterval bounds both the writes that a receiver causes and what a crash repeats.
	saveInterval = time.Second
	saveTimeout  = 2 * time.Second
)

// Config is what a Sender needs.
type Config struct {
	Store *store.Store
	Log   *slog.Logger
	Now   func() time.Time
	// FirstWait is the pause before the first retry, which then doubles. The default is a second.
	FirstWait time.Duration
}

// Sender delivers events. Goroutines may share it.
type Sender struct {
	config Config

	mu      sync.Mutex
	targets []Target
	// term is nil unless Run runs.
	term context.Context
	stop func()

	delivered, retries, dropped atomic.Uint64
}

// Stats count deliveries since New.
type Stats struct {
	// Dropped events were refused, ran out of attempts, or left the log before their turn.
	Delivered, Retries, Dropped uint64
}

// New returns a Sender with no targets.
func New(config Config) *Sender {
	config.FirstWait = cmp.Or(config.FirstWait, time.Second)
	return &Sender{config: config, stop: func() {}}
}

// Stats returns the counters.
func (s *Sender) Stats() Stats {
	return Stats{Delivered: s.delivered.Load(), Retries: s.retries.Load(), Dropped: s.dropped.Load()}
}

// Set replaces the targets. One that is new gets the events from now on.
func (s *Sender) Set(targets []Target) {
	for _, t := range targets {
		// After a failure, whoever delivers finds the place.
		_, _ = s.place(context.Background(), &t)
	}
	s.change(func() { s.targets = targets })
}

// Run delivers while this node leads, until ctx ends, and then saves the targets' places.
func (s *Sender) Run(ctx context.Context) {
	// It fails only when the store is closed.
	_ = s.config.Store.Lead(ctx, func(term context.Context) error {
		s.change(func() { s.term = term })
		<-term.Done()
		s.change(func() { s.term = nil })
		return nil
	})
}

// change stops the deliveries for an edit, and starts them anew.
func (s *Sender) change(edit func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stop()
	if edit(); s.term == nil {
		return
	}
	ctx, cancel := context.WithCancel(s.term)
	var running sync.WaitGroup
	s.stop = func() { cancel(); running.Wait() }
	for _, t := range s.targets {
		running.Go(func() {
			after, err := s.place(ctx, &t)
			for ; err != nil; after, err = s.place(ctx, &t) {
				if ctx.Err() != nil {
					return
				}
				s.config.Log.Warn("a webhook cannot read the log yet", "webhook", t.name, "error", err)
				_ = agenda.Sleep(ctx, time.Minute)
			}
			s.follow(ctx, &t, after)
		})
	}
}

// place returns the last event that a target has dealt with.
func (s *Sender) place(ctx context.Context, t *Target) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, saveTimeout)
	defer cancel()
	after, err := s.config.Store.Cursor(ctx, t.cursor())
	if !errors.Is(err, store.ErrNotFound) {
		return after, err
	}
	bounds, err := s.config.Store.Bounds(ctx)
	if err == nil {
		_ = s.save(ctx, t, bounds.Head)
	}
	return bounds.Head, err
}

func (s *Sender) follow(ctx context.Context, t *Target, after int64) {
	defer t.client.CloseIdleConnections()
	note, stop := s.keepPlace(ctx, t)
	defer func() { stop(); _ = s.save(ctx, t, after) }()
	for {
		err := s.config.Store.Follow(ctx, after, func(e store.Event) error {
			if len(t.kinds) == 0 || slices.Contains(t.kinds, e.Kind) {
				if err := s.deliver(ctx, t, e); err != nil {
					return err
				}
			}
			after = e.Seq
			note(after)
			return nil
		})
		if ctx.Err() != nil || errors.Is(err, store.ErrClosed) || errors.Is(err, store.ErrNotLeader) {
			return
		}
		s.config.Log.Warn("a webhook lost its place in the log", "webhook", t.name, "error", err)
		if gap, ok := errors.AsType[*store.GapError](err); ok {
			s.dropped.Add(uint64(max(gap.Pruned-after, 0)))
			after = min(max(after, gap.Pruned), gap.Head)
		} else if agenda.Sleep(ctx, time.Minute) != nil {
			return
		}
	}
}

// keepPlace stores each place that is noted within saveInterval, even if no event follows it.
func (s *Sender) keepPlace(ctx context.Context, t *Target) (note func(after int64), stop func()) {
	var place atomic.Int64
	moved := agenda.NewBell()
	ctx, cancel := context.WithCancel(ctx)
	var saving sync.WaitGroup
	saving.Go(func() {
		var saved int64
		moved.Loop(ctx, func() time.Duration {
			for after := place.Load(); after != saved && ctx.Err() == nil; after = place.Load() {
				if s.save(ctx, t, after) == nil {
					saved = after
				}
				_ = agenda.Sleep(ctx, saveInterval)
			}
			return time.Hour
		})
	})
	return func(after int64) { place.Store(after); moved.Ring() }, func() { cancel(); saving.Wait() }
}

// save stores a place. If it fails, a restart only repeats some events, and the store has logged why.
func (s *Sender) save(ctx context.Context, t *Target, after int64) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), saveTimeout)
	defer cancel()
	return s.config.Store.Write(ctx, actor, func(tx *store.Tx) error {
		tx.PutCursor(t.cursor(), after)
		return nil
	})
}
