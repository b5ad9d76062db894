// Package blocker says what it takes to make one device filter for DOTS. Its
// sub-packages do it, and all pass blockertest.
package blocker

import (
	"context"
	"fmt"
	"net/netip"
)

// A Blocker makes one device hold a set of orders. Abilities and Check do no I/O
// and may be called at any time; the other methods are called one at a time.
// Making a Blocker touches nothing, since only the leader may.
type Blocker interface {
	Abilities() Abilities
	// Check says why the device cannot do just what the order asks, or returns nil.
	Check(Order) error
	// Apply makes the device hold these orders and no others, by changing what
	// differs. They have passed Check and are sorted by Compare. The first call, and
	// the first after an error, reads the device: what is right stays, without a
	// gap, and leftovers go. It asks push.LeaseOf(ctx) before each change.
	// An error of the type Refusals means that all other orders are in force.
	Apply(ctx context.Context, orders []Order) error
	// Inspect reads the device, and changes none of its rules. If it reports drift,
	// the next Apply repairs it.
	Inspect(ctx context.Context) (Reading, error)
	// Close drops connections and what is remembered of the device, whose rules
	// stay. The Blocker may be used again, as it is in the leader's next term.
	Close() error
}

// Refusals holds, by ID, why a device did not take some orders.
type Refusals map[string]error

func (r Refusals) Error() string { return fmt.Sprintf("the device refused %d of its orders", len(r)) }

// A Reading is what a device was found to hold.
type Reading struct {
	// Drifted is set if the device differs from what Apply left.
	Drifted bool
	// Traffic is by the ID of an order. A device that does not count leaves it nil.
	Traffic map[string]Traffic
}

// Traffic is what one order has seen.
type Traffic struct {
	// Rules has a count for each rule of the order. A blocker counts from when the rules last changed.
	Rules []Count `json:"rules,omitempty"`
	// Talkers are up to MaxTalkers sources of dropped packets, by falling bytes.
	Talkers []Talker `json:"talkers,omitempty"`
}

// MaxTalkers is the most talkers that are reported for one order.
const MaxTalkers = 10

// A Count is what one rule has matched, and the part of it that was dropped.
type Count struct {
	Matched Volume `json:"matched,omitzero"`
	Dropped Volume `json:"dropped,omitzero"`
}

// A Volume counts packets, and their bytes from the IP header on.
type Volume struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}

// Plus returns the sum of two volumes.
func (v Volume) Plus(other Volume) Volume {
	return Volume{v.Packets + other.Packets, v.Bytes + other.Bytes}
}

// A Talker is a source, and what was dropped of its traffic.
type Talker struct {
	Source  netip.Addr `json:"source"`
	Dropped Volume     `json:"dropped"`
}

// Dropped returns what all the rules have dropped.
func (t Traffic) Dropped() Volume {
	var sum Volume
	for _, count := range t.Rules {
		sum = sum.Plus(count.Dropped)
	}
	return sum
}
