package identity

import (
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
)

// now needs the lock. A clock that was set takes every deadline along, so that no
// lease ends early or late. As at a start, that need not be stored.
func (r *Registry) now() time.Time {
	now, jump := r.jumps.Look(r.config.Now)
	if jump == 0 {
		return now
	}
	r.due.Shift(jump)
	agenda.Shift(jump, &r.started)
	for _, t := range r.things {
		d := *t.device
		d.Addresses = slices.Clone(d.Addresses)
		for i := range d.Addresses {
			agenda.Shift(jump, &d.Addresses[i].Expires)
		}
		agenda.Shift(jump, &d.LastSeen, &t.shared)
		t.device = &d
	}
	return now
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
