package store

import (
	"context"
	"sync/atomic"
	"time"
)

const (
	// A process that misses its pulses for longPause was stopped or suspended.
	pulseInterval = 250 * time.Millisecond
	longPause     = 2 * time.Second
)

// elapsed is time.Since that also counts a suspension of the machine, which only
// the wall clock sees. Setting that clock forward looks like one, which is safe.
func elapsed(since time.Time) time.Duration {
	now := time.Now()
	return max(now.Sub(since), now.Round(0).Sub(since))
}

// pauses notices that the process did not run for a while.
type pauses struct {
	pulse atomic.Pointer[pulse]
	// woke is when the last pause was noticed.
	woke atomic.Pointer[time.Time]
}

// A pulse is a time at which the process was running and had no pause to make up for.
type pulse struct {
	at time.Time
	// next is closed by the next pulse.
	next chan struct{}
}

func (p *pauses) beat() {
	if last := p.pulse.Swap(&pulse{time.Now(), make(chan struct{})}); last != nil {
		close(last.next)
	}
}

// since reports whether the process was paused after a time.
func (p *pauses) since(began time.Time) bool {
	last := p.pulse.Load()
	if woke := p.woke.Load(); woke != nil && woke.After(last.at) {
		return woke.After(began) // The pulse is old only because of the catch-up.
	} else if woke != nil && woke.After(began) {
		return true
	}
	return elapsed(last.at) > longPause
}

// AfterPause returns at once, unless the process has just woken from a pause. Then
// it waits until the node has caught up, or has found that it cannot.
func (s *Store) AfterPause(ctx context.Context) {
	if !s.postgres {
		return
	}
	if last := s.pauses.pulse.Load(); elapsed(last.at) > longPause {
		select {
		case <-last.next:
		case <-ctx.Done():
		case <-s.life.Done():
		}
	}
}

// makeUpForPause repeats a catch-up that was so slow that it may hide another pause.
func (s *Store) makeUpForPause() {
	for range 2 {
		began := time.Now()
		s.pauses.woke.Store(&began)
		// Even a database that was down before the pause is asked.
		reached, err := s.pollNow(s.life)
		if err != nil || s.awaitSubscriptions(s.life, reached, everySubscription) != nil || elapsed(began) < longPause {
			return
		}
	}
}

func (s *Store) watchForPauses() {
	for s.sleep(pulseInterval) {
		if gap := elapsed(s.pauses.pulse.Load().at); gap > longPause {
			s.log.Warn("this node was paused, and catches up before it answers", "for", gap.Round(time.Second))
			s.makeUpForPause()
		}
		s.pauses.beat()
	}
}
