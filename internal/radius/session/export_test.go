package session

import "time"

// SetRoom makes the table small enough to fill.
func (t *Table) SetRoom(sessions int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.room = sessions
}

// Peers counts the other nodes that are up.
func (t *Table) Peers() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.peers.up)
}

// Pass ages all that the table holds, and ends what is then due.
func (t *Table) Pass(d time.Duration) {
	t.mu.Lock()
	asked := t.peers.askedAt
	if t.shift(-d); t.isInTouch() {
		t.peers.askedAt = asked
	} else {
		t.peers.level = t.peers.level.Add(-d)
	}
	t.mu.Unlock()
	t.expire()
}

// IsInTouch reports whether the node is level with the store, and has no cause to think
// that a switch depends on it alone.
func (t *Table) IsInTouch() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, e := range t.byKey {
		if e.heardAlone && e.Heard.After(t.peers.askedAt) {
			return false
		}
	}
	return t.isInTouch()
}
