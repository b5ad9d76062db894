package signal

import (
	"cmp"
	"slices"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// history lets an observer hear of the end of mitigations, which the Registry forgets.
type history struct {
	// tellings is in how many notifications each end is told.
	tellings int
	// left has the mids that the observer knows of, with the tellings still owed.
	left map[uint32]int
	// ended is set if the last status had an end in it, and so must be sent.
	ended bool
}

// withEnded adds status 6 for each mid that was told before and exists no more.
func (h *history) withEnded(scopes []wire.Scope, existing []dots.Mitigation) []wire.Scope {
	for _, m := range existing {
		delete(h.left, m.MID)
	}
	left := make(map[uint32]int, len(scopes))
	for _, scope := range scopes {
		left[*scope.MID] = h.tellings
	}
	h.ended = len(h.left) > 0
	for mid, owed := range h.left {
		scopes = append(scopes, wire.Scope{MID: new(mid), Lifetime: new(int64(0)), Status: wire.Terminated})
		if owed > 1 {
			left[mid] = owed - 1
		}
	}
	h.left = left
	slices.SortFunc(scopes, func(a, b wire.Scope) int { return cmp.Compare(*a.MID, *b.MID) })
	return scopes
}
