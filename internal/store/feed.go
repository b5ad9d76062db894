package store

import (
	"context"
	"database/sql"
	"math/rand/v2"
	"sync"
)

// Position says how much of the other nodes' writes something has taken in.
type Position struct {
	// epoch counts from 1, and goes up whenever all must be loaded again.
	epoch    int64
	revision int64
}

func (p Position) before(q Position) bool {
	return p.epoch < q.epoch || p.epoch == q.epoch && p.revision < q.revision
}

// A mark names one commit, even among those of a restored database.
type mark struct{ revision, stamp int64 }

// A bearing is what a node knows of the database's history.
type bearing struct {
	epoch int64
	// writer marks this node's commits. It changes with the epoch, so a commit that
	// lands after a reload is heard of like another node's.
	writer int64
	// newest is the last commit that this node has made or seen.
	newest mark
}

// A feed is one node's view of the table of changes.
type feed struct {
	mu sync.Mutex
	bearing
	// opened is where the store was at Open, and polled where it was at the last poll.
	opened, polled Position
	// touched has the last revision, up to polled, in which another node wrote each topic.
	touched       map[Topic]int64
	subscriptions map[*Subscription]struct{}
	// moved is closed, and replaced, when a subscription moves on, fails or ends.
	moved chan struct{}
	// next is the poll that has callers and has not begun.
	next *poll
	// bell asks for a poll soon, and hurry for one now.
	bell, hurry signal
}

// A signal wakes one goroutine. Those raised before it wakes count as one.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

func randomID() int64 { return 1 + rand.Int64N(1<<62) }

func newFeed(head mark) *feed {
	start := Position{1, head.revision}
	return &feed{
		bearing: bearing{1, randomID(), head}, opened: start, polled: start,
		touched: map[Topic]int64{}, subscriptions: map[*Subscription]struct{}{},
		moved: make(chan struct{}), bell: newSignal(), hurry: newSignal(),
	}
}

func (f *feed) present() bearing {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.bearing
}

// reach notes a commit that is known to follow those of b.
func (f *feed) reach(b bearing, commit mark) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.epoch == b.epoch && commit.revision > f.newest.revision {
		f.newest = commit
	}
}

// startOver ends b's epoch, so that each subscription loads all again. It
// reports whether that epoch was still the present one.
func (f *feed) startOver(b bearing, from mark) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.epoch != b.epoch {
		return false
	}
	f.bearing = bearing{b.epoch + 1, randomID(), from}
	f.polled = Position{f.epoch, from.revision}
	clear(f.touched)
	f.stir()
	return true
}

// stir wakes the subscriptions that have something to take in, and moves the
// others on. The caller holds mu.
func (f *feed) stir() {
	for sub := range f.subscriptions {
		if f.owes(sub) {
			sub.wake.raise()
		} else if sub.at.before(f.polled) {
			sub.at = f.polled
		}
	}
	close(f.moved)
	f.moved = make(chan struct{})
}

func (f *feed) owes(sub *Subscription) bool {
	for _, topic := range sub.topics {
		if f.touched[topic] > sub.at.revision {
			return true
		}
	}
	return sub.at.epoch != f.epoch
}

// A sight is the table of changes at one moment.
type sight struct {
	head mark
	// floor is the last revision that is no longer kept.
	floor int64
	// events is the number of the newest event.
	events int64
	// whole says that the database still leads on from the newest commit of the
	// bearing. If it does not, that bearing's epoch has ended.
	whole bool
}

// look reads a sight. The caller takes b first, so that the query cannot be older.
func (s *Store) look(ctx context.Context, from querier, b bearing) (v sight, err error) {
	const query = `SELECT revision, stamp, newest, coalesce((SELECT min(revision) - 1 FROM changes), revision),
		(SELECT parent FROM changes WHERE revision = $1::bigint + 1 LIMIT 1) FROM log_bounds`
	var parent sql.NullInt64
	if err := from.QueryRowContext(ctx, query, b.newest.revision).Scan(&v.head.revision, &v.head.stamp, &v.events, &v.floor, &parent); err != nil {
		return v, err
	}
	if v.whole = v.head == b.newest || parent.Valid && parent.Int64 == b.newest.stamp; v.whole {
		s.feed.reach(b, v.head)
	} else if s.feed.startOver(b, v.head) {
		s.log.Warn("the database was restored, or this node was long out of touch; it loads all facts again", "store", s.name)
	}
	return v, nil
}

// readFeed finds which topics other nodes have written, and tells the subscriptions.
func (s *Store) readFeed(ctx context.Context) (events int64, err error) {
	f := s.feed
	f.mu.Lock()
	b, from := f.bearing, f.polled
	f.mu.Unlock()
	v, err := s.look(ctx, s.poller, b)
	if err != nil || !v.whole || v.head.revision == from.revision {
		return v.events, err
	}
	type touch struct {
		topic       Topic
		first, last int64
		foreign     bool
	}
	const query = `SELECT topic, min(revision), max(revision), writer <> $3 FROM changes WHERE revision > $1 AND revision <= $2 GROUP BY 1, 4`
	touches, err := collect(ctx, s.poller, query, []any{from.revision, v.head.revision, b.writer}, func(rows *sql.Rows, _ *decoder) (t touch, err error) {
		err = rows.Scan(&t.topic, &t.first, &t.last, &t.foreign)
		return t, err
	})
	if err != nil {
		return 0, err
	}
	first, last := v.head.revision+1, from.revision
	for _, t := range touches {
		first, last = min(first, t.first), max(last, t.last)
	}
	if first != from.revision+1 || last != v.head.revision {
		f.startOver(b, v.head)
		return v.events, nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.epoch == b.epoch {
		for _, t := range touches {
			if t.foreign {
				f.touched[t.topic] = t.last
			}
		}
		f.polled.revision = v.head.revision
		f.stir()
	}
	return v.events, nil
}
