package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"
)

// Subscription keeps one owner of facts in step with the other nodes.
type Subscription struct {
	store  *Store
	topics []Topic
	take   func(context.Context, *Changes) error
	wake   signal
	stop   context.CancelFunc
	done   chan struct{}

	// The feed's lock guards these.
	at      Position
	failure error
}

// Subscribe calls take, one call at a time, with what other nodes write to the
// topics. It starts from where the store was at Open, so nothing falls between a
// load and a later Subscribe, and take may be given what that load already had.
//
// After an error, take is called again. It must not wait for CatchUp or Retry.
// With SQLite it is never called.
func (s *Store) Subscribe(take func(context.Context, *Changes) error, topics ...Topic) *Subscription {
	sub := &Subscription{store: s, topics: topics, take: take}
	if !s.postgres {
		return sub
	}
	ctx, stop := context.WithCancel(s.life)
	sub.wake, sub.stop, sub.done = newSignal(), stop, make(chan struct{})
	s.feed.mu.Lock()
	defer s.feed.mu.Unlock()
	sub.at = s.feed.opened
	s.feed.subscriptions[sub] = struct{}{}
	s.feed.stir()
	go sub.run(ctx)
	return sub
}

// Close ends the subscription, and waits for a call of take that has begun.
func (sub *Subscription) Close() {
	if sub.store.postgres {
		sub.stop()
		<-sub.done
	}
}

// Position returns how far the subscriber has got. A write may rest on it if it
// was taken before the facts in memory were read.
func (sub *Subscription) Position() Position {
	if !sub.store.postgres {
		return Position{}
	}
	sub.store.feed.mu.Lock()
	defer sub.store.feed.mu.Unlock()
	return sub.at
}

// CatchUp is the store's, for this subscription alone.
func (sub *Subscription) CatchUp(ctx context.Context) error {
	_, err := sub.store.catchUp(ctx, func(other *Subscription) bool { return other == sub })
	return err
}

// Behind returns nil, or why this node cannot take in another's change though the
// database answers. Such a node does not lead.
func (s *Store) Behind() error {
	if !s.postgres {
		return nil
	}
	s.feed.mu.Lock()
	defer s.feed.mu.Unlock()
	for sub := range s.feed.subscriptions {
		if sub.failure != nil && !errors.Is(sub.failure, ErrUnavailable) {
			return fmt.Errorf("this node cannot take in the other nodes' changes: %w", sub.failure)
		}
	}
	return nil
}

func (sub *Subscription) run(ctx context.Context) {
	s, f := sub.store, sub.store.feed
	defer func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.subscriptions, sub)
		f.stir()
		close(sub.done)
	}()
	for {
		select {
		case <-ctx.Done():
			return
		case <-sub.wake:
		}
		f.mu.Lock()
		from, owed := sub.at, f.owes(sub)
		f.mu.Unlock()
		if !owed {
			continue
		}
		changes, reached, err := s.changesSince(ctx, from, sub.topics)
		if err == nil && changes != nil {
			err = sub.take(ctx, changes)
		}
		if ctx.Err() != nil {
			return
		}
		f.mu.Lock()
		first := err != nil && sub.failure == nil
		if sub.failure = err; err == nil {
			sub.at = reached
		}
		f.stir()
		f.mu.Unlock()
		if first && !errors.Is(err, ErrUnavailable) {
			s.log.Error("cannot take in the other nodes' changes", "topics", sub.topics, "error", err)
		}
		if err != nil {
			select {
			case <-ctx.Done():
			case <-time.After(retryInterval):
			}
		}
	}
}

// changesSince returns nil if there is nothing to take in.
func (s *Store) changesSince(ctx context.Context, from Position, topics []Topic) (c *Changes, reached Position, err error) {
	b := s.feed.present()
	err = s.view(ctx, func(ctx context.Context, tx *sql.Tx) error {
		c, reached = nil, from
		v, err := s.look(ctx, tx, b)
		if err != nil || !v.whole {
			return err
		}
		reached = Position{b.epoch, v.head.revision}
		if from.epoch != b.epoch || from.revision < v.floor {
			c, err = readAll(ctx, tx, topics)
			return err
		}
		written, err := foreignKeys(ctx, tx, b.writer, from.revision, topics)
		if err == nil && len(written) > 0 {
			c, err = readWritten(ctx, tx, written)
		}
		return err
	})
	return c, reached, err
}
