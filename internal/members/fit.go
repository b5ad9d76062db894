package members

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sort"

	"github.com/mudroom/mudroom/acl"
)

// maxMembers bounds the work for one class. No target holds so many entries.
const maxMembers = 1 << 14

var errTooMany = fmt.Errorf("a class has more than %d addresses", maxMembers)

// Admitted holds, by name, the sorted addresses that permits' classes were filled with.
type Admitted map[string][]netip.Addr

// Fitted is a policy with its classes filled.
type Fitted struct {
	Policy   acl.Policy
	Admitted Admitted
	// Full names the permits' classes that had to leave members out, and Dropped the
	// denies' classes whose condition was taken away. Both are sorted.
	Full, Dropped []string
	// Why is what the budget said of the whole, if either has a name.
	Why error
}

// Fit fills a policy's classes as far as the budget allows, which returns an error
// for a policy that is too large. A permit's class keeps those of the kept that are
// still members, and takes others only if admit is set. Where even the kept leave
// no room, a deny loses its class, the largest first; the kept go last. It is an
// error if the policy does not fit with no things at all.
func (x *Index) Fit(p acl.Policy, kept Admitted, admit bool, budget func(acl.Policy) error) (Fitted, error) {
	f := &fitting{policy: p, sets: setsOf(p), denied: map[string][]netip.Addr{}, budget: budget}
	stay := f.line(x, kept, admit)
	why := f.try(len(f.queue), 0)
	if why == nil {
		return f.result(len(f.queue), 0, nil), nil
	}
	err := why
	for _, least := range slices.Compact([]int{stay, 0}) {
		for dropped := 0; dropped <= len(f.denies); dropped++ {
			if err = f.try(least, dropped); err == nil {
				return f.result(f.most(least, dropped), dropped, why), nil
			}
		}
	}
	return Fitted{}, err
}

type seat struct {
	class string
	addr  netip.Addr
}

// fitting is the search for one policy. An attempt admits the first so many of the
// queue, and drops the first so many of the denies.
type fitting struct {
	policy acl.Policy
	sets   map[Class]*acl.Set
	budget func(acl.Policy) error

	queue  []seat
	denies []string
	denied map[string][]netip.Addr
}

// line queues the kept, whose number it returns, and then the newcomers. Small
// classes come first, so that a large one does not starve them.
func (f *fitting) line(x *Index, kept Admitted, admit bool) (stay int) {
	var permits []string
	offered := map[string][]netip.Addr{}
	for class, set := range f.sets {
		if x.fittedWith(class, set); class.Action == acl.Permit {
			if permits = append(permits, class.Name); admit {
				offered[class.Name] = x.beyond(class, set)
			}
		} else if addresses := x.beyond(class, set); len(addresses) > 0 {
			f.denies, f.denied[class.Name] = append(f.denies, class.Name), addresses
		}
	}
	slices.SortFunc(f.denies, func(a, b string) int { return cmp.Or(len(f.denied[b])-len(f.denied[a]), cmp.Compare(a, b)) })
	slices.SortFunc(permits, func(a, b string) int { return cmp.Or(len(offered[a])-len(offered[b]), cmp.Compare(a, b)) })
	for _, name := range permits {
		for _, addr := range kept[name] {
			if x.holds(Class{name, acl.Permit}, addr) {
				f.queue = append(f.queue, seat{name, addr})
			}
		}
	}
	stay = len(f.queue)
	for _, name := range permits {
		for _, addr := range offered[name][:min(len(offered[name]), 2*maxMembers)] {
			if _, isKept := slices.BinarySearchFunc(kept[name], addr, netip.Addr.Compare); !isKept {
				f.queue = append(f.queue, seat{name, addr})
			}
		}
	}
	return stay
}

// most returns how many can be admitted, given that least can. The stride starts
// at one, so a class that is full already costs one attempt.
func (f *fitting) most(least, dropped int) int {
	for stride := 1; least < len(f.queue); stride *= 2 {
		next := min(least+stride, len(f.queue))
		if f.try(next, dropped) != nil {
			// Merging makes the size uneven, but Search only ever passes a count that fits.
			return least + sort.Search(next-least-1, func(i int) bool { return f.try(least+i+1, dropped) != nil })
		}
		least = next
	}
	return least
}

func (f *fitting) try(admitted, dropped int) error {
	if admitted > maxMembers || dropped < len(f.denies) && len(f.denied[f.denies[dropped]]) > maxMembers {
		return errTooMany
	}
	return f.budget(f.fill(f.admitted(admitted), dropped))
}

func (f *fitting) admitted(count int) Admitted {
	admitted := Admitted{}
	for _, s := range f.queue[:count] {
		admitted[s.class] = append(admitted[s.class], s.addr)
	}
	return admitted
}

func (f *fitting) result(count, dropped int, why error) Fitted {
	admitted, full := f.admitted(count), map[string]bool{}
	for _, addresses := range admitted {
		slices.SortFunc(addresses, netip.Addr.Compare)
	}
	for _, s := range f.queue[count:] {
		full[s.class] = true
	}
	return Fitted{
		Policy: f.fill(admitted, dropped), Admitted: admitted, Why: why,
		Full: slices.Sorted(maps.Keys(full)), Dropped: slices.Sorted(slices.Values(f.denies[:dropped])),
	}
}

func (f *fitting) fill(admitted Admitted, dropped int) acl.Policy {
	// A nil set is a condition that goes.
	filled := map[Class]*acl.Set{}
	for name, addresses := range admitted {
		filled[Class{name, acl.Permit}] = withAddresses(f.sets[Class{name, acl.Permit}], addresses)
	}
	for i, name := range f.denies {
		class := Class{name, acl.Deny}
		if filled[class] = nil; i >= dropped {
			filled[class] = withAddresses(f.sets[class], f.denied[name])
		}
	}
	if len(filled) == 0 {
		return f.policy
	}
	return acl.Policy{From: replaceClasses(f.policy.From, filled), To: replaceClasses(f.policy.To, filled)}
}

func withAddresses(set *acl.Set, addresses []netip.Addr) *acl.Set {
	prefixes := slices.Grow(slices.Concat(set.Prefixes(acl.IPv4), set.Prefixes(acl.IPv6)), len(addresses))
	for _, addr := range addresses {
		prefixes = append(prefixes, netip.PrefixFrom(addr, addr.BitLen()))
	}
	return acl.NewClass(set.Name(), prefixes, set.MACs())
}

func replaceClasses(rules []acl.Rule, filled map[Class]*acl.Set) []acl.Rule {
	rules = slices.Clone(rules)
	for i := range rules {
		rule := &rules[i]
		if rule.Family == acl.NonIP {
			continue
		}
		var peers []*acl.Set
		for _, set := range rule.Peers {
			if other, found := filled[Class{set.Name(), rule.Action}]; found && set.Kind() == acl.Class {
				set = other
			}
			if set != nil {
				peers = append(peers, set)
			}
		}
		rule.Peers = peers
	}
	return rules
}
