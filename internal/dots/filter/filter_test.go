package filter

import (
	"math/rand/v2"
	"net/netip"
	"reflect"
	"testing"
)

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func TestMatches(t *testing.T) {
	v4, v6 := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")
	const first, last = IsFragment | FirstFragment, IsFragment | LastFragment
	for name, c := range map[string]struct {
		match   Match
		yes, no Packet
	}{
		"family":                     {Match{Destinations: prefixes("0.0.0.0/0")}, Packet{Destination: v4}, Packet{Destination: v6}},
		"source":                     {Match{Sources: prefixes("192.0.2.0/31")}, Packet{Source: v4}, Packet{Source: v4.Next(), Destination: v4}},
		"protocol":                   {Match{Protocols: []uint8{0}}, Packet{}, Packet{Protocol: TCP}},
		"length":                     {Match{Length: Ranges{{40, 60}}}, Packet{Length: 60}, Packet{Length: 61}},
		"ports need a protocol":      {Match{DestinationPorts: Except(53)}, Packet{Protocol: SCTP}, Packet{Protocol: ICMP}},
		"not equal":                  {Match{SourcePorts: Except(0)}, Packet{Protocol: UDP, SourcePort: 65535}, Packet{Protocol: UDP}},
		"later fragments hide ports": {Match{DestinationPorts: Only(0)}, Packet{Protocol: UDP, Fragment: first}, Packet{Protocol: UDP, Fragment: last}},
		"all fragments":              {Match{Fragment: &Bits{Mask: IsFragment}}, Packet{Fragment: first}, Packet{Fragment: DontFragment}},
		"all flags":                  {Match{TCPFlags: &Bits{Mask: 0x12}}, Packet{Protocol: TCP, TCPFlags: 0x13}, Packet{Protocol: TCP, TCPFlags: 2}},
		"no flag":                    {Match{TCPFlags: &Bits{Mask: 0xfff, Any: true, Not: true}}, Packet{Protocol: TCP}, Packet{Protocol: TCP, TCPFlags: 1}},
		"data offset":                {Match{TCPFlags: &Bits{Mask: 0xf002}}, Packet{Protocol: TCP, TCPFlags: 2}, Packet{Protocol: UDP, TCPFlags: 2}},
		"UDP length":                 {Match{UDPLength: Only(8)}, Packet{Protocol: UDP, UDPLength: 8}, Packet{Protocol: TCP, UDPLength: 8}},
		"ICMP of the family":         {Match{ICMPTypes: Only(0)}, Packet{Source: v6, Protocol: ICMPv6}, Packet{Source: v4, Protocol: ICMPv6}},
		"ICMP code":                  {Match{ICMPCodes: Only(3)}, Packet{Source: v4, Protocol: ICMP, ICMPCode: 3}, Packet{Source: v4, Protocol: ICMP, ICMPType: 3}},
	} {
		if yes, no := c.match.Matches(c.yes), c.match.Matches(c.no); !yes || no {
			t.Errorf("%s: got %v and %v", name, yes, no)
		}
	}
}

func TestOverlapsAndCovers(t *testing.T) {
	web := Match{Sources: prefixes("192.0.2.0/24"), Protocols: []uint8{TCP}, DestinationPorts: Ranges{{80, 90}}}
	for name, c := range map[string]struct {
		change                    func(*Match)
		overlaps, covers, covered bool
	}{
		"the same":         {func(*Match) {}, true, true, true},
		"any source":       {func(m *Match) { m.Sources = nil }, true, false, true},
		"one host":         {func(m *Match) { m.Sources = prefixes("192.0.2.0/32") }, true, true, false},
		"another family":   {func(m *Match) { m.Sources = prefixes("::/0") }, false, false, false},
		"another protocol": {func(m *Match) { m.Protocols = []uint8{UDP} }, false, false, false},
		"some ports":       {func(m *Match) { m.DestinationPorts = Ranges{{90, 99}} }, true, false, false},
		"other ports":      {func(m *Match) { m.DestinationPorts = Only(91) }, false, false, false},
		"flags":            {func(m *Match) { m.TCPFlags = &Bits{Mask: 2} }, true, true, false},
	} {
		other := web
		c.change(&other)
		got := [...]bool{web.Overlaps(other), other.Overlaps(web), web.Covers(other), other.Covers(web)}
		if got != [...]bool{c.overlaps, c.overlaps, c.covers, c.covered} {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestNormalForm(t *testing.T) {
	got, possible := Match{
		Destinations:     prefixes("192.0.2.9/32", "2001:db8::/32", "192.0.2.7/24", "10.0.0.0/8"),
		DestinationPorts: Ranges{{90, 65535}, {80, 80}, {81, 85}, {100, 200}},
	}.In(IPv4)
	want := Match{Destinations: prefixes("10.0.0.0/8", "192.0.2.0/24"), Protocols: []uint8{TCP, UDP, DCCP, SCTP}, DestinationPorts: Ranges{{80, 85}, {90, 65535}}}
	if !possible || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestNormalFormMeansTheSame(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	addresses := prefixes("192.0.2.1/32", "192.0.2.2/30", "192.0.2.9/32", "2001:db8::1/128", "2001:db8::2/64", "2001:db9::1/128")
	protocols := []uint8{ICMP, TCP, UDP, ICMPv6, SCTP, 47}
	value := func() uint16 { return []uint16{0, 1, 2, 255, 256, 65535}[random.IntN(6)] }
	few := func() int { return max(0, random.IntN(12)-8) }
	matched := 0
	for range 3000 {
		var m Match
		for _, ranges := range []*Ranges{&m.Length, &m.SourcePorts, &m.DestinationPorts, &m.UDPLength, &m.ICMPTypes, &m.ICMPCodes} {
			for range few() {
				*ranges = append(*ranges, Range{value(), value()})
			}
		}
		for _, list := range []*[]netip.Prefix{&m.Sources, &m.Destinations} {
			for range few() {
				*list = append(*list, addresses[random.IntN(6)])
			}
		}
		for range few() {
			m.Protocols = append(m.Protocols, protocols[random.IntN(6)])
		}
		for range 10 {
			ofFamily := addresses[3*random.IntN(2):]
			p := Packet{
				Source: ofFamily[random.IntN(3)].Addr(), Destination: ofFamily[random.IntN(3)].Addr(), Protocol: protocols[random.IntN(6)],
				Length: value(), SourcePort: value(), DestinationPort: value(), UDPLength: value(), ICMPType: uint8(value()), ICMPCode: uint8(value()),
			}
			normal, possible := m.In(FamilyOf(p.Source))
			if want := m.Matches(p); want != (possible && normal.Matches(p)) {
				t.Fatalf("%+v became %+v, which differs on %+v", m, normal, p)
			} else if want {
				matched++
			}
		}
	}
	if matched < 1000 {
		t.Errorf("only %d packets matched", matched)
	}
}

func TestEveryFieldIsComparedAndNamed(t *testing.T) {
	var all Fields
	for i := range reflect.TypeFor[Match]().NumField() {
		var m Match
		if field := reflect.ValueOf(&m).Elem().Field(i); field.Kind() == reflect.Slice {
			field.Set(reflect.MakeSlice(field.Type(), 1, 1))
		} else {
			field.Set(reflect.ValueOf(&Bits{}))
		}
		if rule := (Rule{Match: m}); rule.Equal(Rule{}) || m.Fields().String() == "" || all.Has(m.Fields()) {
			t.Errorf("%s is overlooked", reflect.TypeFor[Match]().Field(i).Name)
		}
		all |= m.Fields()
	}
	if all != AllFields {
		t.Errorf("the fields are %s", all)
	}
}
