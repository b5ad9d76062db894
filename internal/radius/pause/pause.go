// Package pause keeps a node that was stopped or suspended from answering until it
// has caught up. The store's own AfterPause does not cover what is derived from it.
package pause

import (
	"context"
	"sync/atomic"
	"time"
)

const (
	pulseInterval = 250 * time.Millisecond
	// A shorter pause leaves a node no further behind than a busy one may be.
	longPause = 2 * time.Second
	// drainTime is for reading, and dropping, what has piled up at the sockets.
	drainTime = 100 * time.Millisecond
)

// Watch notices pauses. Goroutines may share it, and a nil one is always awake.
type Watch struct{ last atomic.Pointer[pulse] }

type pulse struct {
	at    time.Time
	spell int
	// next is closed by the next pulse.
	next chan struct{}
}

// New returns a Watch that is not awake until Run has caught up once.
func New() *Watch {
	w := &Watch{}
	w.last.Store(&pulse{next: make(chan struct{})})
	return w
}

// isLong goes by the wall clock too, which alone counts a suspension of the machine.
func isLong(since time.Time) bool {
	now := time.Now()
	return max(now.Sub(since), now.Round(0).Sub(since)) > longPause
}

// Awake reports whether the node may answer. spell changes with each pause.
func (w *Watch) Awake() (spell int, isAwake bool) {
	if w == nil {
		return 0, true
	}
	last := w.last.Load()
	return last.spell, !isLong(last.at)
}

// Wait returns once the node may answer, or ctx ends.
func (w *Watch) Wait(ctx context.Context) {
	if w == nil {
		return
	}
	// A pause may have come just before a pulse, which is then old itself.
	for last := w.last.Load(); isLong(last.at) && ctx.Err() == nil; last = w.last.Load() {
		select {
		case <-last.next:
		case <-ctx.Done():
		}
	}
}

// Run calls catchUp after each pause, until ctx ends. Whether that succeeds or not the
// node then answers, since old memory is better than no network.
func (w *Watch) Run(ctx context.Context, catchUp func()) {
	ticker := time.NewTicker(pulseInterval)
	defer ticker.Stop()
	for ctx.Err() == nil {
		// The time is taken first, so that no pause falls between the check and the pulse.
		last := w.last.Load()
		next := &pulse{at: time.Now(), spell: last.spell, next: make(chan struct{})}
		if isLong(last.at) {
			// A slow catch-up may hide another pause.
			if catchUp(); isLong(next.at) {
				catchUp()
			}
			time.Sleep(drainTime)
			next.at, next.spell = time.Now(), last.spell+1
		}
		w.last.Store(next)
		close(last.next)
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
	}
}
