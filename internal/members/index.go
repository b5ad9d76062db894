// Package members fills classes with things' addresses, for targets that have
// no sets and so need a rule for each member. It keeps a policy within a budget,
// and never by letting more through.
//
// Nothing here is safe for several goroutines at once.
package members

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
)

// Class names a set as rules of one action see it: a deny's has more members.
type Class struct {
	Name   string
	Action acl.Action
}

// ClassesOf returns the classes that a policy names.
func ClassesOf(p acl.Policy) []Class {
	return slices.Collect(maps.Keys(setsOf(p)))
}

// setsOf leaves out rules for frames that are not IP, which addresses do not reach.
func setsOf(p acl.Policy) map[Class]*acl.Set {
	sets := map[Class]*acl.Set{}
	for _, rules := range [][]acl.Rule{p.From, p.To} {
		for i := range rules {
			for _, set := range rules[i].Peers {
				if set.Kind() == acl.Class && rules[i].Family != acl.NonIP {
					sets[Class{set.Name(), rules[i].Action}] = set
				}
			}
		}
	}
	return sets
}

// Index knows the addresses in every class.
type Index struct {
	bindings map[acl.MAC]membership
	classes  map[string]*roll
	// own holds the sets that policies have been fitted with. An address that all
	// of a class's sets hold by themselves changes no policy.
	own map[Class][]*acl.Set
	// pressing classes have changed in a way that cannot wait, and waiting ones in
	// a way that only lets more through.
	pressing, waiting map[Class]bool
}

// membership is the part of a binding that fills classes.
type membership struct {
	classes []string
	// Denies see all addresses, and permits the first so many.
	addresses []netip.Addr
	permitted int
}

// roll is a class's addresses. Its arrays are by action.
type roll struct {
	// holders counts, since within a step an address may come to one thing before it leaves another.
	holders map[netip.Addr][2]int32
	beyond  [2]excess
}

// excess is the sorted addresses that a set lacks. After a change it has no set.
type excess struct {
	set       *acl.Set
	addresses []netip.Addr
}

func place(a acl.Action) int {
	if a == acl.Permit {
		return 1
	}
	return 0
}

// NewIndex returns an Index with no things.
func NewIndex() *Index {
	return &Index{
		bindings: map[acl.MAC]membership{}, classes: map[string]*roll{}, own: map[Class][]*acl.Set{},
		pressing: map[Class]bool{}, waiting: map[Class]bool{},
	}
}

// Bind replaces a thing's binding. The zero Binding takes it out of all classes.
func (x *Index) Bind(mac acl.MAC, b enforcers.Binding) {
	old, next := x.bindings[mac], membership{classes: b.Classes, addresses: b.Addresses}
	if len(b.Claimed) > 0 {
		next.addresses = slices.Concat(b.Addresses, b.Claimed)
	}
	if !b.OnlyDenies {
		next.permitted = len(b.Addresses)
	}
	if len(next.classes) > 0 && len(next.addresses) > 0 {
		x.bindings[mac] = next
	} else {
		delete(x.bindings, mac)
	}
	// Adding first means that an address which stays is never seen to leave.
	x.count(next, +1)
	x.count(old, -1)
}

func (x *Index) count(m membership, by int32) {
	for _, name := range m.classes {
		for i, addr := range m.addresses {
			r, addr := x.classes[name], addr.Unmap().WithZone("")
			if r == nil {
				r = &roll{holders: map[netip.Addr][2]int32{}}
				x.classes[name] = r
			}
			holders := r.holders[addr]
			for _, action := range [...]acl.Action{acl.Deny, acl.Permit} {
				if count := &holders[place(action)]; action == acl.Deny || i < m.permitted {
					if *count += by; *count == by || *count == 0 {
						x.note(Class{name, action}, r, addr, by > 0)
					}
				}
			}
			if holders != [2]int32{} {
				r.holders[addr] = holders
			} else if delete(r.holders, addr); len(r.holders) == 0 {
				delete(x.classes, name)
			}
		}
	}
}

// note takes in that an address has joined or left a class.
func (x *Index) note(class Class, r *roll, addr netip.Addr, joined bool) {
	if known := &r.beyond[place(class.Action)]; known.set != nil && !known.set.Contains(addr) {
		*known = excess{}
	}
	switch own := x.own[class]; {
	case len(own) > 0 && !slices.ContainsFunc(own, func(s *acl.Set) bool { return !s.Contains(addr) }):
	case joined == (class.Action == acl.Permit):
		x.waiting[class] = true
	default:
		x.pressing[class] = true
	}
}

// fittedWith keeps few sets: one that holds nothing stands for the rest.
func (x *Index) fittedWith(class Class, set *acl.Set) {
	const most = 4
	own := x.own[class]
	if len(own) > most || slices.ContainsFunc(own, func(s *acl.Set) bool { return samePrefixes(s, set) }) {
		return
	}
	if len(own) == most {
		set = acl.Addresses()
	}
	x.own[class] = append(own, set)
}

func samePrefixes(a, b *acl.Set) bool {
	return slices.Equal(a.Prefixes(acl.IPv4), b.Prefixes(acl.IPv4)) && slices.Equal(a.Prefixes(acl.IPv6), b.Prefixes(acl.IPv6))
}

// ForgetFits is for a caller that is about to fit all its policies again.
func (x *Index) ForgetFits() { clear(x.own) }

// TakePressing returns the permits' classes that have lost a member since the
// last call, and the denies' that have gained one.
func (x *Index) TakePressing() []Class { return take(&x.pressing) }

// TakeWaiting returns the classes that have changed the other way since the last call.
func (x *Index) TakeWaiting() []Class { return take(&x.waiting) }

// KeepWaiting forgets the waiting classes that are not wanted, and reports whether any remain.
func (x *Index) KeepWaiting(wanted func(Class) bool) bool {
	maps.DeleteFunc(x.waiting, func(c Class, _ bool) bool { return !wanted(c) })
	return len(x.waiting) > 0
}

func take(classes *map[Class]bool) []Class {
	if len(*classes) == 0 {
		return nil
	}
	taken := slices.Collect(maps.Keys(*classes))
	*classes = map[Class]bool{}
	return taken
}

func (x *Index) holds(class Class, addr netip.Addr) bool {
	r := x.classes[class.Name]
	return r != nil && r.holders[addr][place(class.Action)] > 0
}

// beyond returns a class's addresses that the set does not hold by itself, sorted.
func (x *Index) beyond(class Class, set *acl.Set) []netip.Addr {
	r := x.classes[class.Name]
	if r == nil {
		return nil
	}
	known := &r.beyond[place(class.Action)]
	if known.set == nil || !samePrefixes(known.set, set) {
		*known = excess{set: set}
		for addr, holders := range r.holders {
			if holders[place(class.Action)] > 0 && !set.Contains(addr) {
				known.addresses = append(known.addresses, addr)
			}
		}
		slices.SortFunc(known.addresses, netip.Addr.Compare)
	}
	return known.addresses
}
