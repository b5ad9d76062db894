package dots

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/mudroom/mudroom/internal/site"
)

// Edit lets change edit a copy of a client's filters, and stores the result, all or
// nothing. Setting Registered registers the client; clearing it removes its aliases
// and ACLs, and withdraws its mitigations. An alias or ACL with a zero End is checked
// and gets a full lifetime; one with any other End stays as it is stored.
//
// change may be called several times, and calls no method of the Registry but
// Abilities. Its error is returned as it is.
func (r *Registry) Edit(ctx context.Context, client Client, change func(*Filters) error) error {
	return r.counted(r.decide(ctx, client.actor(), func(p *plan) error {
		h, err := r.holderFor(client)
		if err != nil {
			return err
		}
		customer := r.parties.customer(client.Party)
		if customer == nil {
			return unknownParty(client.Party.Name)
		}
		filters := r.filtersOf(h)
		if err := change(&filters); err != nil {
			return err
		}
		switch {
		case !filters.Registered && h.registration != nil:
			deregister(p, h)
			return nil
		case !filters.Registered && len(filters.Aliases)+len(filters.ACLs) > 0:
			return unregistered(client)
		case filters.Registered && h.registration == nil:
			if err := r.checkRoomForClient(client, customer.DOTSLimits); err != nil {
				return err
			}
			p.put(&registration{newHeader(h.client, r.now)})
			p.logFilters(h.client, "registered")
		}
		if err := r.checkCounts(customer, h, filters); err != nil {
			return err
		}
		if err := r.editAliases(p, customer, h, filters.Aliases); err != nil {
			return err
		}
		return r.editACLs(p, h, filters.ACLs)
	}))
}

func unregistered(client Client) error {
	return Refuse(NotFound, "the client %q is not registered", client.CUID)
}

// deregister removes all that a client has (RFC 8783 section 5.2).
func deregister(p *plan, h *holder) {
	p.delete(h.registration)
	for _, alias := range h.aliases {
		p.delete(alias)
	}
	for _, a := range h.acls {
		p.delete(a)
	}
	for _, m := range h.mitigations {
		p.end(m, "its client deregistered")
	}
	p.logFilters(h.client, "deregistered")
}

// checkCounts lets a customer that is over a lowered limit keep, renew and delete what it has.
func (r *Registry) checkCounts(customer *site.Customer, h *holder, next Filters) error {
	moreAliases, moreACLs := len(next.Aliases)-len(h.aliases), len(next.ACLs)-len(h.acls)
	aliases, acls := moreAliases, moreACLs
	for _, other := range r.holders[h.client.Party] {
		aliases, acls = aliases+len(other.aliases), acls+len(other.acls)
	}
	if moreAliases > 0 && aliases > customer.MaxAliases {
		return Refuse(OverLimit, "the limit is %d aliases; delete one first", customer.MaxAliases)
	}
	if moreACLs > 0 && acls > customer.MaxACLs {
		return Refuse(OverLimit, "the limit is %d ACLs; delete one first", customer.MaxACLs)
	}
	return nil
}

func (r *Registry) editAliases(p *plan, customer *site.Customer, h *holder, aliases []Alias) error {
	kept := map[string]bool{}
	for _, alias := range aliases {
		if kept[alias.Name] {
			return Refuse(Exists, "there is an alias %.100q already", alias.Name)
		}
		kept[alias.Name] = true
		old := h.aliases[alias.Name]
		if old != nil && !alias.End.IsZero() {
			continue
		}
		alias, err := alias.clean()
		if err != nil {
			return err
		}
		if err := checkTarget(customer, alias.Target); err != nil {
			return err
		}
		alias.End = r.now.Add(FilterLifetime)
		next := &storedAlias{newHeader(h.client, r.now), alias}
		if old != nil {
			next.Head = old.Head
		}
		p.put(next)
		p.logFilters(h.client, "the alias %q was put", alias.Name)
	}
	for name, old := range h.aliases {
		if !kept[name] {
			p.delete(old)
			p.logFilters(h.client, "the alias %q was deleted", name)
		}
	}
	return nil
}

func (a Alias) clean() (_ Alias, err error) {
	if err := cmp.Or(checkName("name of an alias", a.Name), checkSent(a.Sent)); err != nil {
		return a, err
	}
	if len(a.Target.Aliases) > 0 {
		return a, Refuse(Invalid, "the alias %q cannot hold other aliases", a.Name)
	}
	a.Target, err = a.Target.clean()
	return a, err
}

func checkSent(sent []byte) error {
	if len(sent) > MaxSent {
		return tooMany("bytes in one alias or ACL", len(sent), MaxSent)
	}
	return nil
}

func (r *Registry) editACLs(p *plan, h *holder, acls []ACL) error {
	kept := map[string]bool{}
	rank := -1
	var ranked []*storedACL
	var fresh []record
	for _, a := range acls {
		if kept[a.Name] {
			return Refuse(Exists, "there is an ACL %.100q already", a.Name)
		}
		kept[a.Name] = true
		old := h.acls[a.Name]
		next := storedACL{Head: newHeader(h.client, r.now)}
		if old != nil {
			next = *old
		}
		// A rank stays if it can, so that one change rewrites few records.
		rank, ranked = max(next.Rank, rank+1), append(ranked, &next)
		if next.Rank = rank; old != nil && !a.End.IsZero() {
			if rank != old.Rank {
				p.put(&next)
			}
			continue
		}
		var err error
		if next.ACL, err = a.clean(); err != nil {
			return err
		}
		next.ACL.End = r.now.Add(FilterLifetime)
		if err := r.checkServable(&next); err != nil {
			return err
		}
		fresh = append(fresh, &next)
		p.put(&next)
		p.logFilters(h.client, "the ACL %q was put (%s)", a.Name, next.ACL.Activation)
	}
	for name, old := range h.acls {
		if !kept[name] {
			p.delete(old)
			p.logFilters(h.client, "the ACL %q was deleted", name)
		}
	}
	return r.checkNoClash(h, ranked, fresh)
}

// Filters returns what a registered client keeps, or NotFound.
func (r *Registry) Filters(ctx context.Context, client Client) (Filters, error) {
	r.catchUp(ctx)
	r.lock()
	defer r.unlock()
	h, err := r.holderFor(client)
	if err != nil {
		return Filters{}, err
	}
	if h.registration == nil {
		return Filters{}, unregistered(client)
	}
	return r.filtersOf(h), nil
}

// Registered returns the filters of each of a customer's registered clients, by cuid.
func (r *Registry) Registered(ctx context.Context, party Party) (all []Filters) {
	r.catchUp(ctx)
	r.lock()
	defer r.unlock()
	for _, cuid := range slices.Sorted(maps.Keys(r.holders[party])) {
		if h := r.holders[party][cuid]; h.registration != nil {
			all = append(all, r.filtersOf(h))
		}
	}
	return all
}
