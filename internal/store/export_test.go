package store

import (
	"context"
	"database/sql"
)

// Writer returns the connection that writes.
func (s *Store) Writer() *sql.DB { return s.writer }

// Pools returns all connections that run queries on PostgreSQL's tables of facts.
func (s *Store) Pools() []*sql.DB { return []*sql.DB{s.writer, s.readers, s.poller} }

// EmptyFeed prunes the feed as if all its changes were old.
func (s *Store) EmptyFeed(ctx context.Context) error { return s.pruneFeed(ctx, 0) }

// PruneFeed is what the leader does each minute.
func (s *Store) PruneFeed(ctx context.Context) error { return s.pruneFeed(ctx, feedKept) }

// PruneIfLeading is what each node does every few minutes.
func (s *Store) PruneIfLeading() bool { return s.pruneIfLeading() }

// TermNumber returns the number of the term in which ctx was made.
func TermNumber(ctx context.Context) int64 { return termOf(ctx).number }

var ParseDatabaseURL = parseDatabaseURL

const PresentFormat = presentFormat
