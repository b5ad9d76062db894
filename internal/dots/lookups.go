package dots

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/resolve"
)

// errLookupNeeded ends a decision that must wait for DNS or for Locate.
var errLookupNeeded = errors.New("a lookup is needed")

// lookups are what a decision learns from outside. It cannot wait for that under the
// lock, so it says what it needs, and is run again.
type lookups struct {
	needed  func(context.Context) error
	answers map[string]resolve.Answer
	origins []Origin
}

// run repeats attempt until it needs nothing more.
func (l *lookups) run(ctx context.Context, attempt func() error) error {
	// More than one round is needed only if an alias changes meanwhile.
	for range 4 {
		if err := attempt(); !errors.Is(err, errLookupNeeded) {
			return err
		}
		if err := l.needed(ctx); err != nil {
			return RefusalOf(err)
		}
	}
	return Refuse(Unavailable, "the aliases keep changing; send the request again")
}

// resolve fills in the addresses of a customer's mitigation, and checks its scope.
func (r *Registry) resolve(m *mitigation, l *lookups) error {
	if err := r.checkScope(m); err != nil {
		return err
	}
	own := r.parties.customer(m.Head.Client.Party).Prefixes
	wanted := namesIn(m.Targets)
	m.Resolved = map[string][]netip.Addr{}
	for _, name := range wanted {
		answer, asked := l.answers[name]
		switch {
		case r.config.Lookup == nil:
			return Refuse(Invalid, "this server resolves no names; give a target-prefix")
		case !asked:
			l.needed = func(ctx context.Context) error {
				l.answers = r.config.Lookup(ctx, wanted)
				return nil
			}
			return errLookupNeeded
		case answer.Err != nil || len(answer.Addresses) == 0:
			return Refuse(Invalid, "the server found no address for %s; give a target-prefix, or try again", name)
		}
		var foreign bool
		if m.Resolved[name], foreign = ownAddresses(own, answer.Addresses); foreign {
			return Refuse(OutOfScope, "%s has an address that is not within your prefixes", name)
		}
	}
	if m.Addresses = m.addresses(); len(m.Addresses) > MaxPrefixes {
		return tooMany("prefixes with the addresses of the names", len(m.Addresses), MaxPrefixes)
	}
	return nil
}

// ownAddresses returns those that a customer may protect, in order, and whether there are others.
func ownAddresses(own []netip.Prefix, addresses []netip.Addr) (kept []netip.Addr, foreign bool) {
	for _, address := range addresses {
		address = address.Unmap().WithZone("")
		if prefix := hostPrefix(address); covers(own, prefix) && checkUnicast(prefix) == nil {
			kept = append(kept, address)
		} else {
			foreign = true
		}
	}
	slices.SortFunc(kept, netip.Addr.Compare)
	return slices.Compact(kept), foreign
}

func namesIn(targets []Target) (all []string) {
	for _, t := range targets {
		all = append(all, t.FQDNs...)
		for _, s := range t.services() {
			if s.name != "" {
				all = append(all, s.name)
			}
		}
	}
	return distinct(all)
}

// locate fills in the origins of a provider's request, and checks its scope.
func (r *Registry) locate(m *mitigation, l *lookups) error {
	if err := r.checkScope(m); err != nil {
		return err
	}
	if r.config.Locate == nil {
		return Refuse(OutOfScope, "this site cannot find sources")
	}
	if l.origins == nil {
		provider := *r.parties.providers[m.Head.Client.Party.Name]
		l.needed = func(ctx context.Context) (err error) {
			l.origins, err = r.findOrigins(ctx, provider, m.Request)
			return err
		}
		return errLookupNeeded
	}
	// RFC 9066 section 5.3.1: names are only for the site's administrator to read.
	m.Targets = []Target{{Prefixes: m.Request.Target.Prefixes, Ports: m.Request.Target.Ports, Protocols: m.Request.Target.Protocols}}
	if m.Origins, m.Addresses = l.origins, m.addresses(); len(m.rules("")) == 0 {
		return Refuse(Invalid, "no packet can go from these sources to these targets; name both in the same family")
	}
	return nil
}

func (r *Registry) findOrigins(ctx context.Context, provider site.CallHome, request Request) ([]Origin, error) {
	origins, err := r.config.Locate(ctx, provider, request)
	switch {
	case err != nil:
		if cause := RefusalOf(err).Err; cause != nil {
			r.config.Log.Warn("cannot find the source of a call-home request", "provider", provider.Name, "error", cause)
		}
		return nil, err
	case len(origins) == 0:
		return nil, Refuse(OutOfScope, "the source is not in this site")
	case len(origins) > MaxPrefixes:
		return nil, Refuse(Invalid, "the sources are too wide; name fewer addresses or ports")
	}
	return origins, nil
}

// Expand checks a target as that of a mitigation request, and returns the addresses that it stands for.
func (r *Registry) Expand(ctx context.Context, client Client, target Target) ([]netip.Prefix, error) {
	target, err := target.clean()
	if err != nil {
		return nil, err
	}
	if len(target.Aliases) > 0 {
		r.catchUp(ctx)
	}
	var m mitigation
	var l lookups
	expand := func() error {
		h, err := r.holderFor(client)
		if err != nil {
			return err
		}
		if client.Party.CallHome {
			return unknownParty(client.Party.Name)
		}
		m = mitigation{Head: header{Client: client}}
		if m.Targets, err = h.withAliases(target); err != nil {
			return err
		}
		return r.resolve(&m, &l)
	}
	if err := l.run(ctx, func() error { return r.locked(expand) }); err != nil {
		return nil, err
	}
	return m.Addresses, nil
}

// resolveAgain follows the names of all mitigations, and checks each answer against
// the scope (RFC 9132 section 4.4.1). A name that fails keeps its addresses.
func (r *Registry) resolveAgain(ctx context.Context) error {
	var wanted []string
	r.lock()
	for m := range r.liveMitigations {
		if !m.Phase.over() {
			wanted = slices.AppendSeq(wanted, maps.Keys(m.Resolved))
		}
	}
	r.unlock()
	if len(wanted) == 0 || r.config.Lookup == nil {
		return nil
	}
	answers := r.config.Lookup(ctx, distinct(wanted))
	return r.decide(ctx, serverActor, func(p *plan) error {
		for m := range r.liveMitigations {
			if !m.Phase.over() && len(m.Resolved) > 0 {
				r.follow(p, m, answers)
			}
		}
		return nil
	})
}

func (r *Registry) follow(p *plan, m *mitigation, answers map[string]resolve.Answer) {
	next := *m
	next.Resolved = maps.Clone(m.Resolved)
	for name := range m.Resolved {
		if answer := answers[name]; answer.Err == nil && len(answer.Addresses) > 0 {
			next.Resolved[name], _ = ownAddresses(r.parties.customer(m.Head.Client.Party).Prefixes, answer.Addresses)
		}
	}
	switch next.Addresses = next.addresses(); {
	case len(next.Addresses) == 0:
		r.withdraw(p, m, "its names no longer lead to the customer's prefixes")
	case len(next.Addresses) <= MaxPrefixes && !maps.EqualFunc(m.Resolved, next.Resolved, slices.Equal):
		p.put(&next)
	}
}
