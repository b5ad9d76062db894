package store

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const followPage = 500

// Bounds says which events the log holds: those after Pruned, up to Head.
type Bounds struct{ Pruned, Head int64 }

// GapError says that a follower cannot go on from where it is: retention has
// passed it, or its number is from another store.
type GapError struct {
	After int64
	Bounds
}

func (e *GapError) Error() string {
	if e.After > e.Head {
		return fmt.Sprintf("the log ends at event %d, so event %d is from another store, or from before a restore", e.Head, e.After)
	}
	return fmt.Sprintf("events %d to %d are no longer kept; the log goes on after %d", e.After+1, e.Pruned, e.Pruned)
}

// Bounds returns the log's present bounds. Following after Head gives only new
// events, and after Pruned all that are kept.
func (s *Store) Bounds(ctx context.Context) (b Bounds, err error) {
	err = s.read(ctx, func(ctx context.Context) error {
		return s.readers.QueryRowContext(ctx, `SELECT pruned, newest FROM log_bounds`).Scan(&b.Pruned, &b.Head)
	})
	return b, err
}

// Follow calls each for every event after a sequence number, once and in order,
// and waits for more. It holds nothing while each runs, so a slow follower delays
// nobody, and it outlasts an outage of the database.
//
// It ends with each's error, the context's, ErrClosed or a *GapError.
func (s *Store) Follow(ctx context.Context, after int64, each func(Event) error) error {
	for after = max(after, 0); ; {
		// Taken before reading, so that no commit falls between.
		grown := *s.grown.Load()
		events, err := s.next(ctx, after)
		if err != nil && !errors.Is(err, ErrUnavailable) {
			return err
		}
		for _, e := range events {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := each(e); err != nil {
				return err
			}
			after = e.Seq
		}
		if len(events) == followPage {
			continue
		}
		var poll <-chan time.Time
		if err != nil {
			poll = time.After(pollInterval)
		}
		select {
		case <-grown:
		case <-poll:
		case <-ctx.Done():
			return ctx.Err()
		case <-s.life.Done():
			return ErrClosed
		}
	}
}

func (s *Store) wakeFollowers() { close(*s.grown.Swap(new(make(chan struct{})))) }

// next returns the events that directly follow after.
func (s *Store) next(ctx context.Context, after int64) ([]Event, error) {
	events, err := s.Events(ctx, Query{After: after, Limit: followPage})
	if err != nil {
		return nil, err
	}
	if len(events) > 0 && events[0].Seq == after+1 {
		return events, nil
	}
	bounds, err := s.Bounds(ctx)
	switch {
	case err != nil:
		return nil, err
	case after < bounds.Pruned || after > bounds.Head:
		return nil, &GapError{After: after, Bounds: bounds}
	case len(events) > 0:
		// Somebody deleted events by hand.
		return nil, &GapError{After: after, Bounds: Bounds{Pruned: events[0].Seq - 1, Head: bounds.Head}}
	}
	return nil, nil
}
