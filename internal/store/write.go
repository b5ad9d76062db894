package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/mudroom/mudroom/mudurl"
)

const (
	// maxQueued writes may wait before Start blocks.
	maxQueued = 8192
	// A commit takes on no further write once it has maxGroupRows.
	maxGroupRows = 2000
	// commitTimeout bounds a transaction on a server that does not answer.
	commitTimeout = 30 * time.Second
)

// Write makes the changes that build asks for, as one transaction by actor, and
// returns once they are on disk. build runs once, at once, in the caller's
// goroutine; if it fails, nothing is written.
//
// After any error but ErrUncertain, nothing was written. So that this holds, ctx
// cancels a write only while it waits for its turn.
func (s *Store) Write(ctx context.Context, actor string, build func(*Tx) error) error {
	return s.Start(ctx, actor, build).Wait()
}

// Start is Write without the wait. Writes are made in the order of their Start,
// so a caller may start one under its own lock and wait outside it. Start
// blocks only while thousands of writes are queued.
func (s *Store) Start(ctx context.Context, actor string, build func(*Tx) error) *Commit {
	c := &Commit{ctx: ctx, actor: Clean(actor), tx: Tx{encoding: s.encoding}, done: make(chan struct{})}
	c.tx.require(actor != "", "a write with no actor")
	err := build(&c.tx)
	if err == nil {
		err = c.tx.err
	}
	if err != nil || c.rows() == 0 {
		c.finish(err)
		return c
	}
	return s.enqueue(c)
}

// Commit is a write that has been started.
type Commit struct {
	ctx   context.Context
	actor string
	tx    Tx
	// prune, if set, is a step of retention to run in place of tx.
	prune func(context.Context, *sql.Tx) error

	// refusal is why this write alone was left out of its group's commit.
	refusal error

	// taken is won by the writer, or else by a Wait that gives up.
	taken atomic.Bool
	done  chan struct{}
	err   error
}

// Wait returns what Write would.
func (c *Commit) Wait() error {
	select {
	case <-c.done:
	case <-c.ctx.Done():
		if c.taken.CompareAndSwap(false, true) {
			c.finish(c.givenUp())
		}
		<-c.done
	}
	return c.err
}

// givenUp returns why c is no longer wanted, or nil.
func (c *Commit) givenUp() error {
	if t := termOf(c.ctx); t != nil && !t.holds() {
		return fmt.Errorf("%w (%w)", ErrNotLeader, context.Canceled)
	}
	return c.ctx.Err()
}

func (c *Commit) rows() int { return len(c.tx.changes) + len(c.tx.entries) }

func (c *Commit) finish(err error) {
	c.taken.Store(true)
	c.err = err
	close(c.done)
}

// take reports whether the writer is to make c.
func (c *Commit) take() bool {
	if !c.taken.CompareAndSwap(false, true) {
		return false
	}
	err := c.givenUp()
	if err != nil {
		c.finish(err)
	}
	return err == nil
}

func (s *Store) enqueue(c *Commit) *Commit {
	s.accepting.RLock()
	defer s.accepting.RUnlock()
	if s.life.Err() != nil {
		c.finish(ErrClosed)
		return c
	}
	if err := s.Down(); err != nil {
		s.count(func(stats *Stats) { stats.Failures++ })
		c.finish(err)
		return c
	}
	select {
	case s.queue <- c:
	case <-c.ctx.Done():
		c.finish(c.givenUp())
	}
	return c
}

// commitQueued is the only writer. What arrives during one commit shares the
// next, so a lone write waits for no timer and a crowd shares one sync.
func (s *Store) commitQueued() {
	var group []*Commit
	var rows, sincePruned int
	for c := range s.queue {
		if c.take() {
			group, rows = append(group, c), rows+c.rows()
		}
		if len(group) == 0 || len(s.queue) > 0 && rows < maxGroupRows {
			continue
		}
		s.settle(group)
		if sincePruned += rows; sincePruned >= pruneAfterRows {
			sincePruned = 0
			s.pruneNow.raise()
		}
		group, rows = nil, 0
	}
}

// settle commits a group. If that fails for a cause that may lie in one write,
// it settles each half, until that write fails alone.
func (s *Store) settle(group []*Commit) {
	began := time.Now()
	err := s.commit(group)
	lost := errors.Is(err, ErrUnavailable) && !errors.Is(err, ErrUncertain)
	if lost && s.postgres && (time.Since(began) < time.Second || s.pauses.since(began)) {
		err = s.commit(group) // The server may have restarted, or ended a paused session.
	}
	if err != nil && len(group) > 1 && !errors.Is(err, ErrUnavailable) && !errors.Is(err, ErrUncertain) {
		s.settle(group[:len(group)/2])
		s.settle(group[len(group)/2:])
		return
	}
	var made []*Commit
	for _, c := range group {
		if err != nil || c.refusal == nil {
			made = append(made, c)
		}
	}
	s.account(made, err, time.Since(began))
	for _, c := range group {
		c.finish(cmp.Or(c.refusal, err))
	}
}

func eventsOf(group []*Commit) (events int64) {
	for _, c := range group {
		events += int64(len(c.tx.entries))
	}
	return events
}

// account counts a group's outcome, wakes the followers, and logs the start and
// the end of an outage.
func (s *Store) account(group []*Commit, err error, took time.Duration) {
	events := eventsOf(group)
	var was, is bool
	s.count(func(stats *Stats) {
		was = stats.Failing
		if err == nil {
			stats.Writes += int64(len(group))
			stats.Events += events
			stats.Commits++
			stats.CommitTime += took
		} else {
			stats.Failures += int64(len(group))
		}
		is = err != nil && (was || errors.Is(err, ErrFull) || errors.Is(err, ErrUnavailable))
		stats.Failing = is
	})
	if is && !was {
		s.log.Error("the store refuses writes", "error", err)
	} else if was && !is {
		s.log.Info("the store takes writes again", "store", s.name)
	}
	if err == nil && events > 0 {
		s.wakeFollowers()
	}
}

func (s *Store) commit(group []*Commit) error {
	if !s.postgres {
		return s.transact(context.Background(), func(ctx context.Context, tx *sql.Tx) error {
			var newest int64
			events := eventsOf(group)
			if events > 0 {
				if err := tx.QueryRowContext(ctx, `UPDATE log_bounds SET newest = newest + $1 RETURNING newest`, events).Scan(&newest); err != nil {
					return err
				}
			}
			return s.execute(ctx, tx, group, newest-events)
		})
	}
	limited, stop := context.WithTimeout(context.Background(), commitTimeout)
	defer stop()
	ctx, cancel := s.inContact(limited)
	defer cancel()
	b := s.feed.present()
	var head mark
	err := s.transact(ctx, func(ctx context.Context, tx *sql.Tx) (err error) {
		head, err = s.executeShared(ctx, tx, b, group)
		return err
	})
	if err == nil {
		s.feed.reach(b, head)
	} else if errors.Is(err, ErrUncertain) {
		// The owners of the facts now take it for failed, which it may not be.
		s.feed.startOver(b, s.feed.present().newest)
	}
	return err
}

func (s *Store) transact(ctx context.Context, statements func(context.Context, *sql.Tx) error) error {
	explain := func(err error) error {
		if cause := context.Cause(ctx); err != nil && errors.Is(cause, ErrUnavailable) {
			return cause
		}
		return s.explain(err)
	}
	tx, err := s.writer.BeginTx(ctx, nil)
	if err != nil {
		return explain(err)
	}
	if err := statements(ctx, tx); err != nil {
		_ = tx.Rollback()
		if errors.Is(err, ErrInvalid) {
			return err
		}
		return explain(err)
	}
	err = explain(tx.Commit())
	// A server that dies in a commit, as it does when its log's disk is full, may
	// find that commit whole when it recovers.
	var refusal *pgconn.PgError
	if errors.Is(err, ErrUnavailable) || errors.As(err, &refusal) && refusal.SeverityUnlocalized != "ERROR" {
		return fmt.Errorf("%w; %w", err, ErrUncertain)
	}
	return err
}

// execute makes a group's changes. Its events follow seq.
func (s *Store) execute(ctx context.Context, tx *sql.Tx, group []*Commit, seq int64) error {
	now := s.now().UnixMicro()
	var byTable [tableCount][]change
	add := func(c change) { byTable[c.table] = append(byTable[c.table], c) }
	for _, c := range group {
		// Pruning comes first, so that checkNamed sees what it removed.
		if c.prune != nil {
			if err := c.prune(ctx, tx); err != nil {
				return err
			}
		}
		for _, change := range c.tx.changes {
			add(change)
		}
		for _, e := range c.tx.entries {
			seq++
			add(change{table: eventsTable, values: []any{seq, now, c.actor, string(e.kind), e.mac, e.url, e.doc}})
			if e.decision != "" {
				add(change{table: decisionsTable, values: []any{seq, now, c.actor, string(e.kind), e.mac, e.url, e.decision}})
			}
		}
	}
	for _, changes := range byTable {
		if err := s.apply(ctx, tx, changes); err != nil {
			return err
		}
	}
	for _, c := range group {
		for u, numbers := range c.tx.models {
			if err := checkNamed(ctx, tx, u, numbers); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkNamed refuses a model that a restart could not load.
func checkNamed(ctx context.Context, tx *sql.Tx, u mudurl.URL, numbers []int) error {
	if len(numbers) == 0 {
		return nil
	}
	held, err := collect(ctx, tx, `SELECT number FROM versions WHERE url = $1`, []any{u.String()}, scanValue[int])
	if err != nil {
		return err
	}
	for _, number := range numbers {
		if !slices.Contains(held, number) {
			return fmt.Errorf("the model %q %w: it names version %d, which the store does not hold", u, ErrInvalid, number)
		}
	}
	return nil
}
