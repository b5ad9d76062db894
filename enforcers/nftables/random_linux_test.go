package nftables

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
)

// world is the slow, obvious twin of the enforcer: a small random site.
type world struct {
	*rand.Rand
	policies policies
	bindings map[acl.MAC]enforcers.Binding
	own      map[groupKey]*acl.Set
}

const (
	insideHosts, allHosts = 8, 12
	unknownPolicy         = "p0"
)

func newWorld(seed uint64) *world {
	w := &world{rand.New(rand.NewPCG(seed, 8520)), policies{}, map[acl.MAC]enforcers.Binding{}, map[groupKey]*acl.Set{}}
	w.policies[unknownPolicy] = w.policy()
	return w
}

func thingNetworks() []netip.Prefix { return prefixes("10.0.0.0/30", "fd00::/126") }

func (w *world) state() enforcers.State {
	current := policies{}
	for name, p := range w.policies {
		current[name] = withSets(p, w.renewed)
	}
	return enforcers.State{Policies: current, Bindings: slices.Collect(maps.Values(w.bindings)), Unknown: unknownPolicy, ThingNetworks: thingNetworks()}
}

func pick[T any](w *world, values ...T) T { return values[w.IntN(len(values))] }

func hostNumber(n int, f acl.Family) node {
	forms := [2][2]string{{"10.0.0.%d:0", "[fd00::%x]:0"}, {"192.0.2.%d:0", "[2001:db8::%x]:0"}}
	return at(byte(n), fmt.Sprintf(forms[n/insideHosts][f%2], n))
}

func (w *world) prefixes() (all []netip.Prefix) {
	for range w.IntN(7) {
		addr := hostNumber(w.IntN(allHosts), acl.Family(w.IntN(2))).addr
		all = append(all, netip.PrefixFrom(addr, addr.BitLen()-w.IntN(3)).Masked())
	}
	return all
}

func (w *world) set(action acl.Action) *acl.Set {
	key := groupKey{pick(w, acl.Fixed, acl.Class, acl.Class, acl.DNSName), pick(w, "a", "b", "c"), action}
	if key.kind == acl.Fixed {
		return acl.Addresses(w.prefixes()...)
	}
	if w.own[key] != nil {
		return w.own[key]
	}
	var addresses []netip.Addr
	for _, prefix := range w.prefixes() {
		addresses = append(addresses, prefix.Addr(), prefix.Addr().Next())
	}
	if w.own[key] = acl.NewDNSName(key.name, addresses); key.kind == acl.Class {
		w.own[key] = acl.NewClass(key.name, w.prefixes(), []acl.MAC{hostNumber(w.IntN(allHosts), acl.IPv4).mac})
	}
	return w.own[key]
}

func (w *world) rule() acl.Rule {
	some := func(low uint16) acl.Range {
		return pick(w, acl.Range{}, acl.Range{}, acl.Exactly(low+uint16(w.IntN(3))), acl.Between(low+1, low+2))
	}
	r := acl.Rule{Action: pick(w, acl.Permit, acl.Permit, acl.Deny), Origin: "an \"odd\"\x1b\n origin"}
	r.Family = acl.Family(w.IntN(3))
	switch kind := w.IntN(5); {
	case r.Family == acl.NonIP:
		r.EtherType = pick(w, some(0x88b4), acl.Exactly(0x8100), acl.Between(0x8000, 0x88b4), acl.Exactly(0x0806))
	case kind == 0:
		r.Protocol = pick(w, acl.Range{}, acl.Between(6, 17), acl.Exactly(253))
	case kind == 1:
		r.Protocol, r.ICMPType, r.ICMPCode = acl.Exactly(r.Family.ICMP()), some(200), some(0)
	case kind == 2:
		r.Protocol, r.ThingPorts, r.PeerPorts = acl.Exactly(acl.UDP), some(255), some(255)
	default:
		r.Protocol, r.ThingPorts, r.PeerPorts, r.Opener = acl.Exactly(acl.TCP), some(255), some(255), acl.Opener(w.IntN(3))
	}
	if w.IntN(8) == 0 {
		r.PeerMAC = acl.MACPattern{Address: hostNumber(w.IntN(allHosts), acl.IPv4).mac, Mask: acl.MAC{255, 255, 255, 255, 255, pick[byte](w, 1, 255)}}
	}
	for range pick(w, 0, 0, 1, 1, 1, 2, 4) {
		r.Peers = append(r.Peers, w.set(r.Action))
	}
	return r
}

func (w *world) policy() enforcers.Policy {
	p := enforcers.Policy{Monitor: w.IntN(8) == 0}
	for range w.IntN(30) {
		p.From, p.To = append(p.From, w.rule()), append(p.To, w.rule())
	}
	return p
}

// change makes a random change to the world, and returns it.
func (w *world) change() (c enforcers.Change) {
	if w.IntN(4) == 0 {
		name := pick(w, "p0", "p1", "p2", "p3")
		w.policies[name] = w.policy()
		c.Policies = policies{name: w.policies[name]}
	} else if name := pick(w, slices.Sorted(maps.Keys(w.policies))...); w.IntN(4) == 0 {
		// New members for the sets of one policy hold for all that share them.
		for _, r := range slices.Concat(w.policies[name].From, w.policies[name].To) {
			for _, s := range r.Peers {
				delete(w.own, setUse{s, r.Action}.key())
			}
		}
		w.policies[name] = withSets(w.policies[name], w.renewed)
		c.Policies = policies{name: w.policies[name]}
	}
	for _, n := range w.Perm(insideHosts)[:w.IntN(4)] {
		b := enforcers.Binding{MAC: hostNumber(n, acl.IPv4).mac, Policy: pick(w, slices.Sorted(maps.Keys(w.policies))...), OnlyDenies: w.IntN(4) == 0}
		if w.IntN(4) == 0 {
			c.Unbind = append(c.Unbind, b.MAC)
			delete(w.bindings, b.MAC)
			continue
		}
		b.Addresses = []netip.Addr{hostNumber(n, acl.IPv4).addr, hostNumber(n, acl.IPv6).addr}
		for range w.IntN(3) {
			b.Classes = append(b.Classes, pick(w, "a", "b", "c"))
		}
		c.Bind, w.bindings[b.MAC] = append(c.Bind, b), b
	}
	name := pick(w, "p1", "p2", "p3")
	if c.Policies == nil && !slices.ContainsFunc(slices.Collect(maps.Values(w.bindings)), func(b enforcers.Binding) bool { return b.Policy == name }) {
		c.Retire = []string{name}
		delete(w.policies, name)
	}
	return c
}

func (w *world) renewed(u setUse) *acl.Set {
	for w.own[u.key()] == nil {
		w.set(u.action)
	}
	return w.own[u.key()]
}

// withSets swaps each class and name of a policy.
func withSets(p enforcers.Policy, swap func(setUse) *acl.Set) enforcers.Policy {
	p.From, p.To = slices.Clone(p.From), slices.Clone(p.To)
	for _, rules := range [][]acl.Rule{p.From, p.To} {
		for i := range rules {
			rules[i].Peers = slices.Clone(rules[i].Peers)
			for j, s := range rules[i].Peers {
				if s.Kind() != acl.Fixed {
					rules[i].Peers[j] = swap(setUse{s, rules[i].Action})
				}
			}
		}
	}
	return p
}

// withThings returns a set with all its members.
func (w *world) withThings(u setUse) *acl.Set {
	s := w.own[u.key()]
	if s.Kind() != acl.Class {
		return s
	}
	all, macs := slices.Concat(s.Prefixes(acl.IPv4), s.Prefixes(acl.IPv6)), slices.Clone(s.MACs())
	for _, b := range w.bindings {
		if slices.Contains(b.Classes, s.Name()) && (u.action == acl.Deny || !b.OnlyDenies) {
			all, macs = append(all, netip.PrefixFrom(b.Addresses[0], 32), netip.PrefixFrom(b.Addresses[1], 128)), append(macs, b.MAC)
		}
	}
	return acl.NewClass(s.Name(), all, macs)
}

func (w *world) probe() probe {
	f, ends := acl.Family(w.IntN(3)), w.Perm(insideHosts)
	if outside := insideHosts + w.IntN(allHosts-insideHosts); w.IntN(2) == 0 {
		ends[w.IntN(2)] = outside
	}
	p := probe{from: hostNumber(ends[0], f), to: hostNumber(ends[1], f), routed: w.IntN(2) == 0}
	if w.IntN(4) == 0 {
		p.tags = []uint16{pick[uint16](w, 0x8100, 0x88a8), 0}
	}
	if f == acl.NonIP {
		p.etherType = 0x88b4 + uint16(w.IntN(3))
		return p
	}
	switch p.protocol = pick(w, acl.TCP, acl.TCP, acl.UDP, uint8(f.ICMP()), 253); p.protocol {
	case acl.TCP, acl.UDP:
		p.from.port, p.to.port, p.syn = 255+uint16(w.IntN(3)), 255+uint16(w.IntN(3)), true
	case uint8(f.ICMP()):
		p.icmpType, p.icmpCode = 200+uint8(w.IntN(3)), uint8(w.IntN(3))
	}
	return p
}

// seenBy returns the packet as one of its ends sees it. TCP with ACK is a reply.
func (p probe) seenBy(d acl.Direction) (self node, packet acl.Packet) {
	self, peer := p.from, p.to
	if peer.mac = p.destinationMAC(); d == acl.ToThing {
		self, peer = p.to, p.from
	}
	if p.etherType != 0 {
		return self, acl.Packet{Family: acl.NonIP, EtherType: p.etherType, PeerMAC: peer.mac}
	}
	packet = acl.Packet{
		Family: familyOf(peer.addr), PeerMAC: peer.mac, Peer: peer.addr, Protocol: p.protocol,
		ThingPort: self.port, PeerPort: peer.port, ICMPType: p.icmpType, ICMPCode: p.icmpCode,
	}
	if p.protocol == acl.TCP {
		if packet.Opener = d.Sender(); p.ack {
			packet.Opener = d.Reverse().Sender()
		}
	}
	return self, packet
}

func (w *world) permits(p probe) bool {
	for _, d := range directions() {
		self, packet := p.seenBy(d)
		name := w.bindings[self.mac].Policy
		if name == "" && p.etherType == 0 && acl.Addresses(thingNetworks()...).Contains(self.addr) {
			name = unknownPolicy
		}
		if policy, covered := w.policies[name]; covered && !policy.Monitor {
			if action, _ := withSets(policy, w.withThings).Decide(d, packet); action == acl.Deny {
				return false
			}
		}
	}
	return true
}

func TestKernelDecidesAsTheACLDoes(t *testing.T) {
	r := newRig(t)
	verdicts := map[bool]int{}
	for seed := range uint64(5) {
		w := newWorld(seed)
		// Connections are opened while nothing is denied, so that replies can be tried.
		r.replace(enforcers.State{})
		r.forgetConnections()
		probes, opened := make([]probe, 1200), map[[2]node]bool{}
		for i := range probes {
			p := w.probe()
			if p.protocol == acl.TCP {
				if p.ack = opened[[2]node{p.to, p.from}] || !opened[[2]node{p.from, p.to}] && w.IntN(2) == 0; p.ack {
					opened[[2]node{p.to, p.from}] = r.passes(tcp(p.to, p.from, true, false))
				} else {
					opened[[2]node{p.from, p.to}] = r.passes(p)
				}
			}
			probes[i] = p
		}
		r.replace(w.state())
		for i, p := range probes {
			if i%10 == 0 {
				r.apply(w.change())
			}
			want := w.permits(p)
			verdicts[want]++
			r.expect(want, fmt.Sprintf("seed %d, probe %d", seed, i), p)
			if t.Failed() {
				t.FailNow()
			}
		}
		// People save rulesets and load them at boot, so ours must not spoil that.
		r.nft("flush ruleset\n" + r.box.Run("nft list ruleset"))
	}
	if verdicts[true] < 1000 || verdicts[false] < 1000 || r.Stats().Failures > 0 {
		t.Errorf("verdicts %v, %+v", verdicts, r.Stats())
	}
}

func TestKernelHoldsTheStateAfterManyChanges(t *testing.T) {
	r, w := newBox(t), newWorld(1)
	r.replace(w.state())
	for i := range 1500 {
		if r.apply(w.change()); i%500 == 0 {
			r.expectNoDrift()
		}
	}
	r.expectNoDrift()
	if stats := r.Stats(); stats.Rewrites != 1 || stats.Failures != 0 || must(r.kernel.Generation()) != r.generation {
		t.Errorf("%+v, generation %d", stats, r.generation)
	}
	fresh := must(newDesired(w.state(), defaultLogGroup))
	size := func(d *desired) [5]int {
		elements := 0
		d.elements(func(element) { elements++ })
		return [...]int{len(d.policies), len(d.groups), len(d.classes), len(d.owners), elements}
	}
	if size(r.desired) != size(fresh) {
		t.Errorf("changes have left %v, where a fresh start has %v", size(r.desired), size(fresh))
	}
}
