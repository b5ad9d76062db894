package dots

import (
	"maps"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/dispatch"
)

// Stats are the numbers for metrics.
type Stats struct {
	// Mitigations and ACLs count by status. CallHome counts providers' requests,
	// which are not in Mitigations.
	Mitigations, CallHome, ACLs map[Status]int
	// Waiting counts the call-home requests that wait for approval.
	Waiting          int
	Clients, Aliases int
	// Dropped is the sum over the mitigations and ACLs that are active, so it can fall.
	Dropped blocker.Volume
	// Accepted and Refused count the requests for a change that this node has had
	// since it started. Refused also counts all that came too fast.
	Accepted uint64
	Refused  map[Reason]uint64
	Blockers []dispatch.Status
}

// Stats returns the present numbers.
func (r *Registry) Stats() Stats {
	s := Stats{Mitigations: map[Status]int{}, CallHome: map[Status]int{}, ACLs: map[Status]int{}, Blockers: r.Blockers()}
	r.lock()
	defer r.unlock()
	r.publish()
	s.Accepted, s.Refused = r.accepted, maps.Clone(r.refused)
	for party, holders := range r.holders {
		byStatus := s.Mitigations
		if party.CallHome {
			byStatus = s.CallHome
		}
		for _, h := range holders {
			s.Clients, s.Aliases = s.Clients+1, s.Aliases+len(h.aliases)
			for _, m := range h.mitigations {
				if byStatus[r.view(m).Status]++; m.Phase == waiting {
					s.Waiting++
				}
			}
			for _, a := range h.acls {
				s.ACLs[r.viewACL(a).State.Status]++
			}
		}
	}
	for id := range r.orders {
		s.Dropped = s.Dropped.Plus(r.outcomes.of(id).Outcome.Traffic.Dropped())
	}
	return s
}

// Blockers returns that part of Stats, without a walk through every request.
func (r *Registry) Blockers() []dispatch.Status { return r.config.Dispatcher.Blockers() }
