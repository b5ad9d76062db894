// Package store keeps the service's facts, and a log of what changed them, in
// SQLite or PostgreSQL. It decides nothing: the packages that own the facts load
// them at start, hold them in memory and write each change here. On PostgreSQL
// they also subscribe to what other nodes write, and one node leads.
//
// A write that has returned nil is on disk. Goroutines may share a Store.
package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
)

// closeTimeout bounds the last writes to PostgreSQL.
const closeTimeout = 5 * time.Second

// Config says where the store is.
type Config struct {
	// Dir is the state folder, which Open makes, or closes to other users. It
	// holds the SQLite file, and may be "" if Database is set.
	Dir string
	// Database is a postgres:// URL, or "" for SQLite.
	Database  string
	Retention Retention
	// Now is the clock for events and retention. The default is time.Now.
	Now func() time.Time
	// Log may be nil.
	Log *slog.Logger
}

// Store is an open store.
type Store struct {
	*database
	retention Retention
	now       func() time.Time
	log       *slog.Logger
	encoding  json.Options

	// accepting is held to read while sending to queue, and to write to close it.
	accepting sync.RWMutex
	queue     chan *Commit
	// life ends when Close begins.
	life    context.Context
	end     context.CancelFunc
	workers sync.WaitGroup
	closing sync.Once

	// grown is closed, and replaced, when the log grows.
	grown    atomic.Pointer[chan struct{}]
	pruneNow signal
	pruning  sync.Mutex

	contact  atomic.Pointer[contact]
	election election
	// These serve only a store that is shared.
	feed   *feed
	pauses pauses

	counting sync.Mutex
	stats    Stats
}

// A database is one of the two kinds, opened and migrated.
type database struct {
	// name is safe to print.
	name     string
	postgres bool
	// writer has one connection, so that readers never keep a write waiting.
	writer, readers *sql.DB
	folderLock      *os.File
	server
}

// Stats are counted since Open.
type Stats struct {
	// Writes succeeded and Failures did not. Commits counts the transactions
	// that carried the writes, and CommitTime is the time that they took.
	Writes, Failures, Commits int64
	CommitTime                time.Duration
	// Events were appended, and Pruned rows were removed by retention.
	Events, Pruned int64
	// Queued writes wait now.
	Queued int
	// Failing says that the database is down, or that the last commit found it so
	// or found the disk full.
	Failing bool
}

// Open opens a store, which it creates or upgrades if need be. It refuses,
// without changing it, what is not Mudroom's or is from a newer release.
func Open(ctx context.Context, config Config) (*Store, error) {
	s := &Store{
		retention: config.Retention.orDefault(),
		now:       config.Now,
		log:       config.Log,
		encoding:  encoding(),
		queue:     make(chan *Commit, maxQueued),
		pruneNow:  newSignal(),
		election:  election{id: randomID(), changed: newSignal(), won: make(chan struct{})},
	}
	if s.now == nil {
		s.now = time.Now
	}
	if s.log == nil {
		s.log = slog.New(slog.DiscardHandler)
	}
	var err error
	switch {
	case config.Database != "":
		s.database, err = openPostgres(ctx, config, s.log)
	case config.Dir != "":
		s.database, err = openSQLite(ctx, config.Dir)
	default:
		err = errors.New("the store has no place: give --state or --database")
	}
	if err != nil {
		return nil, err
	}
	s.grown.Store(new(make(chan struct{})))
	s.life, s.end = context.WithCancel(context.Background())
	s.contact.Store(newContact())
	if s.postgres {
		s.join()
	}
	s.workers.Go(s.commitQueued)
	s.workers.Go(s.keepPruned)
	return s, nil
}

// Close finishes the writes that have started, and ends all followers.
func (s *Store) Close() (err error) {
	s.closing.Do(func() {
		s.end()
		// No poll tells any more of a database that hangs.
		if s.postgres {
			defer time.AfterFunc(closeTimeout, func() {
				s.contact.Load().lose(fmt.Errorf("%s: %w: no answer within %v of the stop", s.name, ErrUnavailable, closeTimeout))
			}).Stop()
		}
		s.accepting.Lock()
		close(s.queue)
		s.accepting.Unlock()
		s.workers.Wait()
		err = s.close()
	})
	return err
}

// String names the store, without any password.
func (s *Store) String() string { return s.name }

// Stats returns the counters.
func (s *Store) Stats() Stats {
	s.counting.Lock()
	defer s.counting.Unlock()
	stats := s.stats
	stats.Queued = len(s.queue)
	stats.Failing = stats.Failing || s.Down() != nil
	return stats
}

func (s *Store) count(change func(*Stats)) {
	s.counting.Lock()
	defer s.counting.Unlock()
	change(&s.stats)
}

func (d *database) close() (err error) {
	for _, db := range []*sql.DB{d.readers, d.writer, d.poller} {
		if db != nil {
			err = errors.Join(err, db.Close())
		}
	}
	if d.folderLock != nil {
		err = errors.Join(err, unlockFolder(d.folderLock))
	}
	return err
}

// makePrivate makes the state folder, or closes an existing one to other users.
func makePrivate(dir string) error {
	if err := makeFolder(dir); err != nil {
		return err
	}
	if err := os.Chmod(dir, 0o700); err != nil {
		return fmt.Errorf("cannot close the state folder to other users: %w; give it to the user that runs Mudroom", err)
	}
	return nil
}

func makeFolder(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return fmt.Errorf("cannot make the state folder: %w; name another with --state", err)
	}
	if info, err := os.Stat(dir); err == nil && info.Mode()&os.ModeSticky != 0 {
		return fmt.Errorf("the state folder %q is shared among users; name a folder of Mudroom's own with --state", dir)
	}
	return nil
}
