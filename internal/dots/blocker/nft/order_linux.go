package nft

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"hash/maphash"
	"iter"
	"net/netip"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/nfnetlink"
)

// fullPacket is the least that a limit can save up, or a low one would pass no large packet.
const fullPacket = 1500

// A compiled order has a chain for each rule's counters and action, which the
// order's lines go to. So the lines can be moved about, and the counters stay.
type compiled struct {
	blocker.Order
	lines   []line
	actions []*chain
	// talkerSets name the sets that count the sources of dropped packets.
	talkerSets map[filter.Family]string

	// talkers were read when the order had dropped so many packets.
	talkers   []blocker.Talker
	talkersAt uint64
	// waits counts the readings that had no time for its talkers.
	waits int
}

// A line is one way to match a rule.
type line struct {
	destination netip.Prefix
	rule
}

// compile names things after what they do, so that a restart finds them again.
func compile(seed maphash.Seed, order blocker.Order, withTalkers bool) *compiled {
	c := &compiled{Order: order, talkerSets: map[filter.Family]string{}}
	written, _ := json.Marshal(order.Rules) // Rules hold nothing that JSON refuses.
	name := digest(fmt.Sprintf("%q%s", order.ID, written))
	for i, r := range order.Rules {
		action := &chain{name: fmt.Sprintf("rule-%s-%d", name, i)}
		var noting []test
		for _, family := range families() {
			m, possible := r.Match.In(family)
			if !possible {
				continue
			}
			then := verdict(expr.VerdictGoto, action.name)
			for destination, t := range ways(m, family) {
				c.lines = append(c.lines, line{destination, newRule(seed, t+then, "")})
			}
			if withTalkers && r.Action != filter.Accept {
				c.talkerSets[family] = fmt.Sprintf("talkers%d-%s", family, name)
				noting = append(noting, inFamily(family)+nfnetlink.Expressions(loadSource(family), &expr.Dynset{
					SrcRegKey: register, SetName: c.talkerSets[family], Operation: unix.NFT_DYNSET_OP_UPDATE, Exprs: []expr.Any{&expr.Counter{}},
				}))
			}
		}
		action.add(newRule(seed, nfnetlink.Expressions(&expr.Counter{}), order.ID))
		for _, t := range act(r, noting) {
			action.add(newRule(seed, t, ""))
		}
		c.actions = append(c.actions, action)
	}
	return c
}

// ways yields each test that a match takes, with the destination that it is for.
func ways(m filter.Match, family filter.Family) iter.Seq2[netip.Prefix, test] {
	destinations, rests := m.Destinations, expand(choices(m, family))
	if len(destinations) == 0 {
		destinations = []netip.Prefix{everywhere(family)}
	}
	return func(yield func(netip.Prefix, test) bool) {
		for _, destination := range destinations {
			to := sentTo(destination)
			for _, rest := range rests {
				if !yield(destination, to+rest) {
					return
				}
			}
		}
	}
}

// act returns what follows a rule's first counter. The chain was reached by goto,
// so a packet that returns from it has left its client's chain as well.
func act(r filter.Rule, noting []test) (tests []test) {
	if r.Action == filter.Accept {
		return nil
	}
	if limits(r) {
		limit := &expr.Limit{Type: expr.LimitTypePktBytes, Rate: r.Rate, Unit: expr.LimitTimeSecond, Burst: uint32(fullPacket - min(r.Rate, fullPacket))}
		tests = []test{nfnetlink.Expressions(limit) + verdict(expr.VerdictReturn, ""), nfnetlink.Expressions(&expr.Counter{})}
	}
	// A full set ends the rule that would add to it, so the drop is a rule of its own.
	return append(append(tests, noting...), verdict(expr.VerdictDrop, ""))
}

func limits(r filter.Rule) bool { return r.Action == filter.Limit && r.Rate > 0 }

func verdict(kind expr.VerdictKind, chain string) test {
	return nfnetlink.Expressions(&expr.Verdict{Kind: kind, Chain: chain})
}

func everywhere(family filter.Family) netip.Prefix {
	if family == filter.IPv4 {
		return netip.PrefixFrom(netip.IPv4Unspecified(), 0)
	}
	return netip.PrefixFrom(netip.IPv6Unspecified(), 0)
}

// digest is long enough that no client can find a text with another's.
func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return fmt.Sprintf("%x", sum[:12])
}
