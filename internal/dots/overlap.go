package dots

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	// yieldTime is how long a displaced standby request shows as withdrawn: long
	// enough for a notification, of which there is at most one in 3 seconds.
	yieldTime = 5 * time.Second
	// retryGrace is how long a suspended request outlives its retry timer (RFC 9132 section 4.4.1).
	retryGrace = 45 * time.Second
	// indefiniteRetry is the retry timer beside a mitigation that has no end.
	indefiniteRetry = time.Hour
)

// sharedWith returns what two mitigations have in common, and whether that is
// anything. Ports and protocols do not separate them (RFC 9132 section 4.4.1).
func (m *mitigation) sharedWith(other *mitigation) (shared Target, overlap bool) {
	shared.Prefixes = intersect(m.Addresses, other.Addresses)
	if m.Head.Client.Party.CallHome {
		return shared, len(shared.Prefixes) > 0 && m.Request.Source.overlaps(other.Request.Source)
	}
	a, b := &m.Request.Target, &other.Request.Target
	shared.FQDNs, shared.URIs = common(a.FQDNs, b.FQDNs), common(a.URIs, b.URIs)
	if len(a.Aliases) > 0 && m.sameClient(other) {
		shared.Aliases = common(a.Aliases, b.Aliases)
	}
	return shared, len(shared.Prefixes)+len(shared.FQDNs)+len(shared.URIs)+len(shared.Aliases) > 0
}

func (m *mitigation) sameClient(other *mitigation) bool {
	return m.Head.Client.Party == other.Head.Client.Party && m.Head.Client.CUID == other.Head.Client.CUID
}

// overlaps lets ports separate sources: behind NAT, they are different things.
func (s Source) overlaps(other Source) bool {
	portsMeet := filter.Match{SourcePorts: s.Ports}.Overlaps(filter.Match{SourcePorts: other.Ports})
	return portsMeet && len(intersect(filter.Outermost(s.Prefixes), filter.Outermost(other.Prefixes))) > 0
}

// displaceOwn settles a new request against its client's others (RFC 9132 section 4.4.1).
func (r *Registry) displaceOwn(p *plan, h *holder, m *mitigation) error {
	var winner *mitigation
	for _, other := range h.mitigations {
		if other.MID == m.MID {
			if other.Head.ID != m.Head.ID {
				p.end(other, "its mid was used again")
			}
			continue
		}
		if _, overlap := m.sharedWith(other); !overlap || other.Phase.final() {
			continue
		}
		switch sameTrigger := other.Request.Standby == m.Request.Standby; {
		case sameTrigger && (other.MID < m.MID || other.Phase == windingDown):
			p.end(other, fmt.Sprintf("mid %d replaced it", m.MID))
		case sameTrigger && other.Phase != barred:
			if winner == nil || other.MID > winner.MID {
				winner = other
			}
		case other.Request.Standby && other.Phase == active:
			yielded := *other
			yielded.Phase, yielded.Start, yielded.Yielded = standby, time.Time{}, r.now.Add(yieldTime)
			p.put(&yielded)
			p.log(store.MitigationWithdrawn, other, fmt.Sprintf("gave way to mid %d, and stands by again", m.MID))
		}
	}
	if winner == nil {
		return nil
	}
	shared, _ := m.sharedWith(winner)
	return conflicting(Conflict{Cause: CauseOverlappingTargets, Scope: shared, MID: new(winner.MID)},
		"mid %d overlaps the higher mid %d", m.MID, winner.MID)
}

// liveMitigations yields them all, in no order.
func (r *Registry) liveMitigations(yield func(*mitigation) bool) {
	for _, rec := range r.live {
		if m, ok := rec.(*mitigation); ok && !yield(m) {
			return
		}
	}
}

// rivals returns the other clients' mitigations that one of a customer conflicts
// with. The first is the one that stands in the way longest.
func (r *Registry) rivals(m *mitigation) (rivals []*mitigation) {
	for party, holders := range r.holders {
		for cuid, h := range holders {
			if party.CallHome || party == m.Head.Client.Party && cuid == m.Head.Client.CUID {
				continue
			}
			for _, other := range h.mitigations {
				if other.Phase != active && (other.Phase != suspended || !r.now.Before(other.Retry)) {
					continue
				}
				if _, overlap := m.sharedWith(other); overlap {
					rivals = append(rivals, other)
				}
			}
		}
	}
	slices.SortFunc(rivals, func(a, b *mitigation) int {
		return cmp.Or(r.retryAfter(b).Compare(r.retryAfter(a)), cmp.Compare(a.Head.ID, b.Head.ID))
	})
	return rivals
}

// retryAfter returns when a rival will be out of the way, unless it is refreshed.
func (r *Registry) retryAfter(rival *mitigation) time.Time {
	switch {
	case rival.Phase == suspended:
		return rival.Retry
	case rival.End.IsZero():
		return r.now.Add(indefiniteRetry)
	}
	return rival.End
}

// meetRivals applies the site's policy on conflicts to a mitigation that is not stored yet.
func (r *Registry) meetRivals(p *plan, m *mitigation) error {
	if m.Phase != active || m.Head.Client.Party.CallHome {
		return nil
	}
	rivals := r.rivals(m)
	if len(rivals) == 0 {
		return nil
	}
	retry := r.retryAfter(rivals[0])
	m.noteRival(rivals[0])
	switch r.parties.settings.Conflicts {
	case site.ConflictsRejectNew:
		return conflicting(Conflict{Status: ConflictOtherActive, Cause: CauseOverlappingTargets, Scope: m.Shared, RetryTimer: uint32(r.secondsUntil(retry))},
			"another client has asked for the same target")
	case site.ConflictsRejectAll:
		suspend := func(m *mitigation) {
			m.Phase, m.Start, m.Retry, m.End = suspended, time.Time{}, retry, retry.Add(retryGrace)
			p.log(store.MitigationWithdrawn, m, "is inactive, since another client asked for the same target")
		}
		suspend(m)
		for _, rival := range rivals {
			if next := *rival; rival.Phase == active {
				next.noteRival(m)
				suspend(&next)
				p.put(&next)
			}
		}
	case site.ConflictsAllow:
		for _, rival := range rivals {
			if next := *rival; rival.Phase == active && !r.hasActiveRival(rival) {
				next.noteRival(m)
				p.put(&next)
			}
		}
	}
	return nil
}

func (m *mitigation) noteRival(rival *mitigation) {
	m.Rival = rival.Head.ID
	m.Shared, _ = m.sharedWith(rival)
}

func (r *Registry) hasActiveRival(m *mitigation) bool {
	rival, ok := r.live[m.Rival].(*mitigation)
	return ok && rival.Phase == active
}

// conflictOf returns the conflict-information of a status, or nil.
func (r *Registry) conflictOf(m *mitigation) *Conflict {
	switch spared := r.acceptConflict(m); {
	case m.Phase == revoked && m.Head.Client.Party.CallHome:
		return &Conflict{Cause: CauseLegitimateTraffic}
	case m.Phase == suspended:
		return &Conflict{Status: ConflictAllInactive, Cause: CauseOverlappingTargets, Scope: m.Shared, RetryTimer: uint32(r.secondsUntil(m.Retry))}
	case spared != nil:
		return spared
	case m.Phase == active && r.hasActiveRival(m):
		return &Conflict{Status: ConflictThisActive, Cause: CauseOverlappingTargets, Scope: m.Shared}
	}
	return nil
}

// secondsUntil rounds up, so that what has not ended never shows the invalid lifetime 0.
func (r *Registry) secondsUntil(at time.Time) int64 {
	return int64(max(at.Sub(r.now)+time.Second-1, 0) / time.Second)
}
