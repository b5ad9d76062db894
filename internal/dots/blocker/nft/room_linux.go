package nft

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

const (
	// maxTableLines is the most kernel rules for all orders together. One customer's
	// limits would allow 18 million.
	maxTableLines = 100_000
	// maxACLLines is the most for one party's ACLs. A packet meets them one by one,
	// and the time to read a chain back grows with the square of its length.
	maxACLLines = 2 * maxLines
)

var (
	errNoRoom   = fmt.Errorf("the table would have more than %d kernel rules; name fewer prefixes or ports, or end other filters", maxTableLines)
	errLongACLs = fmt.Errorf("the customer's ACLs would take more than %d kernel rules; name fewer prefixes or ports, or delete other ACLs", maxACLLines)
)

// A size is how many kernel rules some rules take.
type size struct {
	rules []filter.Rule
	lines int
}

// fit refuses the orders for which the table has no room.
func (b *Blocker) fit(orders []blocker.Order) ([]blocker.Order, blocker.Refusals) {
	lines, total := b.measure(orders)
	if total <= maxACLLines {
		return orders, nil
	}
	// Of two that are alike, the one in force stays.
	claims := slices.SortedStableFunc(slices.Values(orders), func(x, y blocker.Order) int { return cmp.Compare(b.linesInForce(y), b.linesInForce(x)) })
	acls, refusals := map[string][]blocker.Order{}, blocker.Refusals{}
	for _, order := range claims {
		if order.Kind == blocker.ACL {
			acls[order.Party] = append(acls[order.Party], order)
		}
	}
	for _, own := range acls {
		maps.Copy(refusals, blocker.Surplus(own, lines, maxACLLines, errLongACLs))
	}
	if total > maxTableLines {
		maps.Copy(refusals, blocker.Surplus(refusals.Rest(claims), lines, maxTableLines, errNoRoom))
	}
	return refusals.Rest(orders), refusals
}

// measure counts the kernel rules of each order, and of all.
func (b *Blocker) measure(orders []blocker.Order) (lines map[string]int, total int) {
	earlier := b.sizes
	b.sizes, lines = make(map[string]size, len(orders)), make(map[string]int, len(orders))
	for _, order := range orders {
		s := earlier[order.ID]
		if !slices.EqualFunc(s.rules, order.Rules, filter.Rule.Equal) {
			s = size{rules: order.Rules}
			for _, rule := range order.Rules {
				s.lines += countLines(rule.Match)
			}
		}
		b.sizes[order.ID], lines[order.ID], total = s, s.lines, total+s.lines
	}
	return lines, total
}

func (b *Blocker) linesInForce(order blocker.Order) int {
	if c := b.wanted.orders[order.ID]; c != nil {
		return len(c.lines)
	}
	return 0
}
