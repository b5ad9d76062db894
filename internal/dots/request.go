package dots

import (
	"cmp"
	"context"
	"math"
	"time"

	"github.com/mudroom/mudroom/internal/store"
)

const (
	// longestWindDown is where its doubling stops (RFC 9132 section 4.4.4).
	longestWindDown = 300 * time.Second
	// noticeTime is how long a mitigation that the server withdrew stays, for its client to see.
	noticeTime = 2 * time.Minute
)

// clean checks the form of a request.
func (q Request) clean(party Party) (clean Request, err error) {
	clean = Request{Lifetime: q.Lifetime, Standby: q.Standby}
	if q.Lifetime < Indefinite || q.Lifetime > math.MaxUint32 {
		return clean, Refuse(Invalid, "the lifetime %d is not a number of seconds, or -1 for indefinite", q.Lifetime)
	}
	if clean.Target, err = q.Target.clean(); err != nil {
		return clean, err
	}
	if clean.Source, err = q.Source.clean(); err != nil {
		return clean, err
	}
	if clean.Controls, err = cleanControls(q.Controls); err != nil || !party.CallHome {
		return clean, err
	}
	// RFC 9066 section 5.3.1.
	switch {
	case len(clean.Source.Prefixes) == 0 || len(clean.Target.Prefixes) == 0:
		return clean, Refuse(Missing, "call home needs a source-prefix and a target-prefix")
	case q.Standby:
		return clean, Refuse(Invalid, "call home does not take trigger-mitigation false")
	case len(clean.Controls)+len(clean.Target.Aliases) > 0:
		return clean, Refuse(Invalid, "call home has no data channel, so it has no aliases or ACLs")
	}
	for _, prefix := range clean.Source.Prefixes {
		if err := checkUnicast(prefix); err != nil {
			return clean, err
		}
	}
	return clean, nil
}

// repeats reports whether q asks for the same as an earlier request. It may leave out the controls.
func (q Request) repeats(earlier Request) bool {
	return q.Standby == earlier.Standby && q.Target.same(earlier.Target) && q.Source.same(earlier.Source) &&
		(len(q.Controls) == 0 || sameSet(q.Controls, earlier.Controls))
}

// Mitigate takes a mitigation request, and reports whether it is new (2.01) or a refresh (2.04).
func (r *Registry) Mitigate(ctx context.Context, client Client, mid uint32, request Request) (m Mitigation, created bool, err error) {
	if request, err = request.clean(client.Party); err != nil {
		return m, false, r.counted(err)
	}
	if request.Lifetime == 0 {
		return m, false, r.counted(Refuse(Invalid, "a lifetime is needed: a number of seconds above 0, or -1 for indefinite"))
	}
	var l lookups
	decision := func(p *plan) error {
		h, err := r.holderFor(client)
		if err != nil {
			return err
		}
		var next *mitigation
		old := h.mitigations[mid]
		// A mid that has been given up is free for another scope.
		if created = old == nil || old.Phase == withdrawn || old.Phase == barred || old.Phase == windingDown && !request.repeats(old.Request); created {
			next, err = r.create(p, h, mid, request, &l)
		} else {
			next, err = r.refresh(p, h, old, request)
		}
		if err == nil {
			m = r.view(next)
		}
		return err
	}
	if err := r.counted(l.run(ctx, func() error { return r.decide(ctx, client.actor(), decision) })); err != nil {
		return Mitigation{}, false, err
	}
	return m, created, nil
}

func (r *Registry) create(p *plan, h *holder, mid uint32, request Request, l *lookups) (m *mitigation, err error) {
	party := h.client.Party
	m = &mitigation{Head: newHeader(h.client, r.now), MID: mid, Request: request, End: r.grant(request.Lifetime)}
	if err := r.control(p, h, request); err != nil {
		return nil, err
	}
	if party.CallHome {
		if err = h.checkNotRejected(request); err == nil {
			err = r.locate(m, l)
		}
	} else if m.Targets, err = h.withAliases(request.Target); err == nil {
		err = r.resolve(m, l)
	}
	if err != nil {
		return nil, err
	}
	switch {
	case request.Standby:
		m.Phase = standby
		p.log(store.MitigationRequested, m, "stands by for a lost session")
	case party.CallHome && r.parties.providers[party.Name].Approval:
		m.Phase = waiting
		p.log(store.MitigationWaiting, m, "waits for approval")
	default:
		m.Phase, m.Start = active, r.now
		p.log(store.MitigationRequested, m, "was requested")
	}
	if err := r.displaceOwn(p, h, m); err != nil {
		return nil, err
	}
	if err := r.meetRivals(p, m); err != nil {
		return nil, err
	}
	p.put(m)
	return m, r.makeRoom(p, h.client)
}

func (h *holder) checkNotRejected(request Request) error {
	for _, m := range h.mitigations {
		if m.Phase == revoked && request.repeats(m.Request) {
			return m.revocation()
		}
	}
	return nil
}

// revocation is the answer to a client that asks again for what an operator ended.
func (m *mitigation) revocation() error {
	if m.Head.Client.Party.CallHome {
		return conflicting(Conflict{Cause: CauseLegitimateTraffic}, "the site has rejected this request")
	}
	return Refuse(Invalid, "the server's operator has withdrawn mid %d, so it cannot be refreshed", m.MID)
}

// makeRoom keeps a party that gains one mitigation within its limits. One that
// was given up, by either side, makes way.
func (r *Registry) makeRoom(p *plan, client Client) error {
	limits, err := r.parties.limits(client.Party)
	if err != nil {
		return err
	}
	if err := r.checkRoomForClient(client, limits); err != nil {
		return err
	}
	count := 0
	for _, h := range r.holders[client.Party] {
		count += len(h.mitigations)
	}
	if count < limits.MaxMitigations || len(p.deletes) > 0 {
		return nil
	}
	var spare *mitigation
	for _, h := range r.holders[client.Party] {
		for _, m := range h.mitigations {
			if (m.Phase.final() || m.Phase == windingDown) && (spare == nil || m.End.Before(spare.End)) {
				spare = m
			}
		}
	}
	if spare == nil {
		return Refuse(OverLimit, "the limit is %d mitigations; withdraw one, or cover several with a wider prefix", limits.MaxMitigations)
	}
	p.end(spare, "it made way for another")
	return nil
}

// grant returns the end of a lifetime that starts now, or zero for none.
func (r *Registry) grant(seconds int64) time.Time {
	lifetime, longest := time.Duration(seconds)*time.Second, r.parties.settings.MaxLifetime
	if longest > 0 && (seconds == Indefinite || lifetime > longest) {
		lifetime = longest
	} else if seconds == Indefinite {
		return time.Time{}
	}
	return r.now.Add(lifetime)
}

func (r *Registry) refresh(p *plan, h *holder, old *mitigation, request Request) (*mitigation, error) {
	switch {
	case old.Phase == revoked:
		return nil, old.revocation()
	case !request.repeats(old.Request):
		return nil, Refuse(Invalid, "a refresh of mid %d may change only the lifetime; use a higher mid", old.MID)
	case old.Phase == suspended && r.now.Before(old.Retry):
		return old, nil
	}
	m := *old
	m.End = r.grant(request.Lifetime)
	if old.Phase == windingDown || old.Phase == suspended {
		if old.Phase == windingDown {
			m.Relapses++
		} else {
			m.Start = r.now
		}
		m.Phase, m.Rival, m.Shared, m.Retry = active, "", Target{}, time.Time{}
		if request.Standby {
			m.Phase, m.Start = standby, time.Time{}
		}
		p.log(store.MitigationRequested, &m, "was requested again")
		if err := r.displaceOwn(p, h, &m); err != nil {
			return nil, err
		}
		if err := r.meetRivals(p, &m); err != nil {
			return nil, err
		}
	}
	p.put(&m)
	return &m, nil
}

// Efficacy takes an efficacy update. A door does not answer NotFound (RFC 9132 section 4.4.3).
func (r *Registry) Efficacy(ctx context.Context, client Client, mid uint32, request Request, status AttackStatus) (view Mitigation, err error) {
	request, unfit := request.clean(client.Party)
	if status != UnderAttack && status != AttackMitigated {
		unfit = cmp.Or[error](unfit, Refuse(Invalid, "an efficacy update needs an attack-status of 1 or 2"))
	}
	err = r.counted(r.decide(ctx, client.actor(), func(p *plan) error {
		h, err := r.holderFor(client)
		if err != nil {
			return err
		}
		old := h.mitigations[mid]
		switch {
		// An update that arrives after the DELETE must not bring the mitigation back.
		case old == nil || old.Phase.over() || old.Phase == windingDown:
			return unknownMID(mid)
		case unfit != nil:
			return unfit
		case !request.repeats(old.Request):
			return Refuse(Invalid, "an efficacy update must repeat the scope of mid %d", mid)
		}
		m := *old
		if m.AttackStatus = status; request.Lifetime != 0 && m.Phase != suspended {
			m.End = r.grant(request.Lifetime)
		}
		if m.Sparing = nil; status == UnderAttack && m.Phase == active {
			m.Sparing = r.sparing(h, old)
		}
		p.put(&m)
		view = r.view(&m)
		return nil
	}))
	if err != nil {
		return Mitigation{}, err
	}
	return view, nil
}

func unknownMID(mid uint32) error { return Refuse(NotFound, "this client has no mid %d", mid) }

// Withdraw takes a client's DELETE. An unknown mid is no error.
func (r *Registry) Withdraw(ctx context.Context, client Client, mid uint32) error {
	return r.counted(r.decide(ctx, client.actor(), func(p *plan) error {
		h, err := r.holderFor(client)
		if err != nil {
			return err
		}
		old := h.mitigations[mid]
		if old == nil || old.Phase == windingDown {
			return nil
		}
		period := r.parties.settings.WindDown
		if old.Phase != active || period == 0 || len(r.blockersOf(client.Party)) == 0 {
			p.end(old, "its client withdrew it")
			return nil
		}
		for doubled := 0; doubled < old.Relapses && period < longestWindDown; doubled++ {
			period = min(2*period, longestWindDown)
		}
		m := *old
		m.Phase = windingDown
		m.endBy(r.now.Add(period))
		p.put(&m)
		p.log(store.MitigationWithdrawn, &m, "was withdrawn by its client, and winds down")
		return nil
	}))
}

// withdraw is the server's own end to a mitigation. It has no wind-down (RFC 9132 section 4.4.1.3).
func (r *Registry) withdraw(p *plan, m *mitigation, reason string) {
	next := *m
	next.Phase, next.Reason = withdrawn, reason
	next.endBy(r.now.Add(noticeTime))
	p.put(&next)
	p.log(store.MitigationEnded, m, "ended: "+reason)
}
