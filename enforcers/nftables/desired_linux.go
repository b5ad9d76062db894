package nftables

import (
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
)

// desired is what the kernel should hold, with the numbers that stand for
// policies and groups there.
type desired struct {
	policies map[string]*policy
	groups   map[groupKey]*group
	things   map[acl.MAC]*thing
	owners   map[netip.Addr]*thing
	classes  map[string]map[*thing]struct{}

	// No number is used twice, so none changes its meaning under a packet in flight.
	lastPolicy, lastGroup uint32
	// enforcing counts the policies that are not merely monitored.
	enforcing int

	// unknown is the policy of the other hosts in networks, or nil.
	unknown  *policy
	networks *acl.Set
	logGroup uint16
	// tagsHide means that a VLAN tag hides a bridged packet from the inet table.
	tagsHide bool
	// ownMACs are those of this machine's links.
	ownMACs map[acl.MAC]bool
}

type policy struct {
	name    string
	number  uint32
	monitor bool
	rules   acl.Policy
	// groups holds one use of each group, under every set that stands for it.
	groups  map[setUse]*group
	rosters map[roster]bool
	users   int
}

type thing struct {
	mac        acl.MAC
	addresses  []netip.Addr
	claimed    []netip.Addr
	policy     *policy
	classes    []string
	onlyDenies bool
	// isRouter means that the MAC is this machine's.
	isRouter bool
}

func newDesired(state enforcers.State, logGroup uint16) (*desired, error) {
	d := &desired{
		policies: map[string]*policy{}, groups: map[groupKey]*group{}, classes: map[string]map[*thing]struct{}{},
		things: make(map[acl.MAC]*thing, len(state.Bindings)), owners: make(map[netip.Addr]*thing, len(state.Bindings)),
		networks: acl.Addresses(state.ThingNetworks...), logGroup: logGroup,
	}
	if err := d.apply(enforcers.Change{Policies: state.Policies, Bind: state.Bindings}, nil); err != nil {
		return nil, err
	}
	if state.Unknown != "" {
		if d.unknown = d.policies[state.Unknown]; d.unknown == nil {
			return nil, fmt.Errorf("unknown hosts get the policy %q, which is not given", state.Unknown)
		}
		d.unknown.users++
	}
	return d, nil
}

func (d *desired) enforces() bool { return d.enforcing > 0 }

// apply makes a change and records its effect in e, or refuses it untouched.
func (d *desired) apply(change enforcers.Change, e *edit) error {
	change.Bind = normalBindings(change.Bind)
	leaving := d.leaving(change)
	if err := d.check(change, leaving); err != nil {
		return err
	}
	for t := range leaving {
		d.unbind(t, e)
	}
	d.setPolicies(change.Policies, e)
	for _, b := range change.Bind {
		d.bind(b, e)
	}
	for _, name := range change.Retire {
		if _, renewed := change.Policies[name]; !renewed && d.policies[name] != nil {
			d.retire(d.policies[name], e)
		}
	}
	return nil
}

// leaving returns the things whose present binding ends.
func (d *desired) leaving(change enforcers.Change) map[*thing]bool {
	leaving := map[*thing]bool{}
	for _, mac := range change.Unbind {
		leaving[d.things[mac]] = true
	}
	for _, b := range change.Bind {
		leaving[d.things[b.MAC]] = true
	}
	delete(leaving, nil)
	return leaving
}

func (d *desired) bind(b enforcers.Binding, e *edit) {
	t := &thing{b.MAC, b.Addresses, b.Claimed, d.policies[b.Policy], b.Classes, b.OnlyDenies, d.ownMACs[b.MAC]}
	t.policy.users++
	d.things[t.mac] = t
	for _, addr := range t.addresses {
		d.owners[addr] = t
	}
	d.join(t)
	if e != nil {
		t.elements(e.add)
		d.memberships(t, e.add)
	}
}

func (d *desired) unbind(t *thing, e *edit) {
	t.policy.users--
	delete(d.things, t.mac)
	for _, addr := range t.addresses {
		delete(d.owners, addr)
	}
	t.elements(e.remove)
	d.memberships(t, e.remove)
	d.leave(t)
}

func (d *desired) setPolicies(given map[string]enforcers.Policy, e *edit) {
	var replaced []policy
	for _, name := range slices.Sorted(maps.Keys(given)) {
		p, existed := d.policies[name]
		if !existed {
			d.lastPolicy++
			p = &policy{name: name, number: d.lastPolicy, monitor: true}
			d.policies[name] = p
			p.elements(e.add)
		}
		old := *p
		d.setMonitor(p, given[name].Monitor)
		p.rules = acl.Optimize(given[name].Policy)
		p.groups = d.useGroups(given[name].Policy, p.rules, e)
		p.rosters = d.useRosters(p, e)
		if existed {
			replaced = append(replaced, old)
			e.changeChains(old.chains(d.logGroup), p.chains(d.logGroup))
		} else if e != nil {
			e.changeChains(nil, p.chains(d.logGroup))
		}
	}
	for _, old := range replaced {
		d.releaseGroups(&old, e)
	}
}

func (d *desired) setMonitor(p *policy, monitor bool) {
	if p.monitor && !monitor {
		d.enforcing++
	} else if !p.monitor && monitor {
		d.enforcing--
	}
	p.monitor = monitor
}

func (d *desired) retire(p *policy, e *edit) {
	e.changeChains(p.chains(d.logGroup), nil)
	p.elements(e.remove)
	d.releaseGroups(p, e)
	d.setMonitor(p, true)
	delete(d.policies, p.name)
}

// chains yields all chains, in groups that refer only to themselves and to
// earlier ones.
func (d *desired) chains() iter.Seq[[]chain] {
	return func(yield func([]chain) bool) {
		if !yield(sharedChains()) {
			return
		}
		for _, name := range slices.Sorted(maps.Keys(d.policies)) {
			if !yield(d.policies[name].chains(d.logGroup)) {
				return
			}
		}
		yield(d.hookedChains())
	}
}

func (d *desired) elements(visit func(element)) {
	for _, s := range allSets() {
		if s.holdsVerdicts() {
			// A packet may have read a number just before its policy was retired.
			visit(element{set: s})
		}
	}
	if d.unknown != nil {
		rangeElements(thingNetworksGroup, d.networks, visit)
	}
	for _, p := range d.policies {
		p.elements(visit)
	}
	for _, g := range d.groups {
		g.elements(visit)
	}
	for _, t := range d.things {
		t.elements(visit)
		d.memberships(t, visit)
	}
}

func (p *policy) elements(visit func(element)) {
	key := word(p.number)
	for _, d := range directions() {
		for _, f := range families() {
			visit(element{set: setOf(chains, f).towards(d), key: key, value: p.listName(d, f)})
		}
		for _, t := range tables() {
			visit(element{set: denialsOf(t, d), key: key, value: p.denialName(d)})
		}
	}
}

// hasMAC is false for a group address, which would put everybody's broadcasts
// under one policy, and for this machine's, which would do so to all routed packets.
func (t *thing) hasMAC() bool { return t.mac.IsUnicast() && !t.isRouter }

// setOwnMACs reports whether the tables must change.
func (d *desired) setOwnMACs(own map[acl.MAC]bool) (changed bool) {
	for _, macs := range []map[acl.MAC]bool{d.ownMACs, own} {
		for mac := range macs {
			if t := d.things[mac]; t != nil && t.isRouter != own[mac] {
				t.isRouter, changed = own[mac], true
			}
		}
	}
	d.ownMACs = own
	return changed
}

func (t *thing) elements(visit func(element)) {
	number := word(t.policy.number)
	if t.hasMAC() {
		key := string(t.mac[:])
		visit(element{set: macsOf(inet), key: key, value: number})
		visit(element{set: macsOf(bridge), key: key, value: number})
	}
	for _, addr := range t.addresses {
		key := addressKey(addr)
		visit(element{set: setOf(things, familyOf(addr)), key: key, value: number})
		pairing := pairs
		if t.claims(addr) {
			pairing = claims
		}
		if t.hasMAC() {
			visit(element{set: setOf(pairing, familyOf(addr)), key: paddedMAC(t.mac) + key, value: number})
		}
	}
}

func (t *thing) claims(addr netip.Addr) bool {
	return slices.ContainsFunc(t.claimed, func(claimed netip.Addr) bool { return claimed.Unmap().WithZone("") == addr })
}
