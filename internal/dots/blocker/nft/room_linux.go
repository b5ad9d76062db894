package nft

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// maxTableLines is the most kernel rules for all orders together. One customer's
// limits would allow 18 million.
const maxTableLines = 100_000

var errNoRoom = fmt.Errorf("the table would have more than %d kernel rules; name fewer prefixes or ports, or end other filters", maxTableLines)

// A size is how many kernel rules some rules take.
type size struct {
	rules []filter.Rule
	lines int
}

// fit refuses the orders for which the table has no room.
func (b *Blocker) fit(orders []blocker.Order) ([]blocker.Order, blocker.Refusals) {
	sizes, total := make(map[string]size, len(orders)), 0
	for _, order := range orders {
		s := b.sizes[order.ID]
		if !slices.EqualFunc(s.rules, order.Rules, filter.Rule.Equal) {
			s = size{rules: order.Rules}
			for _, rule := range order.Rules {
				s.lines += countLines(rule.Match)
			}
		}
		sizes[order.ID], total = s, total+s.lines
	}
	if b.sizes = sizes; total <= maxTableLines {
		return orders, nil
	}
	lines := make(map[string]int, len(orders))
	for id, s := range sizes {
		lines[id] = s.lines
	}
	// Of two that are alike, the one in force stays.
	refusals := blocker.Surplus(slices.SortedStableFunc(slices.Values(orders), func(x, y blocker.Order) int {
		return cmp.Compare(b.linesInForce(y), b.linesInForce(x))
	}), lines, maxTableLines, errNoRoom)
	return refusals.Rest(orders), refusals
}

func (b *Blocker) linesInForce(order blocker.Order) int {
	if c := b.wanted.orders[order.ID]; c != nil {
		return len(c.lines)
	}
	return 0
}
