package store

import (
	"context"
	"database/sql"
	"time"
)

// nodeKept is how long a node that is gone stays in the list.
const nodeKept = day

// Node is one service on the store.
type Node struct {
	Name, Version string
	// Site is a fingerprint of its site file.
	Site string

	// The store sets the rest. Up says that it is connected and reporting, and Self
	// that it is the one that was asked.
	Leader, Up, Self bool
	// ID is new at each start, so it tells nodes of one name apart.
	ID int64
	// LastSeen is by the database's clock.
	LastSeen time.Time
}

// Announce sets what this node reports of itself. It does not wait for the database.
func (s *Store) Announce(node Node) {
	s.election.mu.Lock()
	defer s.election.mu.Unlock()
	s.election.node = Node{Name: Clean(node.Name), Version: Clean(node.Version), Site: Clean(node.Site)}
	s.election.changed.raise()
}

// NodeID returns this node's ID, which is 0 with SQLite.
func (s *Store) NodeID() int64 {
	if !s.postgres {
		return 0
	}
	return s.election.id
}

// Nodes returns the nodes that have announced themselves, by name. One that is
// down is left out if a later one has its name.
func (s *Store) Nodes(ctx context.Context) ([]Node, error) {
	s.election.mu.Lock()
	self := s.election.node
	s.election.mu.Unlock()
	self.Leader, self.Up, self.Self, self.LastSeen = s.Leading(), true, true, s.now()
	self.ID = s.NodeID()
	if !s.postgres {
		return []Node{self}, nil
	}
	// This node's own row may be a moment behind, so it is taken from memory.
	const query = `WITH others AS (SELECT nodes.*, id = (SELECT leader FROM log_bounds) AS leads,
			seen > ` + serverTime + ` - $2 AND session IN (SELECT pid FROM pg_stat_activity) AS up FROM nodes WHERE id <> $1)
		SELECT name, version, site, up, up AND leads, seen, FALSE, id FROM others AS node WHERE name <> ''
			AND (up OR name <> $3 AND NOT EXISTS (SELECT FROM others WHERE name = node.name AND (up OR seen > node.seen)))
		UNION ALL SELECT $3, '', '', TRUE, FALSE, ` + serverTime + `, TRUE, $1 WHERE $3 <> '' ORDER BY 1, 7 DESC, 6`
	return list(ctx, s, query, []any{s.election.id, sessionTimeout.Microseconds(), self.Name}, func(rows *sql.Rows, _ *decoder) (n Node, err error) {
		var seen int64
		if err = rows.Scan(&n.Name, &n.Version, &n.Site, &n.Up, &n.Leader, &seen, &n.Self, &n.ID); n.Self {
			n = self
		}
		n.LastSeen = timeAt(seen)
		return n, err
	})
}

func (s *Store) pruneNodes(ctx context.Context) error {
	if !s.postgres {
		return nil
	}
	_, err := s.step(ctx, func(ctx context.Context, tx *sql.Tx) (int64, error) {
		return affected(tx.ExecContext(ctx, `DELETE FROM nodes WHERE seen < `+serverTime+` - $1`, nodeKept.Microseconds()))
	})
	return err
}
