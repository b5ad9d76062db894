package bgp

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// Blackhole is the settings of a blocker that announces each target as a route.
type Blackhole struct {
	// NextHop and NextHop6 are addresses that the routers discard. In place of one
	// that is unspecified, the daemon sends its own.
	NextHop, NextHop6 netip.Addr
	// WholeTargets allows dropping all traffic to a target of which only some ports or protocols were named.
	WholeTargets bool
}

// NewBlackhole returns a blocker for mitigation requests.
func NewBlackhole(config Config, settings Blackhole) *Blocker {
	settings.NextHop = cmp.Or(settings.NextHop, netip.IPv4Unspecified())
	settings.NextHop6 = cmp.Or(settings.NextHop6, netip.IPv6Unspecified())
	return &Blocker{planner: blackhole{settings, config.Communities}, daemon: &daemon{Config: config}}
}

type blackhole struct {
	Blackhole
	communities []uint32
}

const partOfTarget = filter.Protocol | filter.DestinationPort

func (b blackhole) Abilities() blocker.Abilities {
	abilities := blocker.Abilities{Kinds: []blocker.Kind{blocker.Request}, Actions: []filter.Action{filter.Drop}, Fields: filter.Destination}
	if b.WholeTargets {
		abilities.Fields |= partOfTarget
	}
	return abilities
}

func (b blackhole) Check(order blocker.Order) error {
	if err := (blackhole{Blackhole: Blackhole{WholeTargets: true}}).Abilities().Check(order); err != nil {
		return err
	}
	for _, rule := range order.Rules {
		if !b.WholeTargets && rule.Match.Fields()&partOfTarget != 0 {
			return errors.New("a blackhole drops all traffic to a target, not some ports or protocols; leave those out, or give the blocker whole-targets: true")
		}
		if to := rule.Match.Destinations; len(to) == 0 || slices.ContainsFunc(to, func(p netip.Prefix) bool { return p.Bits() == 0 }) {
			return errors.New("a blackhole for every address would be a default route; name the targets")
		}
	}
	if len(targetsOf(order)) > maxOrderRoutes {
		return errTooManyRoutes
	}
	return nil
}

func (blackhole) families() []family { return bothFamilies(safiUnicast) }

func (b blackhole) plan(orders []blocker.Order) (routes, blocker.Refusals) {
	planned := routes{}
	for _, order := range orders {
		for _, target := range targetsOf(order) {
			nextHop := b.NextHop
			if target.Addr().Is6() {
				nextHop = b.NextHop6
			}
			nlri := append([]byte{byte(target.Bits())}, significantBytes(target)...)
			key := routeKey{familyOf(filter.FamilyOf(target.Addr()), safiUnicast), string(nlri)}
			planned.add(key, order.ID, attributesOf(key, nextHop, b.communities), true)
		}
	}
	return planned, blocker.Refusals{}
}

// targetsOf keeps a target that lies within another, since a router may prefer
// a route whose length is between theirs.
func targetsOf(order blocker.Order) (targets []netip.Prefix) {
	for _, rule := range order.Rules {
		for _, target := range rule.Match.Destinations {
			alone := rule.Match
			alone.Destinations = []netip.Prefix{target}
			if _, possible := alone.In(filter.FamilyOf(target.Addr())); possible {
				targets = append(targets, target.Masked())
			}
		}
	}
	return targets
}
