package bgp

import "github.com/mudroom/mudroom/internal/dots/filter"

// A fragmentSet has a bit for each kind of packet: whole, or the first, a middle
// or the last fragment; and then the same four with Don't Fragment.
type fragmentSet uint8

const (
	fragmentKinds = 8
	withHeader    = fragmentSet(0b0011_0011)
)

// The bits of RFC 8955 section 4.2.2.12. Its IsF, unlike that of DOTS, leaves out the first fragment.
const (
	wireDontFragment uint16 = 1 << iota
	wireLaterFragment
	wireFirstFragment
	wireLastFragment
)

// bitsOf returns what DOTS and what a router see of one kind of packet.
func bitsOf(kind int) (inDOTS, onWire uint16) {
	inDOTS = [...]uint16{0, filter.IsFragment | filter.FirstFragment, filter.IsFragment, filter.IsFragment | filter.LastFragment}[kind%4]
	onWire = [...]uint16{0, wireFirstFragment, wireLaterFragment, wireLaterFragment | wireLastFragment}[kind%4]
	if kind >= 4 {
		return inDOTS | filter.DontFragment, onWire | wireDontFragment
	}
	return inDOTS, onWire
}

func fragmentsOf(m filter.Match, ip filter.Family) (set fragmentSet) {
	for kind := range fragmentKinds {
		inDOTS, _ := bitsOf(kind)
		if (ip == filter.IPv4 || inDOTS&filter.DontFragment == 0) && (m.Fragment == nil || m.Fragment.Holds(inDOTS)) {
			set |= 1 << kind
		}
	}
	if m.Fields()&filter.TransportFields != 0 {
		set &= withHeader
	}
	return set
}

// terms tells the set from the rest of the possible kinds, by one test where that
// will do. It names only bits that those can have: IPv6 has no DF (RFC 8956 section 3.6).
func (set fragmentSet) terms(possible fragmentSet) (terms []term) {
	if set == possible {
		return nil
	}
	var known uint16
	for kind := range fragmentKinds {
		if _, onWire := bitsOf(kind); possible&(1<<kind) != 0 {
			known |= onWire
		}
	}
	for mask := uint16(1); mask <= known; mask++ {
		for _, not := range []bool{false, true} {
			if test := (filter.Bits{Mask: mask, Any: true, Not: not}); mask&^known == 0 && passing(test)&possible == set {
				return allOf(test)
			}
		}
	}
	for kind := range fragmentKinds {
		if set&(1<<kind) == 0 {
			continue
		}
		var tests []filter.Bits
		_, onWire := bitsOf(kind)
		if onWire != 0 {
			tests = append(tests, filter.Bits{Mask: onWire})
		}
		if unset := known &^ onWire; unset != 0 {
			tests = append(tests, filter.Bits{Mask: unset, Any: true, Not: true})
		}
		terms = append(terms, allOf(tests...)...)
	}
	return terms
}

// passing returns the kinds for which a router finds the test true.
func passing(test filter.Bits) (set fragmentSet) {
	for kind := range fragmentKinds {
		if _, onWire := bitsOf(kind); test.Holds(onWire) {
			set |= 1 << kind
		}
	}
	return set
}
