package arista

import (
	"fmt"
	"slices"
	"sort"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots/blocker"
)

// placed is an order on an interface.
type placed struct {
	blocker.Order
	// entries is by acl.Family.
	entries [2][]entry
}

// maxListEntries is more than most models hold. The switch refuses what it has no room for.
const maxListEntries = 10_000

var errNoRoom = fmt.Errorf("the interface's ACL would have more than %d entries", maxListEntries)

// linesOf returns an interface's ACLs by acl.Family, and refuses the orders that do
// not fit. An ACL that would deny nothing has no lines.
func linesOf(orders []placed, refused blocker.Refusals) (lines [2][]string) {
	lists, fits := listsOf(orders)
	if !fits {
		lists = someListsOf(orders, refused)
	}
	for family, list := range lists {
		if len(list) == 0 {
			continue
		}
		// A switch takes no entry twice, and the second could match nothing.
		seen := map[entry]bool{}
		for _, e := range append(list, entry{permits: true}) {
			if !seen[e] {
				seen[e], lines[family] = true, append(lines[family], e.line(acl.Family(family)))
			}
		}
	}
	return lines
}

// someListsOf must try out how many orders fit, since accepts repeat other clients' entries.
func someListsOf(orders []placed, refused blocker.Refusals) [2][]entry {
	var claims []blocker.Order
	sizes, ranks := map[string]int{}, map[string]int{}
	for _, order := range orders {
		claims, sizes[order.ID] = append(claims, order.Order), len(order.entries[acl.IPv4])+len(order.entries[acl.IPv6])
	}
	claims = blocker.ByShare(claims, sizes)
	for rank, order := range claims {
		ranks[order.ID] = rank
	}
	listsOfFirst := func(count int) ([2][]entry, bool) {
		return listsOf(slices.DeleteFunc(slices.Clone(orders), func(order placed) bool { return ranks[order.ID] >= count }))
	}
	taken := sort.Search(len(orders), func(last int) bool {
		_, fits := listsOfFirst(last + 1)
		return !fits
	})
	for _, order := range claims[taken:] {
		refused[order.ID] = errNoRoom
	}
	lists, _ := listsOfFirst(taken)
	return lists
}

func listsOf(orders []placed) (lists [2][]entry, fits bool) {
	for family := range lists {
		var clients [][]entry
		for i, order := range orders {
			if i == 0 || order.Client != orders[i-1].Client {
				clients = append(clients, nil)
			}
			clients[len(clients)-1] = append(clients[len(clients)-1], order.entries[family]...)
		}
		// Clients that only deny go first, where no permit can be in their way.
		var denies, others []entry
		for _, own := range clients {
			if own = toLastDeny(own); !slices.ContainsFunc(own, func(e entry) bool { return e.permits }) {
				denies = append(denies, own...)
			} else if others = ahead(own, others); len(others) >= maxListEntries {
				return lists, false
			}
		}
		if lists[family] = append(denies, others...); len(lists[family]) >= maxListEntries {
			return lists, false
		}
	}
	return lists, true
}

// ahead returns a list that denies what either does. A permit ends the switch's
// search, so before each of the client's, the others get their say on its packets.
// It stops once the list is too long.
func ahead(own, others []entry) (list []entry) {
	for _, e := range own {
		if e.permits {
			var say []entry
			for _, other := range others {
				if both, overlaps := other.within(e); overlaps {
					say = append(say, both)
				}
			}
			list = append(list, toLastDeny(say)...)
		}
		if list = append(list, e); len(list) >= maxListEntries {
			return list
		}
	}
	return append(list, others...)
}

// toLastDeny leaves out the permits at the end, which exempt from nothing.
func toLastDeny(entries []entry) []entry {
	for len(entries) > 0 && entries[len(entries)-1].permits {
		entries = entries[:len(entries)-1]
	}
	return entries
}
