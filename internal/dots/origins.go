package dots

import (
	"context"
	"slices"
)

// Equal reports whether two origins are the same in every field.
func (o Origin) Equal(other Origin) bool {
	return o.Prefix == other.Prefix && o.MAC == other.MAC && o.Left == other.Left && slices.Equal(o.Ports, other.Ports)
}

// hasLostItsHosts is true of a call-home request that has no address left to block.
func (m *mitigation) hasLostItsHosts() bool {
	return len(m.Origins) > 0 && !slices.ContainsFunc(m.Origins, func(o Origin) bool { return !o.Left })
}

// followHosts moves each call-home block with its host, and so off an address that another may get.
func (r *Registry) followHosts(ctx context.Context) error {
	if r.config.Follow == nil {
		return nil
	}
	var requests []*mitigation
	r.lock()
	for party := range r.holders {
		if !party.CallHome {
			continue
		}
		for _, h := range r.holders[party] {
			for _, m := range h.mitigations {
				if !m.Phase.over() {
					requests = append(requests, m)
				}
			}
		}
	}
	r.unlock()
	// The things have a lock of their own, for which no request should wait.
	moved := map[string][]Origin{}
	for _, m := range requests {
		if next := r.config.Follow(m.Origins); len(moved) < maxBatch && !slices.EqualFunc(next, m.Origins, Origin.Equal) {
			moved[m.Head.ID] = next
		}
	}
	if len(moved) == 0 {
		return nil
	}
	return r.decide(ctx, serverActor, func(p *plan) error {
		for id, origins := range moved {
			if old, ok := r.live[id].(*mitigation); ok && !old.Phase.over() {
				m := *old
				m.Origins = origins
				p.put(&m)
			}
		}
		return nil
	})
}
