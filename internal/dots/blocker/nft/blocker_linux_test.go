package nft

import (
	"errors"
	"fmt"
	"hash/maphash"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/blocker/blockertest"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

func TestKernelAgreesWithTheEvaluator(t *testing.T) {
	r := newRig(t)
	blockertest.Run(t, blockertest.Rig{
		New: r.restart, Verdicts: r.newWire().verdicts, LimitsPass: true,
		Damage: func() { r.nft(inTable("flush chain", "clients")) },
	})
	if tables := r.nft("list tables"); strings.Contains(tables, Table) || !strings.Contains(tables, "witness") {
		t.Errorf("with no orders, the tables are:\n%s", tables)
	}
}

func TestEveryFragmentTest(t *testing.T) {
	r := newRig(t)
	var orders []blocker.Order
	var packets []filter.Packet
	for i := range 64 {
		bits := &filter.Bits{Mask: uint16(i % 16), Any: i&16 != 0, Not: i&32 != 0}
		targets := prefixes(fmt.Sprintf("192.0.2.%d/32", i), fmt.Sprintf("2001:db8:d::%d/128", i))
		orders = append(orders, request(fmt.Sprint(i), filter.Match{Destinations: targets, Fragment: bits}))
		const some, first, last = filter.IsFragment, filter.FirstFragment, filter.LastFragment
		for _, place := range []uint16{0, some | first, some, some | last} {
			v4, v6 := udpTo(targets[0].Addr(), 53), udpTo(targets[1].Addr(), 53)
			v4.Fragment, v6.Fragment = place, place
			packets = append(packets, v4, v6)
			v4.Fragment, v6.Fragment = place|filter.DontFragment, some|first|last
			packets = append(packets, v4, v6)
		}
	}
	r.apply(orders...)
	r.newWire().compare(orders, packets)
}

func TestManyTargetsOfAnyWidth(t *testing.T) {
	r, random := newRig(t), rand.New(rand.NewPCG(1, 2))
	w := r.newWire()
	// Each byte differs now and then, which makes the tree as deep as it may be.
	address := func() netip.Addr {
		bytes := [][]byte{{198, 18, 0, 0}, {0x20, 1, 0xd, 0xb8, 15: 0}}[random.IntN(2)]
		for i := len(bytes) - 1; i >= min(len(bytes)/2, 4) && random.IntN(8) > 0; i-- {
			bytes[i] = byte(random.IntN(4) * 0x11)
		}
		made, _ := netip.AddrFromSlice(bytes)
		return made
	}
	orders := []blocker.Order{acl("dns", filter.Rule{Match: filter.Match{DestinationPorts: filter.Only(3)}, Action: filter.Accept})}
	var packets []filter.Packet
	for i := range 600 {
		target, port := address(), uint16(random.IntN(40))
		order := request(fmt.Sprint(i), filter.Match{
			Destinations: []netip.Prefix{netip.PrefixFrom(target, target.BitLen()-random.IntN(2)*random.IntN(17))}, DestinationPorts: filter.Only(port),
		})
		order.Client = []string{"soc", "noc"}[i%2]
		orders, packets = append(orders, order), append(packets, udpTo(target, port), udpTo(address(), port))
	}
	for _, some := range [][]blocker.Order{orders[:400], orders, orders[300:]} {
		r.apply(some...)
		w.compare(some, packets)
		if r.inspect().Drifted {
			t.Fatal("the table is not as it was written")
		}
	}
	before := r.held
	r.apply(orders[299:]...)
	if one, all := len(difference(before, r.wanted).Bytes), len(difference(&survey{}, r.wanted).Bytes); one > all/20 {
		t.Errorf("one more order took %d bytes, and the whole table %d", one, all)
	}
}

func TestLongListsFitTheKernel(t *testing.T) {
	r := newRig(t)
	var scattered filter.Ranges
	var packets []filter.Packet
	for i := range uint16(20) {
		scattered = append(scattered, filter.Range{Low: 100 + 4*i, High: 101 + 4*i})
		for step := range uint16(4) {
			p := udpTo(netip.MustParseAddr("2001:db8:d::1"), 99+4*i+step)
			for _, p.Fragment = range []uint16{filter.IsFragment | filter.FirstFragment, filter.IsFragment} {
				packets = append(packets, p)
			}
		}
	}
	order := request("long", filter.Match{
		Sources: prefixes("2001:db8:5::/48"), Destinations: prefixes("2001:db8:d::/48"), Fragment: &filter.Bits{Mask: filter.IsFragment},
		Length: scattered, SourcePorts: scattered, DestinationPorts: scattered, UDPLength: scattered,
	})
	fastest := acl("fastest", filter.Rule{Match: filter.Match{Destinations: prefixes("192.0.2.0/24")}, Action: filter.Limit, Rate: maxRate})
	r.apply(order, fastest)
	r.newWire().compare([]blocker.Order{order}, packets)
}

func TestWhatIsRefused(t *testing.T) {
	var many []netip.Prefix
	for i := range 100 {
		many = append(many, prefixes(fmt.Sprintf("192.0.2.%d/32", 2*i))...)
	}
	for want, rule := range map[string]filter.Rule{
		"cannot redirect":             {Action: filter.Redirect, VRF: "192.0.2.1:100"},
		"more than 18000000000 bytes": {Action: filter.Limit, Rate: maxRate + 1},
		"more than 8192 kernel rules": {Action: filter.Drop, Match: filter.Match{Sources: many, Destinations: many}},
	} {
		if err := new(Blocker).Check(acl("a", rule)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestDriftIsFoundAndRepaired(t *testing.T) {
	r := newRig(t)
	orders := []blocker.Order{
		request("a", filter.Match{Destinations: prefixes("192.0.2.1/32", "2001:db8:d::/64"), DestinationPorts: filter.Except(53)}),
		acl("b", filter.Rule{Match: filter.Match{Protocols: []uint8{filter.TCP}, TCPFlags: &filter.Bits{Mask: 2}}, Action: filter.Limit, Rate: 9000}),
	}
	r.apply(orders...)
	listing := r.nft("list ruleset")
	lines := func() []string { return slices.Sorted(strings.Lines(r.nft("list ruleset"))) }
	want, action := lines(), r.wanted.orders["a"].actions[0].name
	for name, damage := range map[string]string{
		"gone":           "flush ruleset",
		"emptied":        inTable("flush table", ""),
		"dormant":        inTable("add table", "{ flags dormant; }"),
		"rule added":     inTable("insert rule", "clients ip daddr { 192.0.2.1, 192.0.2.9 } accept"),
		"action changed": inTable("flush chain", action) + inTable("add rule", action+" counter accept"),
		"policy":         inTable("add chain", "arriving { policy drop; }"),
		"chain added":    inTable("add chain", "other { type filter hook input priority 0; }"),
		"saved and read": "flush ruleset\n" + strings.Replace(listing, "192.0.2.1", "192.0.2.2", 1),
	} {
		if r.nft(damage); !r.inspect().Drifted {
			t.Errorf("%s: no drift was found", name)
		}
		if r.apply(orders...); r.inspect().Drifted || !slices.Equal(lines(), want) {
			t.Errorf("%s: the table is now\n%s", name, r.nft("list ruleset"))
		}
	}

	r.nft("flush ruleset")
	if r.apply(orders[0]); r.inspect().Drifted {
		t.Error("a change did not put back a table that had gone unnoticed")
	}
	if r.nft("add table inet theirs"); r.inspect().Drifted {
		t.Error("another table counts as drift")
	}
}

func TestRemoveLeavesOtherTables(t *testing.T) {
	r := newRig(t)
	r.nft("add table inet theirs")
	r.apply(request("a", filter.Match{Destinations: prefixes("192.0.2.1/32")}))
	for range 2 {
		r.check(r.box.Do(Remove))
	}
	if got := r.nft("list tables"); got != "table inet theirs\n" {
		t.Errorf("the tables are %q", got)
	}
}

func TestTalkerSetsAreBounded(t *testing.T) {
	seed, orders := maphash.MakeSeed(), scattered(maxTalkerSets+1)
	full := layOut(seed, nil, orders[1:], &layout{})
	more := layOut(seed, nil, orders, full)
	if added := more.orders[orders[0].ID]; len(more.survey.sets) != maxTalkerSets || len(added.talkerSets) != 0 || len(added.lines) != 1 {
		t.Errorf("there are %d sets, and the last order has %v", len(more.survey.sets), added.talkerSets)
	}
}

func TestAFullTableIsShared(t *testing.T) {
	var many []netip.Prefix
	for i := range 90 {
		many = append(many, prefixes(fmt.Sprintf("192.0.2.%d/32", 2*i))...)
	}
	var orders []blocker.Order
	for i := range maxTableLines/(90*90) + 2 {
		orders = append(orders, request(fmt.Sprintf("large %02d", i), filter.Match{Sources: many, Destinations: many}))
	}
	neighbour := request("neighbour", filter.Match{Sources: many, Destinations: append(prefixes("192.0.2.255/32"), many...)})
	neighbour.Party = "another"
	small := request("small", filter.Match{Destinations: many[:1]})
	orders = append(orders, neighbour, small)
	b := &Blocker{wanted: &layout{orders: map[string]*compiled{"large 13": {lines: make([]line, 90*90)}}}}
	kept, refused := b.fit(orders)
	if ids := slices.Sorted(maps.Keys(refused)); len(kept) != len(orders)-3 || !slices.Equal(ids, []string{"large 10", "large 11", "large 12"}) {
		t.Errorf("%d of %d are kept, and refused: %q", len(kept), len(orders), ids)
	}
	orders[1].Rules, orders[2].Rules, orders[3].Rules = small.Rules, small.Rules, small.Rules
	if _, refused := b.fit(orders); len(refused) > 0 {
		t.Errorf("with three made small, refused: %v", map[string]error(refused))
	}

	orders[4].Kind, orders[5].Kind, orders[6].Kind, orders[len(orders)-2].Kind = blocker.ACL, blocker.ACL, blocker.ACL, blocker.ACL
	if _, refused := b.fit(orders); len(refused) != 1 || !errors.Is(refused["large 06"], errLongACLs) {
		t.Errorf("with three long ACLs of one party, refused: %v", map[string]error(refused))
	}
}

func TestOnlyItsOwnPacketsMeetAClientsACLs(t *testing.T) {
	r := newRig(t)
	r.apply(acl("list", filter.Rule{Match: filter.Match{Destinations: prefixes("10.20.0.0/24", "2001:db8:d::/48")}, Action: filter.Accept}),
		request("m", filter.Match{Destinations: prefixes("10.20.3.1/32")}))
	listed := r.nft(inTable("list chain", clientsChain))
	if strings.Count(listed, "jump") != 2 || !strings.Contains(listed, "daddr 10.20.0.0/22 jump") || !strings.Contains(listed, "daddr 2001:db8:d::/48 jump") {
		t.Error(listed)
	}
}

func TestALargeTableIsReadBack(t *testing.T) {
	r, orders := newRig(t), scattered(maxDumped/3)
	r.apply(orders...)
	if reading := r.inspect(); r.wanted.countRules() <= maxDumped || reading.Drifted || len(reading.Traffic) != len(orders) {
		t.Fatalf("%d rules: drift is %v, and %d orders are counted", r.wanted.countRules(), reading.Drifted, len(reading.Traffic))
	}
	r.check(r.kernel.Commit(difference(r.held, layOut(r.seed, r.hooks, orders[1:], r.wanted))))
	if !r.inspect().Drifted {
		t.Error("the loss of an order is not seen")
	}
}
