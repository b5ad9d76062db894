package session

import (
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
)

// now needs the lock. A clock that was set takes every time along, so that no session
// falls silent, no accounting looks late and no change stalls.
func (t *Table) now() time.Time {
	now, jump := t.jumps.Look(t.config.Now)
	if jump != 0 {
		t.shift(jump)
	}
	// The store keeps no more.
	return now.Truncate(time.Microsecond)
}

func (t *Table) shift(by time.Duration) {
	t.expiries.Shift(by)
	t.delays.Shift(by)
	agenda.Shift(by, &t.opened, &t.peers.askedAt, &t.peers.back)
	for _, n := range t.switches {
		agenda.Shift(by, &n.heard, &n.sent)
		for e := range n.entries {
			agenda.Shift(by, &e.Since, &e.Heard, &e.GrantedAt, &e.formerEnd, &e.accounted, &e.rhythm.last,
				&e.sent, &e.relayed, &e.sentAt, &e.change.At)
		}
	}
}
