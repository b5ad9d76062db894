package dots

import (
	"slices"

	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/site"
)

// maxComparisons bounds the search for a clash, for which all other requests wait.
const maxComparisons = 500_000

// A listed rule is an ACL's. It is fresh if the edit at hand puts it.
type listed struct {
	filter.Rule
	fresh bool
}

// listRules returns, in their order, the rules that are or may come to be in force.
func listRules(customer *site.Customer, acls []*storedACL, fresh []record) (all []listed) {
	for _, a := range acls {
		if a.ACL.Activation == Deactivated {
			continue
		}
		rules, _ := aclRules(customer, a.ACL) // One that is out of scope has none.
		isFresh := slices.Contains(fresh, record(a))
		for _, rule := range rules {
			all = append(all, listed{rule, isFresh})
		}
	}
	return all
}

// checkNoClash refuses fresh ACLs by which one client of a customer would drop all that
// an entry of another accepts (RFC 8783 section 3.1). In any other overlap, the drop wins.
func (r *Registry) checkNoClash(h *holder, acls []*storedACL, fresh []record) error {
	holders := r.holders[h.client.Party]
	if r.parties.settings.Conflicts == site.ConflictsAllow || len(fresh) == 0 {
		return nil
	}
	customer, budget := r.parties.customer(h.client.Party), maxComparisons
	own := listRules(customer, acls, fresh)
	for _, other := range holders {
		if other == h {
			continue
		}
		theirs := listRules(customer, other.rankedACLs(), nil)
		if accept, _, found := findVoided(own, theirs, &budget); found {
			return conflicting(Conflict{Cause: CauseAcceptList}, "another client's filter drops all that the entry %q accepts", accept.Name)
		}
		if _, drop, found := findVoided(theirs, own, &budget); found {
			return conflicting(Conflict{Cause: CauseAcceptList}, "the entry %q drops all that an entry of another client accepts", drop.Name)
		}
	}
	return nil
}

// findVoided returns an accept and the drop that leaves nothing of it, if either is fresh.
// Only the first rule that meets an accept counts, since that one may spare it.
func findVoided(accepts, drops []listed, budget *int) (accept, drop listed, found bool) {
	lastFresh := 0
	for i := range drops {
		if drops[i].fresh {
			lastFresh = i + 1
		}
	}
	for _, accept = range accepts {
		candidates := drops
		if !accept.fresh {
			candidates = drops[:lastFresh]
		}
		for i := 0; accept.Action == filter.Accept && i < len(candidates) && *budget > 0; i++ {
			*budget--
			if drop := &candidates[i]; drop.Match.Overlaps(accept.Match) {
				if drop.Action == filter.Drop && (drop.fresh || accept.fresh) && drop.Match.Covers(accept.Match) {
					return accept, *drop, true
				}
				break
			}
		}
	}
	return accept, drop, false
}

// sparing returns the names of the client's ACLs that let traffic past a mitigation in force.
// They are to blame for an attack that its client still sees (RFC 9133 section 4.1).
func (r *Registry) sparing(h *holder, m *mitigation) (names []string) {
	status, o := r.enforcement(m.Head.ID, r.blockersOf(h.client.Party))
	if status != StatusMitigating {
		return nil
	}
	r.publish() // An ACL's state rests on its order.
	dropped := r.orders[m.Head.ID].Rules
	for _, a := range h.rankedACLs() {
		state := r.viewACL(a).State
		if state.Status != StatusMitigating || state.Blocker != o.Outcome.Blocker {
			continue
		}
		for i, rule := range r.orders[a.Head.ID].Rules {
			unused := state.Counts != nil && state.Counts[i].Matched.Packets == 0
			if rule.Action == filter.Accept && !unused && slices.ContainsFunc(dropped, func(d filter.Rule) bool { return d.Match.Overlaps(rule.Match) }) {
				names = append(names, a.ACL.Name)
				break
			}
		}
	}
	return names
}

// acceptConflict names those of a mitigation's Sparing that are still activated, or is nil.
func (r *Registry) acceptConflict(m *mitigation) *Conflict {
	if len(m.Sparing) == 0 || m.Phase != active {
		return nil
	}
	h := r.holders[m.Head.Client.Party][m.Head.Client.CUID]
	names := slices.DeleteFunc(slices.Clone(m.Sparing), func(name string) bool {
		return h.acls[name] == nil || h.acls[name].ACL.Activation == Deactivated
	})
	if len(names) == 0 {
		return nil
	}
	return &Conflict{Status: ConflictThisActive, Cause: CauseAcceptList, ACLs: names}
}
