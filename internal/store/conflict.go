package store

import (
	"context"
	"database/sql"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"time"
)

// maxAttempts bounds Retry.
const maxAttempts = 20

// A basis is what a write rests on.
type basis struct {
	at     Position
	topics []Topic
}

// RestsOn makes the write fail with ErrConflict if, since at, another node has
// written a fact that this write puts or deletes, or any fact of the topics.
// Without it, the last write wins.
func (tx *Tx) RestsOn(at Position, topics ...Topic) {
	tx.bases = append(tx.bases, basis{at, slices.Clone(topics)})
}

// Retry runs attempt, which reads the subscriber's memory and makes a write that
// rests on at. After a conflict it catches up and runs attempt again. The caller
// must hold no lock that the subscriber needs.
func (sub *Subscription) Retry(ctx context.Context, attempt func(at Position) error) error {
	return retry(ctx, func(again bool) error {
		if again {
			if err := sub.CatchUp(ctx); err != nil {
				return err
			}
		}
		return attempt(sub.Position())
	})
}

// Retry is a subscription's, for an attempt that reads from the store itself.
func (s *Store) Retry(ctx context.Context, attempt func(at Position) error) error {
	return retry(ctx, func(bool) error {
		at, err := s.catchUp(ctx, func(*Subscription) bool { return false })
		if err != nil {
			return err
		}
		return attempt(at)
	})
}

func retry(ctx context.Context, attempt func(again bool) error) error {
	for n := 1; ; n++ {
		if err := attempt(n > 1); !errors.Is(err, ErrConflict) || n == maxAttempts {
			return err
		}
		// Nodes that keep meeting drift apart.
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(rand.N(time.Duration(n*n) * time.Millisecond)):
		}
	}
}

// refuseConflicts gives a refusal to each write whose basis has changed. The
// caller holds the log's lock.
func (s *Store) refuseConflicts(ctx context.Context, tx *sql.Tx, b bearing, head mark, group []*Commit) error {
	oldest := head.revision
	topics := map[Topic]bool{}
	for _, c := range group {
		for _, basis := range c.tx.bases {
			if basis.at.epoch != b.epoch {
				continue
			}
			oldest = min(oldest, basis.at.revision)
			for _, topic := range basis.topics {
				topics[topic] = true
			}
			for _, change := range c.tx.changes {
				topic, _ := change.subject()
				topics[topic] = true
			}
		}
	}
	v := sight{whole: true}
	var written keysWritten
	var err error
	if head != b.newest || oldest < head.revision {
		if v, err = s.look(ctx, tx, b); err != nil {
			return err
		}
	}
	if v.whole && oldest < head.revision {
		if written, err = foreignKeys(ctx, tx, b.writer, oldest, slices.Collect(maps.Keys(topics))); err != nil {
			return err
		}
	}
	for _, c := range group {
		for _, basis := range c.tx.bases {
			stale := !v.whole || basis.at.epoch != b.epoch || basis.at.revision < v.floor
			if c.refusal == nil && (stale || written.upset(basis, c.tx.changes)) {
				c.refusal = ErrConflict
			}
		}
	}
	return nil
}

func (w keysWritten) upset(b basis, changes []change) bool {
	for _, topic := range b.topics {
		for _, revision := range w[topic] {
			if revision > b.at.revision {
				return true
			}
		}
	}
	return len(w) > 0 && slices.ContainsFunc(changes, func(c change) bool {
		topic, key := c.subject()
		return w[topic][key] > b.at.revision
	})
}
