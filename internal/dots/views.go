package dots

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/dispatch"
	"github.com/mudroom/mudroom/internal/store"
)

// quietTime with no drop means that an attack has stopped.
const quietTime = 5 * time.Minute

const onlyRecorded = "there is no blocker for it, so it is only recorded"

// enforcement returns the status of something that is to be enforced, given its party's blockers.
func (r *Registry) enforcement(id string, blockers []string) (Status, outcome) {
	if len(blockers) == 0 {
		return StatusBeyondCapability, outcome{Outcome: dispatch.Outcome{Reason: onlyRecorded}}
	}
	switch o := r.outcomes.of(id); {
	case o.Outcome.State == dispatch.Active && slices.Contains(blockers, o.Outcome.Blocker) && r.isConfirmed(id):
		if err := r.config.Dispatcher.MirrorFailure(id); err != nil {
			o.Outcome.Reason = "on this node: " + store.Clean(err.Error())
			return StatusBeyondCapability, o
		}
		return StatusMitigating, o
	case o.Outcome.State == dispatch.Failed, o.Outcome.State == dispatch.Unplaced:
		return StatusBeyondCapability, o
	}
	return StatusSettingUp, outcome{}
}

// isConfirmed is false of an outcome from before a change of the rules, or from before
// a start: a kernel's rules do not outlast a boot. Other nodes take the leader's word.
func (r *Registry) isConfirmed(id string) bool {
	if r.outcomes.fresh == nil {
		return r.config.Store.Shared()
	}
	return !r.outcomes.outdated[id]
}

// countingBlockers returns the names of those that report traffic. Until they see some, they report nothing.
func countingBlockers(d *dispatch.Dispatcher) map[string]bool {
	counting := map[string]bool{}
	for _, b := range d.Blockers() {
		counting[b.Name] = d.Abilities(blocker.Request, []string{b.Name}).Counts
	}
	return counting
}

func (r *Registry) blockersOf(party Party) []string {
	if party.CallHome {
		return r.parties.providers[party.Name].Blockers
	}
	return r.parties.customer(party).RequestBlockers
}

func (r *Registry) view(m *mitigation) Mitigation {
	v := Mitigation{
		ID: m.Head.ID, Client: m.Head.Client, MID: m.MID, Request: m.Request, Addresses: m.Addresses, Conflict: r.conflictOf(m),
		AttackStatus: m.AttackStatus, Created: m.Head.Created, End: m.End, Origins: m.Origins, targets: m.Targets, resolved: m.Resolved,
	}
	v.Controls = r.controlsNow(m)
	if v.Lifetime = Indefinite; !m.End.IsZero() {
		v.Lifetime = r.secondsUntil(m.End)
	}
	switch m.Phase {
	case active, windingDown:
		r.addOutcome(&v, m)
	case waiting:
		v.Status, v.Waiting, v.Reason = StatusSettingUp, true, "it waits for approval"
	case standby:
		if v.Status, v.Reason = StatusStandby, "it starts if its client's session is lost"; r.now.Before(m.Yielded) {
			v.Status, v.Reason = StatusWithdrawn, "it gave way to an immediate request"
		}
	case suspended:
		v.Status, v.Reason = StatusWithdrawn, "another client asked for the same target"
	case withdrawn, revoked, barred:
		v.Status, v.Reason = StatusWithdrawn, m.Reason
	}
	return v
}

func (r *Registry) addOutcome(v *Mitigation, m *mitigation) {
	status, o := r.enforcement(m.Head.ID, r.blockersOf(m.Head.Client.Party))
	if m.hasLostItsHosts() {
		status, o = StatusBeyondCapability, outcome{Outcome: dispatch.Outcome{Reason: "its source has left the address, and has no other that is known"}}
	}
	v.Status, v.Start, v.Blocker, v.Reason = status, m.Start, o.Outcome.Blocker, o.Outcome.Reason
	v.Counted, v.Dropped, v.Rate, v.Talkers = o.Outcome.Read, o.Outcome.Traffic.Dropped(), o.Outcome.Rate, o.Outcome.Traffic.Talkers
	if v.Counted.IsZero() && r.counting[v.Blocker] {
		v.Counted = m.Start
	}
	// The mean of the RFC's five-minute buckets is the mean over the whole time.
	seconds := uint64(max(r.now.Sub(m.Start)/time.Second, 1))
	v.Average = blocker.Volume{Packets: v.Dropped.Packets / seconds, Bytes: v.Dropped.Bytes / seconds}
	// Winding down means "still active", so a failure comes first.
	if m.Phase == windingDown && status != StatusBeyondCapability {
		v.Status, v.Reason = StatusWindingDown, "its client withdrew it"
	} else if status == StatusMitigating && !o.LastDrop.IsZero() && r.now.Sub(o.LastDrop) >= quietTime {
		v.Status, v.Reason = StatusAttackStopped, "it has dropped nothing for five minutes"
	}
}

func (r *Registry) viewACL(stored *storedACL) ACL {
	a := stored.ACL
	a.State = ACLState{ID: stored.Head.ID, Client: stored.Head.Client, Status: StatusStandby}
	customer := r.parties.customer(stored.Head.Client.Party)
	if order, wanted := r.orders[stored.Head.ID]; wanted {
		status, o := r.enforcement(order.ID, order.Blockers)
		a.State.Status, a.State.Blocker, a.State.Reason = status, o.Outcome.Blocker, o.Outcome.Reason
		if counts := o.Outcome.Traffic.Rules; len(counts) == len(a.Entries) {
			a.State.Counts = counts
		} else if r.counting[a.State.Blocker] {
			a.State.Counts = make([]blocker.Count, len(a.Entries))
		}
	} else if _, err := aclRules(customer, a); err != nil {
		a.State.Status, a.State.Reason = StatusWithdrawn, notAllowed(err)
	} else if len(customer.ACLBlockers) == 0 {
		a.State.Reason = onlyRecorded
	}
	return a
}

func (r *Registry) filtersOf(h *holder) Filters {
	r.publish() // An ACL's state rests on its order.
	f := Filters{Client: h.client, Registered: h.registration != nil}
	for _, name := range slices.Sorted(maps.Keys(h.aliases)) {
		f.Aliases = append(f.Aliases, h.aliases[name].Alias)
	}
	for _, a := range h.rankedACLs() {
		f.ACLs = append(f.ACLs, r.viewACL(a))
	}
	return f
}

// Mitigation returns one of a client's, or NotFound.
func (r *Registry) Mitigation(client Client, mid uint32) (Mitigation, error) {
	r.lock()
	defer r.unlock()
	h, err := r.holderFor(client)
	if err != nil {
		return Mitigation{}, err
	}
	if h.mitigations[mid] == nil {
		return Mitigation{}, unknownMID(mid)
	}
	return r.view(h.mitigations[mid]), nil
}

// Mitigations returns all of a client's by mid. Having none is no error.
func (r *Registry) Mitigations(client Client) ([]Mitigation, error) {
	r.lock()
	defer r.unlock()
	h, err := r.holderFor(client)
	if err != nil {
		return nil, err
	}
	all := make([]Mitigation, 0, len(h.mitigations))
	for _, mid := range slices.Sorted(maps.Keys(h.mitigations)) {
		all = append(all, r.view(h.mitigations[mid]))
	}
	return all, nil
}

// Mitigating reports whether a client has an active mitigation. With no CUID it
// asks about all the party's clients.
func (r *Registry) Mitigating(client Client) bool {
	r.lock()
	defer r.unlock()
	return slices.ContainsFunc(r.holdersOf(client), func(h *holder) bool { return h.enforced > 0 })
}

// holdersOf returns a client's, or with no CUID all its party's.
func (r *Registry) holdersOf(client Client) []*holder {
	if client.CUID == "" {
		return slices.Collect(maps.Values(r.holders[client.Party]))
	}
	if h := r.holders[client.Party][client.CUID]; h != nil {
		return []*holder{h}
	}
	return nil
}

// Watch returns a channel that gets a value whenever one of a client's mitigations
// comes, goes or changes, other than in its counters and what follows from them.
// Changes that are not yet received count as one. Call stop when done.
func (r *Registry) Watch(client Client) (changed <-chan struct{}, stop func()) {
	key, watcher := client.Key(), agenda.NewBell()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.watchers[key] == nil {
		r.watchers[key] = map[agenda.Bell]struct{}{}
	}
	r.watchers[key][watcher] = struct{}{}
	return watcher, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if delete(r.watchers[key], watcher); len(r.watchers[key]) == 0 {
			delete(r.watchers, key)
		}
	}
}

// AllMitigations returns every client's, the newest first.
func (r *Registry) AllMitigations() []Mitigation {
	return r.newestFirst(func(*mitigation) bool { return true })
}

// MitigationsOf returns the call-home requests that name a thing, by its MAC or
// one of its addresses, the newest first.
func (r *Registry) MitigationsOf(mac acl.MAC, addresses []netip.Addr) []Mitigation {
	return r.newestFirst(func(m *mitigation) bool {
		return slices.ContainsFunc(m.Origins, func(o Origin) bool {
			return o.MAC == mac && mac != acl.MAC{} || !o.Left && slices.ContainsFunc(addresses, o.Prefix.Contains)
		})
	})
}

func (r *Registry) newestFirst(wanted func(*mitigation) bool) (all []Mitigation) {
	r.lock()
	for m := range r.liveMitigations {
		if wanted(m) {
			all = append(all, r.view(m))
		}
	}
	r.unlock()
	slices.SortFunc(all, func(a, b Mitigation) int {
		return cmp.Or(b.Created.Compare(a.Created), cmp.Compare(b.MID, a.MID), cmp.Compare(a.ID, b.ID))
	})
	return all
}

// MitigationByID returns one mitigation, or NotFound.
func (r *Registry) MitigationByID(id string) (Mitigation, error) {
	r.lock()
	defer r.unlock()
	if m, ok := r.live[id].(*mitigation); ok {
		return r.view(m), nil
	}
	return Mitigation{}, unknownID(id)
}

// AllACLs returns every client's, by client and then in their order.
func (r *Registry) AllACLs() (all []ACL) {
	r.lock()
	for _, holders := range r.holders {
		for _, h := range holders {
			all = append(all, r.filtersOf(h).ACLs...)
		}
	}
	r.unlock()
	slices.SortStableFunc(all, func(a, b ACL) int {
		x, y := a.State.Client, b.State.Client
		return cmp.Or(cmp.Compare(x.Party.Name, y.Party.Name), cmp.Compare(x.CUID, y.CUID))
	})
	return all
}
