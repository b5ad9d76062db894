package nft

import (
	"fmt"
	"hash/maphash"
	"net/netip"
	"slices"

	"github.com/google/nftables/expr"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/nfnetlink"
)

const (
	// A tree's chain with more than leafSize lines is split, down to a depth that
	// stays within the kernel's 16 nested chains.
	leafSize, maxDepth = 16, 8

	// Past maxTalkerSets, orders get none. The kernel finds a set by walking a list, so
	// 10,000 would keep it, and MUD's enforcer with it, busy for seconds.
	maxTalkerSets = 2000
)

// A layout is the table as it should be:
//
//	arriving, own, translated → clients → client-… → its ACLs' lines, in order → rule-…
//	                                               → a tree of its mitigations' lines
//	                                    → a tree of the mitigations of clients that exempt nothing
type layout struct {
	seed   maphash.Seed
	orders map[string]*compiled
	chains []*chain
	// jumps are kept for the next layout, since encoding them is most of the work.
	jumps, earlierJumps map[jump]rule
	survey              *survey
}

type chain struct {
	name  string
	rules []rule
	summary
}

// A rule is the attributes that say what it does, and their fingerprint.
type rule struct {
	attributes string
	sum        uint64
}

func newRule(seed maphash.Seed, t test, comment string) rule {
	return rule{nfnetlink.Rule(t, comment), fingerprint(seed, []byte(t), func(blocker.Volume) {})}
}

func (c *chain) add(r rule) {
	c.rules = append(c.rules, r)
	c.include(r.sum)
}

// layOut takes sorted orders, and compiles only those that the earlier layout lacks.
func layOut(seed maphash.Seed, hooks []*chain, orders []blocker.Order, earlier *layout) *layout {
	if len(orders) == 0 {
		return &layout{}
	}
	l := &layout{
		seed: seed, orders: make(map[string]*compiled, len(orders)), jumps: map[jump]rule{}, earlierJumps: earlier.jumps,
		survey: &survey{present: true, chains: make(map[string]summary, len(earlier.chains)), sets: make(map[string]filter.Family, len(orders))},
	}
	var fresh []blocker.Order
	for _, order := range orders {
		if c := earlier.orders[order.ID]; c != nil && slices.EqualFunc(c.Rules, order.Rules, filter.Rule.Equal) {
			l.addOrder(c)
		} else {
			fresh = append(fresh, order)
		}
	}
	for _, order := range fresh {
		l.addOrder(compile(seed, order, len(l.survey.sets) < maxTalkerSets))
	}
	clients := l.newChain(clientsChain)
	var shared []line
	for len(orders) > 0 {
		count := 1
		for count < len(orders) && orders[count].Client == orders[0].Client {
			count++
		}
		shared, orders = append(shared, l.addClient(clients, orders[:count])...), orders[count:]
	}
	l.addTree(clients, "to", shared)
	l.chains = append(l.chains, hooks...)
	for _, c := range l.chains {
		l.survey.chains[c.name] = c.summary
	}
	l.earlierJumps = nil
	return l
}

func (l *layout) addOrder(c *compiled) {
	l.orders[c.ID], l.chains = c, append(l.chains, c.actions...)
	for family, name := range c.talkerSets {
		l.survey.sets[name] = family
	}
}

func (l *layout) countRules() (count int) {
	for _, c := range l.chains {
		count += len(c.rules)
	}
	return count
}

func (l *layout) newChain(name string) *chain {
	c := &chain{name: name}
	l.chains = append(l.chains, c)
	return c
}

// addClient returns the lines that are free to go anywhere, since they only drop and nothing exempts from them.
func (l *layout) addClient(clients *chain, orders []blocker.Order) (free []line) {
	ordered := len(orders)
	for ordered > 0 && orders[ordered-1].Kind != blocker.ACL && !orders[ordered-1].Exempts() {
		ordered--
	}
	for _, order := range orders[ordered:] {
		free = append(free, l.orders[order.ID].lines...)
	}
	if ordered == 0 {
		return free
	}
	own := l.newChain("client-" + digest(orders[0].Client))
	// One client's long ACL should not slow the others' packets.
	for _, cover := range l.covers(orders) {
		clients.add(l.jump(own.name, cover))
	}
	for _, order := range orders[:ordered] {
		for _, line := range l.orders[order.ID].lines {
			own.add(line.rule)
		}
	}
	if !slices.ContainsFunc(orders, blocker.Order.Exempts) {
		return free
	}
	l.addTree(own, own.name, free)
	return nil
}

// addTree sorts lines into chains by destination, so that a packet meets few of
// them, and a change rewrites few.
func (l *layout) addTree(root *chain, name string, lines []line) {
	slices.SortStableFunc(lines, func(a, b line) int { return a.destination.Compare(b.destination) })
	ipv6 := slices.IndexFunc(lines, func(l line) bool { return l.destination.Addr().Is6() })
	if ipv6 < 0 {
		ipv6 = len(lines)
	}
	for _, some := range [][]line{lines[:ipv6], lines[ipv6:]} {
		if len(some) > 0 {
			l.addBranch(root, name, some, 1)
		}
	}
}

// addBranch adds a chain for the narrowest prefix of whole hex digits that holds the lines.
func (l *layout) addBranch(parent *chain, tree string, lines []line, depth int) {
	const digit = 4
	first, last := lines[0].destination, lines[len(lines)-1].destination
	// In sorted lines, one that is wider than this prefix would come first.
	cover := netip.PrefixFrom(first.Addr(), first.Bits()/digit*digit).Masked()
	for !cover.Contains(last.Addr()) {
		cover = netip.PrefixFrom(first.Addr(), cover.Bits()-digit).Masked()
	}
	branch := l.newChain(fmt.Sprintf("%s-%x-%d", tree, cover.Addr().AsSlice(), cover.Bits()))
	parent.add(l.jump(branch.name, cover))
	split := len(lines) > leafSize && depth < maxDepth
	for len(lines) > 0 {
		count := 1
		if next := lines[0].destination; split && next.Bits() >= cover.Bits()+digit {
			part := netip.PrefixFrom(next.Addr(), cover.Bits()+digit)
			for count < len(lines) && part.Contains(lines[count].destination.Addr()) {
				count++
			}
		}
		if count > 1 {
			l.addBranch(branch, tree, lines[:count], depth+1)
		} else {
			branch.add(lines[0].rule)
		}
		lines = lines[count:]
	}
}

// A jump takes the packets for a prefix to a chain.
type jump struct {
	chain  string
	prefix netip.Prefix
}

func (l *layout) jump(to string, prefix netip.Prefix) rule {
	r, known := l.earlierJumps[jump{to, prefix}]
	if !known {
		r = newRule(l.seed, sentTo(prefix)+verdict(expr.VerdictJump, to), "")
	}
	l.jumps[jump{to, prefix}] = r
	return r
}

// covers returns the narrowest prefix of each family that holds all the orders' destinations.
func (l *layout) covers(orders []blocker.Order) []netip.Prefix {
	var covers []netip.Prefix
	for _, order := range orders {
		for _, line := range l.orders[order.ID].lines {
			to := line.destination
			i := slices.IndexFunc(covers, func(cover netip.Prefix) bool { return cover.Addr().Is4() == to.Addr().Is4() })
			if i < 0 {
				covers = append(covers, to)
				continue
			}
			for covers[i].Bits() > to.Bits() || !covers[i].Contains(to.Addr()) {
				covers[i] = netip.PrefixFrom(covers[i].Addr(), covers[i].Bits()-1).Masked()
			}
		}
	}
	return covers
}
