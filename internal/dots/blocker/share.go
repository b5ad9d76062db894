package blocker

import (
	"cmp"
	"slices"
)

// ByShare returns the orders with those first that have the best claim to a full
// device. Each counts with its party's smaller ones, so that no party crowds out
// one that takes less. Orders that are alike keep their places.
func ByShare(orders []Order, sizes map[string]int) []Order {
	sortedBy := func(measure map[string]int) []Order {
		return slices.SortedStableFunc(slices.Values(orders), func(a, b Order) int { return cmp.Compare(measure[a.ID], measure[b.ID]) })
	}
	taken, shares := map[string]int{}, make(map[string]int, len(orders))
	for _, order := range sortedBy(sizes) {
		taken[order.Party] += sizes[order.ID]
		shares[order.ID] = taken[order.Party]
	}
	return sortedBy(shares)
}

// Surplus refuses the orders that find no room, when it is given out ByShare.
func Surplus(orders []Order, sizes map[string]int, room int, why error) Refusals {
	refusals := Refusals{}
	for _, order := range ByShare(orders, sizes) {
		if sizes[order.ID] > room {
			refusals[order.ID] = why
		} else {
			room -= sizes[order.ID]
		}
	}
	return refusals
}

// Rest returns the orders that are not refused.
func (r Refusals) Rest(orders []Order) []Order {
	return slices.DeleteFunc(slices.Clone(orders), func(o Order) bool { return r[o.ID] != nil })
}
