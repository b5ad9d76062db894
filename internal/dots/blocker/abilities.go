package blocker

import (
	"fmt"
	"slices"

	"github.com/mudroom/mudroom/internal/dots/filter"
)

// Abilities is what a blocker can do, in IPv4 and IPv6 alike.
type Abilities struct {
	Kinds   []Kind
	Actions []filter.Action
	Fields  filter.Fields
	// Counts is set if Inspect reports traffic.
	Counts bool
	// Local is set if the device is the node's own kernel, so that each node has one.
	Local bool
}

// Check names the first thing in an order that is beyond the abilities. A
// Blocker's Check starts with it.
func (a Abilities) Check(order Order) error {
	if !slices.Contains(a.Kinds, order.Kind) {
		return fmt.Errorf("it takes no orders of the kind %s", order.Kind)
	}
	for _, rule := range order.Rules {
		if !slices.Contains(a.Actions, rule.Action) {
			return fmt.Errorf("it cannot %s", rule.Action)
		}
		if missing := rule.Match.Fields() &^ a.Fields; missing != 0 {
			return fmt.Errorf("it cannot match on %s", missing)
		}
	}
	return nil
}
