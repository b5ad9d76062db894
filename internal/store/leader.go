package store

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

// A term is one node's unbroken time as the leader.
type term struct {
	number int64
	// ctx carries the term, and ends with it.
	ctx context.Context
	end context.CancelFunc
	// renewed is when the last report that the database confirmed was sent.
	renewed atomic.Pointer[time.Time]
}

type termKey struct{}

func termOf(ctx context.Context) *term {
	t, _ := ctx.Value(termKey{}).(*term)
	return t
}

// holds ends a term whose lease has run out, so that it cannot hold again.
func (t *term) holds() bool {
	if elapsed(*t.renewed.Load()) >= leaseTime {
		t.end()
	}
	return t.ctx.Err() == nil
}

// Leads reports whether the term in which ctx was made still holds. A process that
// wakes from a pause runs on before its contexts end, so the leader asks this
// before each act outside the database. It is true for a context of no term.
func Leads(ctx context.Context) bool {
	t := termOf(ctx)
	return t == nil || t.holds()
}

// An election is this node's part in choosing the leader.
type election struct {
	id int64
	// changed tells the reporting goroutine that candidates or node has changed.
	changed signal

	mu sync.Mutex
	// candidates counts the calls of Lead, and working those that run their work.
	candidates, working int
	node                Node
	term                *term
	// won is closed, and replaced, when a term begins.
	won chan struct{}
}

// current returns the term that holds, or nil.
func (e *election) current() *term {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.term == nil || !e.term.holds() {
		return nil
	}
	return e.term
}

func (e *election) count(counter *int, by int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	*counter += by
	e.changed.raise()
}

func (e *election) begin(ctx context.Context, number int64, renewed time.Time) *term {
	t := &term{number: number}
	t.renewed.Store(&renewed)
	t.ctx, t.end = context.WithCancel(context.WithValue(ctx, termKey{}, t))
	e.mu.Lock()
	defer e.mu.Unlock()
	e.term = t
	close(e.won)
	e.won = make(chan struct{})
	return t
}

// Leading reports whether this node leads. With SQLite it always does.
func (s *Store) Leading() bool { return !s.postgres || s.election.current() != nil }

// Lead stands for election until ctx ends, and then returns nil. It calls work once
// in each term that this node wins, after a catch-up, with a context that ends
// with the term. A write under that context fails with ErrNotLeader once the term
// is over. Calls of Lead on one store share its terms.
//
// If work fails while its term holds, Lead returns that error. But ErrUnavailable
// only ends the term.
func (s *Store) Lead(ctx context.Context, work func(context.Context) error) error {
	if !s.postgres {
		if err := work(ctx); err != nil && ctx.Err() == nil {
			return err
		}
		<-ctx.Done()
		return nil
	}
	e := &s.election
	e.count(&e.candidates, 1)
	defer e.count(&e.candidates, -1)
	for ctx.Err() == nil {
		e.mu.Lock()
		won := e.won
		e.mu.Unlock()
		if t := e.current(); t != nil {
			if err := s.serve(ctx, t, work); err != nil {
				return err
			}
			continue
		}
		select {
		case <-won:
		case <-ctx.Done():
		case <-s.life.Done():
			return ErrClosed
		}
	}
	return nil
}

// serve runs work, and returns when the term or ctx ends or work fails.
func (s *Store) serve(ctx context.Context, t *term, work func(context.Context) error) error {
	s.election.count(&s.election.working, 1)
	defer s.election.count(&s.election.working, -1)
	ctx, cancel := context.WithCancel(context.WithValue(ctx, termKey{}, t))
	defer cancel()
	defer context.AfterFunc(t.ctx, cancel)()
	for s.CatchUp(ctx) != nil {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(retryInterval):
		}
	}
	if t.holds() {
		err := work(ctx)
		if errors.Is(err, ErrNotLeader) || errors.Is(err, ErrUnavailable) {
			// Whoever wins the next term starts the work again.
			select {
			case <-ctx.Done():
			case <-time.After(time.Second):
			}
			t.end()
		} else if err != nil && ctx.Err() == nil && t.holds() {
			return err
		}
	}
	<-ctx.Done()
	return nil
}
