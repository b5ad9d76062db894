package session

import (
	"context"
	"maps"
	"time"

	"github.com/mudroom/mudroom/internal/radius/coa"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	// A node that has had no answer for touchTimeout is cut off, or was paused. That
	// is less than other nodes take to give it up.
	askInterval, touchTimeout = time.Second, 4 * time.Second
	// relayTime is ample for a session to reach the other nodes.
	relayTime = 4 * saveInterval
	// backlogTime is ample for the others to store what they heard in an outage.
	backlogTime = time.Minute
)

// peers is what this node knows of the others.
type peers struct {
	self int64
	// givenUp holds the nodes that were once taken to be up and then found down.
	up, givenUp map[int64]bool
	// isHeir says that the sessions of nodes that are down fall to this one.
	isHeir bool
	// level is when, by the monotonic clock, the node was last known to be level with
	// the store. askedAt is the same moment by the Table's clock.
	level, askedAt time.Time
	// back is when it was first in touch again, by the Table's clock.
	back time.Time
}

func (p *peers) isUp(node int64) bool { return node == p.self || p.up[node] }

// answersFor reports whether this node is the one to send a session's changes. There is
// only one, since nodes whose grants differ would take turns at a switch for ever.
func (t *Table) answersFor(e *entry) bool {
	return e.Owner == t.peers.self || t.peers.isHeir && !t.peers.isUp(e.Owner)
}

// standBy shows how another node fares with a session, and keeps the urgency for a take-over.
func (t *Table) standBy(e *entry, isOwed bool, urgency coa.Urgency, now time.Time) {
	shown := e.change
	t.cancel(e)
	if e.change = (Change{}); e.Change != nil {
		e.change = Change(*e.Change)
	}
	if !isOwed {
		return
	}
	if e.urgency = urgency; e.change.State != Failed {
		if e.change = shown; shown.State != Queued {
			e.change = Change{State: Queued, Method: shown.Method, At: now}
		}
	}
}

func (t *Table) isInTouch() bool {
	return !t.isShared || time.Since(t.peers.level) < touchTimeout && t.config.Store.Down() == nil
}

// mayLackNews reports whether other nodes may have heard of sessions, and not told this one.
func (t *Table) mayLackNews(now time.Time) bool {
	return !t.isInTouch() || now.Before(t.peers.back.Add(backlogTime))
}

// maySend keeps a node that is cut off or was paused from undoing, at a switch, what an operator
// has done through another. A switch that speaks to one that is cut off depends on it anyway.
func (t *Table) maySend(e *entry, thing *store.Device) bool {
	if _, isAwake := t.config.Pauses.Awake(); !isAwake {
		return false
	}
	return t.isInTouch() || e.heardAlone && e.Heard.After(t.peers.askedAt) || thing != nil && !thing.Quarantine.IsZero()
}

// keepInTouch follows which nodes are up, until ctx ends.
func (t *Table) keepInTouch(ctx context.Context) {
	for isLevel := false; ctx.Err() == nil; {
		t.mu.Lock()
		isLevel = isLevel && t.isInTouch()
		t.mu.Unlock()
		// The store reports its own outage.
		if isLevel = isLevel || t.config.CatchUp(ctx) == nil; isLevel {
			isLevel = t.askPeers(ctx) == nil
		}
		select {
		case <-ctx.Done():
		case <-time.After(askInterval):
		}
	}
}

func (t *Table) askPeers(ctx context.Context) error {
	if !t.isShared {
		return nil
	}
	began := time.Now()
	nodes, err := t.config.Store.Nodes(ctx)
	if err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	up, isHeir := map[int64]bool{}, true
	for _, n := range nodes {
		if n.Up && !n.Self {
			up[n.ID], isHeir = true, isHeir && n.ID > t.peers.self
		}
	}
	for id := range t.peers.up {
		if !up[id] {
			t.peers.givenUp[id] = true
		}
	}
	if !maps.Equal(up, t.peers.up) || isHeir != t.peers.isHeir {
		t.GrantsChanged(nil, false)
	}
	if !t.peers.level.IsZero() && t.now().Sub(t.peers.askedAt) >= touchTimeout {
		t.peers.back = t.now()
	}
	t.peers.up, t.peers.isHeir, t.peers.level, t.peers.askedAt = up, isHeir, began, t.now()
	return nil
}

// heardLag is by how much the store may be behind on when a session or a switch was last heard.
func (t *Table) heardLag() time.Duration { return t.site.Radius.Silence / periodsOfSilence }

// shareHeard keeps other nodes from taking a session for silent, at a few writes in each silence.
func (t *Table) shareHeard(e *entry, now time.Time) {
	if t.isShared && e.stored && now.Sub(later(e.sent, e.relayed)) >= t.heardLag() {
		t.touch(e, &e.record)
	}
}

// shareSwitch does the same for the sessions that last while their switch says anything.
func (t *Table) shareSwitch(n *nas, now time.Time) {
	if !t.isShared || now.Sub(n.sent) < t.heardLag() {
		return
	}
	n.sent = now
	for e := range n.entries {
		if e.stored && e.isLive() {
			t.touch(e, &e.record)
			return
		}
	}
}
