package store

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"time"
)

const (
	day = 24 * time.Hour

	// Pruning runs at each interval, and sooner once so many rows were written.
	pruneInterval  = 10 * time.Minute
	pruneAfterRows = 50_000
	// pruneStep is the most rows that one step removes while writes wait.
	pruneStep = 250
)

// Retention bounds the history. A zero field has the default that docs/store.md
// states.
type Retention struct {
	Events, Decisions, Sightings, Violations Limit
	// Versions is for each model, and beside the versions that the model names.
	Versions Limit
	// PerThing bounds one thing's sightings, and its violations, so that it
	// cannot push out those of the others.
	PerThing int
}

// Limit keeps the newest Count, and none that is older than Age.
type Limit struct {
	Count int
	Age   time.Duration
}

func (r Retention) orDefault() Retention {
	r.Events = r.Events.or(500_000, 90*day)
	r.Decisions = r.Decisions.or(200_000, 3650*day)
	r.Sightings = r.Sightings.or(500_000, 30*day)
	r.Violations = r.Violations.or(200_000, 30*day)
	r.Versions = r.Versions.or(20, 730*day)
	if r.PerThing <= 0 {
		r.PerThing = 200
	}
	return r
}

func (l Limit) or(count int, age time.Duration) Limit {
	if l.Count <= 0 {
		l.Count = count
	}
	if l.Age <= 0 {
		l.Age = age
	}
	return l
}

func (s *Store) keepPruned() {
	// The first run comes soon, for a service that is restarted often.
	timer := time.NewTimer(time.Minute)
	defer timer.Stop()
	for {
		select {
		case <-s.life.Done():
			return
		case <-timer.C:
		case <-s.pruneNow:
		}
		if s.pruneIfLeading() {
			timer.Reset(pruneInterval)
		} else {
			timer.Reset(time.Minute)
		}
	}
}

func (s *Store) pruneIfLeading() bool {
	ctx := s.life
	if s.postgres {
		t := s.election.current()
		if t == nil {
			return false
		}
		ctx = t.ctx
	}
	if err := s.Prune(ctx); err != nil && ctx.Err() == nil {
		s.log.Warn("cannot remove old history", "error", err)
	}
	return true
}

// Prune removes what retention no longer keeps. The leader does so by itself.
// Searching is left to readers, and each removal is a small write in the queue.
func (s *Store) Prune(ctx context.Context) error {
	s.pruning.Lock()
	defer s.pruning.Unlock()
	if err := s.pruneLog(ctx); err != nil {
		return err
	}
	if err := s.pruneOldest(ctx, history{"decisions", "seq", "at", "seq"}, s.retention.Decisions); err != nil {
		return err
	}
	if err := s.pruneTallies(ctx, "sightings", s.retention.Sightings); err != nil {
		return err
	}
	if err := s.pruneTallies(ctx, "violations", s.retention.Violations); err != nil {
		return err
	}
	if err := s.pruneNodes(ctx); err != nil {
		return err
	}
	return s.pruneVersions(ctx)
}

func (s *Store) cutoff(l Limit) int64 { return s.now().Add(-l.Age).UnixMicro() }

// step queues one removal, and returns how many rows it took.
func (s *Store) step(ctx context.Context, remove func(context.Context, *sql.Tx) (int64, error)) (int64, error) {
	var removed int64
	c := &Commit{ctx: ctx, done: make(chan struct{}), prune: func(ctx context.Context, tx *sql.Tx) (err error) {
		removed, err = remove(ctx, tx)
		return err
	}}
	if err := s.enqueue(c).Wait(); err != nil {
		return 0, err
	}
	s.count(func(stats *Stats) { stats.Pruned += removed })
	return removed, nil
}

func affected(result sql.Result, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

// pruneLog removes only from the start, so that the log has no holes even if
// the clock has jumped.
func (s *Store) pruneLog(ctx context.Context) error {
	bounds, err := s.Bounds(ctx)
	if err != nil {
		return err
	}
	excess := max(bounds.Head-int64(s.retention.Events.Count), bounds.Pruned)
	kept, err := list(ctx, s, `SELECT seq FROM events WHERE seq > $1 AND seq <= $2 AND at >= $3 ORDER BY seq LIMIT 1`,
		[]any{excess, bounds.Head, s.cutoff(s.retention.Events)}, scanValue[int64])
	last := bounds.Head
	if len(kept) > 0 {
		last = kept[0] - 1
	}
	for upTo := bounds.Pruned; upTo < last && err == nil; {
		upTo = min(upTo+pruneStep, last)
		_, err = s.step(ctx, func(ctx context.Context, tx *sql.Tx) (int64, error) {
			if _, err := tx.ExecContext(ctx, `UPDATE log_bounds SET pruned = $1 WHERE pruned < $1`, upTo); err != nil {
				return 0, err
			}
			return affected(tx.ExecContext(ctx, `DELETE FROM events WHERE seq <= $1`, upTo))
		})
	}
	return err
}

// A history names a table, its key, its column of time and its order by age.
type history struct{ table, key, time, order string }

func (s *Store) pruneTallies(ctx context.Context, table string, limit Limit) error {
	h := history{table, "mac, id", "last_at", "last_at, mac, id"}
	// Hosts with no MAC count as one thing.
	crowded, err := list(ctx, s, `SELECT mac FROM `+table+` GROUP BY mac HAVING count(*) > $1`, []any{s.retention.PerThing}, scanValue[int64])
	if err != nil {
		return err
	}
	for _, mac := range crowded {
		if err := s.trim(ctx, h, fmt.Sprintf("mac = %d", mac), s.retention.PerThing); err != nil {
			return err
		}
	}
	return s.pruneOldest(ctx, h, limit)
}

func (s *Store) pruneOldest(ctx context.Context, h history, limit Limit) error {
	if err := s.trim(ctx, h, fmt.Sprintf("%s < %d", h.time, s.cutoff(limit)), 0); err != nil {
		return err
	}
	return s.trim(ctx, h, "TRUE", limit.Count)
}

// trim removes the oldest of the rows that match, until keep are left.
func (s *Store) trim(ctx context.Context, h history, match string, keep int) error {
	var count int64
	if err := s.readers.QueryRowContext(ctx, `SELECT count(*) FROM `+h.table+` WHERE `+match).Scan(&count); err != nil {
		return s.readError(ctx, err)
	}
	remove := fmt.Sprintf(`DELETE FROM %[1]s WHERE (%[2]s) IN (SELECT %[2]s FROM %[1]s WHERE %[3]s ORDER BY %[4]s LIMIT `, h.table, h.key, match, h.order)
	for excess := count - int64(keep); excess > 0; {
		removed, err := s.step(ctx, func(ctx context.Context, tx *sql.Tx) (int64, error) {
			return affected(tx.ExecContext(ctx, fmt.Sprintf("%s%d)", remove, min(excess, pruneStep))))
		})
		if err != nil || removed == 0 {
			return err
		}
		excess -= removed
	}
	return nil
}

func (s *Store) pruneVersions(ctx context.Context) error {
	urls, err := list(ctx, s, `SELECT url FROM versions GROUP BY url HAVING count(*) > $1 OR min(retrieved) < $2`,
		[]any{s.retention.Versions.Count, s.cutoff(s.retention.Versions)}, scanValue[string])
	if err != nil {
		return err
	}
	for _, u := range urls {
		spare, err := s.spareVersions(ctx, s.readers, u)
		if err != nil {
			return s.readError(ctx, err)
		}
		// Files are large, so a step removes one.
		for range spare {
			if _, err := s.step(ctx, func(ctx context.Context, tx *sql.Tx) (int64, error) {
				// Asked again, since the model may have changed meanwhile.
				spare, err := s.spareVersions(ctx, tx, u)
				if err != nil || len(spare) == 0 {
					return 0, err
				}
				return affected(tx.ExecContext(ctx, `DELETE FROM versions WHERE url = $1 AND number = $2`, u, spare[0]))
			}); err != nil {
				return err
			}
		}
	}
	return nil
}

// spareVersions returns the versions of a model that retention does not keep.
func (s *Store) spareVersions(ctx context.Context, from querier, u string) (spare []int, err error) {
	models, err := collect(ctx, from, selectModel, []any{u}, scanModel)
	if err != nil {
		return nil, err
	}
	var named []int
	if len(models) > 0 {
		named = models[0].named()
	}
	type dated struct {
		number    int
		retrieved int64
	}
	versions, err := collect(ctx, from, `SELECT number, retrieved FROM versions WHERE url = $1 ORDER BY number DESC`, []any{u},
		func(rows *sql.Rows, _ *decoder) (v dated, err error) {
			err = rows.Scan(&v.number, &v.retrieved)
			return v, err
		})
	room, cutoff := s.retention.Versions.Count, s.cutoff(s.retention.Versions)
	for _, v := range versions {
		switch {
		case slices.Contains(named, v.number):
		case room > 0 && v.retrieved >= cutoff:
			room--
		default:
			spare = append(spare, v.number)
		}
	}
	return spare, err
}
