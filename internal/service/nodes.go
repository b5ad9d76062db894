package service

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"regexp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mudroom/mudroom/internal/store"
)

// Node is one of the services on the store.
type Node struct {
	store.Node
	// SameSite says that its operator's files are those of this node.
	SameSite bool
}

// NodeStats say how this node stands among the others.
type NodeStats struct {
	Leader, DatabaseUp bool
	// Lag is the time since this node was last known to have all changes.
	Lag time.Duration
	// Up and Silent count the nodes, and OtherSites those that are up and have other files.
	Up, Silent, OtherSites int
}

// roll is what this node last learnt of all, for when the database cannot be asked.
type roll struct {
	nodes    atomic.Pointer[[]store.Node]
	caughtUp atomic.Pointer[time.Time]
}

const rollInterval = time.Second

var nodeName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9._-]{0,252}$`)

func nameNode(given string) (string, error) {
	if given == "" {
		host, _ := os.Hostname()
		return cmp.Or(store.Clean(host), "mudroom"), nil
	}
	if !nodeName.MatchString(given) {
		return "", fmt.Errorf("%.80q is no name for a node; give --node up to 253 letters, digits, dots and dashes, as in a host's name", given)
	}
	return given, nil
}

// lead returns a loop that runs others for as long as this node leads.
func (s *Service) lead(loops ...func(context.Context)) func(context.Context) {
	return func(ctx context.Context) {
		// It fails only when the store is closed.
		_ = s.store.Lead(ctx, func(term context.Context) error {
			together(term, loops)
			return nil
		})
	}
}

// follow takes in what other nodes write, until the Service is closed.
func (s *Service) follow(takeIn func(context.Context, *store.Changes) error, topics ...store.Topic) *store.Subscription {
	feed := s.store.Subscribe(takeIn, topics...)
	s.onClose(feed.Close)
	return feed
}

// CatchUp returns nil once all that other nodes wrote before the call shows on this one.
func (s *Service) CatchUp(ctx context.Context) error {
	if !s.store.Shared() {
		return nil
	}
	if err := s.takeInAll(ctx); err != nil {
		return err
	}
	// A slow enforcer must not hold up every read.
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	s.reconciler.Await(ctx)
	return nil
}

func (s *Service) takeInAll(ctx context.Context) error {
	began := time.Now()
	err := s.store.CatchUp(ctx)
	if err == nil {
		s.roll.caughtUp.Store(&began)
	}
	return err
}

func (s *Service) self() store.Node {
	return store.Node{Name: s.config.Node, Version: s.config.Version, Site: s.inputs.Load().fingerprint}
}

// Nodes returns the nodes by name. With the database away, they are as last seen.
func (s *Service) Nodes(ctx context.Context) []Node {
	if nodes, err := s.store.Nodes(ctx); err == nil {
		s.roll.nodes.Store(&nodes)
	}
	return s.lastNodes()
}

func (s *Service) lastNodes() []Node {
	self := Node{s.self(), true}
	self.Self, self.Up, self.Leader, self.LastSeen = true, true, s.store.Leading(), s.config.Now()
	nodes := []Node{self}
	if last := s.roll.nodes.Load(); last != nil {
		for _, n := range *last {
			if !n.Self {
				nodes = append(nodes, Node{n, n.Site == self.Site})
			}
		}
	}
	slices.SortStableFunc(nodes, func(a, b Node) int { return cmp.Compare(a.Name, b.Name) })
	return nodes
}

// callRoll keeps the lag and the nodes known, so that a scrape never waits for the database.
func (s *Service) callRoll(ctx context.Context) {
	var differed bool
	for s.store.Shared() {
		if s.takeInAll(ctx) == nil {
			s.Nodes(ctx)
		}
		differs := s.nodeStats().OtherSites > 0
		if differs && !differed {
			s.config.Log.Warn("another node has other site files, so it may give other policies; mudroom nodes shows which")
		}
		differed = differs
		select {
		case <-ctx.Done():
			return
		case <-time.After(rollInterval):
		}
	}
}

func (s *Service) nodeStats() NodeStats {
	stats := NodeStats{Leader: s.store.Leading(), DatabaseUp: s.store.Down() == nil}
	if s.store.Shared() {
		stats.Lag = time.Since(*s.roll.caughtUp.Load())
	}
	for _, n := range s.lastNodes() {
		if !n.Up {
			stats.Silent++
		} else if stats.Up++; !n.SameSite {
			stats.OtherSites++
		}
	}
	return stats
}
