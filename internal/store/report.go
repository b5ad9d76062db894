package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

// The leader's lease runs from the moment that it sent its last report. No other
// node begins a term until it has seen no report for longer than that, even if the
// lock is free: the server also frees it when it restarts or loses the connection.
const (
	reportInterval = 500 * time.Millisecond
	leaseTime      = 5 * time.Second
	// silenceTime leaves room for clocks that run at different rates.
	silenceTime = leaseTime + 400*time.Millisecond
	// sessionTimeout is when the server frees the lock of a node that is paused.
	sessionTimeout = 6 * time.Second
)

// A reporter keeps a node's record fresh, and stands for election, over one connection.
type reporter struct {
	*Store
	conn   *pgx.Conn
	locked bool
	term   *term
	// expiry ends the term when its lease does.
	expiry *time.Timer
	// seen is the last sign of the leader, unchanged since seenAt.
	seen   sign
	seenAt time.Time
}

type sign struct{ term, leader, beats int64 }

func (s *Store) keepReporting() {
	r := &reporter{Store: s}
	defer r.leave()
	for {
		// A report is not cut short by Close, which needs the connection to resign.
		ctx, cancel := s.inContact(context.Background())
		if err := r.round(ctx); err != nil {
			s.log.Debug("cannot report to the database", "error", err)
			r.disconnect()
		}
		cancel()
		select {
		case <-s.life.Done():
			return
		case <-s.election.changed:
		case <-time.After(reportInterval):
		}
	}
}

func (r *reporter) round(ctx context.Context) (err error) {
	e := &r.election
	e.mu.Lock()
	node, standing, working := e.node, e.candidates > 0, e.working > 0
	e.mu.Unlock()
	// A node that misses changes would push old policies, or hold the lead and do nothing.
	standing = standing && r.Behind() == nil
	if r.term != nil && (!standing || !r.term.holds()) {
		r.endTerm()
	}
	if r.conn == nil {
		if node.Name == "" && !standing {
			return nil
		}
		// A term that a crash of the server undid would let another begin during its lease.
		settings := fmt.Sprintf(`%s; SET idle_session_timeout = %d`, commitSoundly, sessionTimeout.Milliseconds())
		if r.conn, err = r.session(ctx, settings); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, leaseTime)
	defer cancel()
	sent := time.Now()
	now, err := r.report(ctx, node)
	switch {
	case err != nil:
		return err
	case r.term != nil && (now.term != r.term.number || now.leader != e.id):
		return ErrNotLeader
	case r.term != nil:
		if r.term.holds() {
			r.term.renewed.Store(&sent)
			r.expiry.Reset(leaseTime - time.Since(sent))
		}
		return nil
	case working:
		// The last term's work has yet to return.
		return r.unlock(ctx)
	case !standing:
		return r.resign(ctx, now)
	}
	return r.stand(ctx, now, sent)
}

// report writes the node's record, and returns the leader's sign. A report counts
// as a beat only from a node that leads or may be about to. It waits for no disk: a
// lost one is harmless, since each new connection waits out the silence.
func (r *reporter) report(ctx context.Context, node Node) (now sign, err error) {
	const query = `WITH reported AS (INSERT INTO nodes AS old (id, name, version, site, session, beats, seen)
			VALUES ($1, $2, $3, $4, pg_backend_pid(), 0, ` + serverTime + `)
			ON CONFLICT (id) DO UPDATE SET name = $2, version = $3, site = $4, session = excluded.session, beats = old.beats + $5, seen = excluded.seen)
		SELECT term, leader, coalesce((SELECT beats FROM nodes WHERE id = leader), 0)
		FROM log_bounds, set_config('synchronous_commit', 'off', true)`
	beats := 0
	if r.locked {
		beats = 1
	}
	err = r.conn.QueryRow(ctx, query, r.election.id, node.Name, node.Version, node.Site, beats).Scan(&now.term, &now.leader, &now.beats)
	if err == nil && (now != r.seen || r.seenAt.IsZero()) {
		r.seen, r.seenAt = now, time.Now()
	}
	return now, err
}

func (r *reporter) stand(ctx context.Context, now sign, sent time.Time) error {
	if !r.locked {
		// The last leader may go on at once, so the others do not take the lock early.
		if now.leader != 0 && now.leader != r.election.id && sent.Sub(r.seenAt) < silenceTime {
			return nil
		}
		if err := r.conn.QueryRow(ctx, `SELECT pg_try_advisory_lock($1, $2)`, leaderLock, r.schema).Scan(&r.locked); err != nil || !r.locked {
			return err
		}
	}
	// This waits for the log's lock, so each write of the last term is before it or is refused.
	const win = `UPDATE log_bounds SET term = term + 1, leader = $1
		WHERE term = $2 AND leader = $3 AND coalesce((SELECT beats FROM nodes WHERE id = $3), 0) = $4 RETURNING term`
	beats := now.beats
	var number int64
	stop := r.evictWhileWaiting(ctx)
	err := r.conn.QueryRow(ctx, win, r.election.id, now.term, now.leader, beats).Scan(&number)
	stop()
	if errors.Is(err, pgx.ErrNoRows) {
		return r.unlock(ctx)
	} else if err != nil {
		return err
	}
	// The lease begins with a report, since the wait for the lock may have been long.
	r.election.mu.Lock()
	node := r.election.node
	r.election.mu.Unlock()
	sent = time.Now()
	if _, err := r.report(ctx, node); err != nil {
		return err
	}
	r.term = r.election.begin(r.life, number, sent)
	r.expiry = time.AfterFunc(leaseTime-time.Since(sent), r.term.end)
	r.log.Info("this node now leads", "term", number)
	return nil
}

func (r *reporter) endTerm() {
	if r.term != nil {
		r.term.end()
		r.expiry.Stop()
		r.log.Info("this node no longer leads", "term", r.term.number)
		r.term = nil
	}
}

func (r *reporter) unlock(ctx context.Context) (err error) {
	if r.locked {
		r.locked = false
		_, err = r.conn.Exec(ctx, `SELECT pg_advisory_unlock_all()`)
	}
	return err
}

// resign spares the next leader the wait. The term has ended by now.
func (r *reporter) resign(ctx context.Context, now sign) error {
	if err := r.unlock(ctx); err != nil || now.leader != r.election.id {
		return err
	}
	_, err := r.conn.Exec(ctx, `UPDATE log_bounds SET leader = 0 WHERE leader = $1`, r.election.id)
	return err
}

func (r *reporter) disconnect() {
	r.endTerm()
	if r.conn != nil {
		hangUp(r.conn, "")
	}
	r.conn, r.locked, r.seenAt = nil, false, time.Time{}
}

func (r *reporter) leave() {
	r.endTerm()
	if r.conn == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if r.Down() == nil {
		_, _ = r.conn.Exec(ctx, `SET synchronous_commit = off`)
		_, _ = r.conn.Exec(ctx, `UPDATE nodes SET session = 0 WHERE id = $1`, r.election.id)
		_ = r.resign(ctx, sign{leader: r.election.id})
	}
	r.disconnect()
}
