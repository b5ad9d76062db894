package store

import (
	"context"
	"database/sql"
	"slices"
	"strconv"
	"time"
)

// serverTime is the database's clock, which all nodes share, in microseconds.
const serverTime = `(extract(epoch FROM clock_timestamp()) * 1000000)::bigint`

// join starts what a node among others needs.
func (s *Store) join() {
	s.feed = newFeed(s.head)
	s.pauses.beat()
	s.workers.Go(func() { s.keepListening(s.listener) })
	s.workers.Go(s.keepPolling)
	s.workers.Go(s.watchForPauses)
	s.workers.Go(s.keepReporting)
	s.workers.Go(s.keepFeedPruned)
}

// executeShared makes those writes of a group that no other node has overtaken,
// and tells the other nodes. It returns the newest commit.
func (s *Store) executeShared(ctx context.Context, tx *sql.Tx, b bearing, group []*Commit) (mark, error) {
	// The row stays locked until the commit, so no other node can commit a later
	// number first, and a rollback leaves no gap.
	const lock = `SELECT newest, revision, stamp, term, leader, (SELECT max(version_id) FROM ` + versionTable + `) FROM log_bounds FOR UPDATE`
	var head mark
	var seq, term, leader int64
	var format int
	stop := s.evictWhileWaiting(ctx)
	err := tx.QueryRowContext(ctx, lock).Scan(&seq, &head.revision, &head.stamp, &term, &leader, &format)
	stop()
	if err != nil {
		return head, err
	}
	if format > presentFormat {
		return head, ErrNewer
	}
	for _, c := range group {
		c.refusal = nil
		if t := termOf(c.ctx); t != nil && (t.number != term || leader != s.election.id || t.ctx.Err() != nil) {
			c.refusal = ErrNotLeader
		}
	}
	if err := s.refuseConflicts(ctx, tx, b, head, group); err != nil {
		return head, err
	}
	group = slices.DeleteFunc(slices.Clone(group), func(c *Commit) bool { return c.refusal != nil })
	if err := s.execute(ctx, tx, group, seq); err != nil {
		return head, err
	}
	topics, keys := keysOf(group)
	events, parent := eventsOf(group), head.stamp
	if len(topics) > 0 {
		head = mark{head.revision + 1, randomID()}
	} else if events == 0 {
		return head, nil
	}
	const publish = `WITH moved AS (UPDATE log_bounds SET newest = $1, revision = $2, stamp = $3),
		noted AS (INSERT INTO changes (revision, topic, parent, writer, at, keys)
			SELECT $2, topic, $4, $5, ` + serverTime + `, keys FROM unnest($6::text[], $7::bytea[]) AS written (topic, keys))
		SELECT pg_notify($8, $9)`
	_, err = tx.ExecContext(ctx, publish, seq+events, head.revision, head.stamp, parent, b.writer, topics, keys,
		s.channel(), strconv.FormatInt(b.writer, 10))
	return head, err
}

// evictWhileWaiting frees the log's lock from a node that was paused in the middle
// of a statement, where the server's own timeouts do not reach.
func (s *Store) evictWhileWaiting(ctx context.Context) (stop func()) {
	const evict = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
		WHERE datname = current_database() AND usename = current_user AND application_name = current_setting('application_name')
		AND state = 'active' AND wait_event_type = 'Client' AND query_start < now() - make_interval(secs => $1)
		AND pid IN (SELECT pid FROM pg_locks WHERE relation = 'log_bounds'::regclass AND mode IN ('RowShareLock', 'RowExclusiveLock'))`
	ctx, cancel := context.WithCancel(ctx)
	timer := time.AfterFunc(evictInterval, func() {
		for ctx.Err() == nil {
			_, _ = s.readers.ExecContext(ctx, evict, stallTimeout.Seconds())
			time.Sleep(evictInterval)
		}
	})
	return func() { timer.Stop(); cancel() }
}

const (
	evictInterval = 500 * time.Millisecond
	// feedKept is how long a node may be out of touch without loading all again.
	feedKept = 10 * time.Minute
)

func (s *Store) keepFeedPruned() {
	for s.sleep(time.Minute) {
		if t := s.election.current(); t != nil {
			if err := s.pruneFeed(t.ctx, feedKept); err != nil && t.ctx.Err() == nil {
				s.log.Warn("cannot remove old changes", "error", err)
			}
		}
	}
}

// pruneFeed removes only from the start, so that the feed has no holes.
func (s *Store) pruneFeed(ctx context.Context, age time.Duration) error {
	const remove = `DELETE FROM changes WHERE revision <= (SELECT max(revision) FROM
		(SELECT revision, at FROM changes ORDER BY revision LIMIT $1) AS oldest WHERE at <= ` + serverTime + ` - $2)`
	for {
		removed, err := s.step(ctx, func(ctx context.Context, tx *sql.Tx) (int64, error) {
			return affected(tx.ExecContext(ctx, remove, pruneStep, age.Microseconds()))
		})
		if err != nil || removed < pruneStep {
			return err
		}
	}
}
