package faults

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/api/wire"
)

// jump outlasts every lease, TTL and cache-validity.
const jump = 30 * time.Hour

// jumpClocks sets both clocks past the end of two permits. Then each in turn is set back to before
// that end, while the other is ahead. The permits must stay ended.
func (c *cluster) jumpClocks() {
	right := c.nodes[0].Skew
	c.lend(right)
	for _, loan := range c.oracle.loans {
		c.oracle.begin(loan, "", gone)
	}
	c.setClocks(right+jump, right+jump)
	c.awaitLoans(0)
	for _, loan := range c.oracle.loans {
		c.oracle.end(loan, made)
	}
	c.agree(true)
	for _, by := range []time.Duration{jump, -jump} {
		c.setClocks(right+by, right-by)
		c.awaitEventsByEachClock()
		for _, n := range c.nodes {
			c.authorize(n, c.victim)
		}
		c.awaitAnswers()
	}
	// A node that starts has only its clock by which to judge its file.
	for _, n := range c.nodes {
		c.writeSiteFile(n, "")
	}
	c.setClocks(right, right)
}

// setClocks also reloads, so that every policy is worked out anew.
func (c *cluster) setClocks(skews ...time.Duration) {
	for i, n := range c.nodes {
		n.obey(order{Skew: skews[i], Reload: true})
	}
}

// lend lets the victim's model call two strangers for an hour: one by a stored rule, and one by the site file.
func (c *cluster) lend(skew time.Duration) {
	c.setVictim(c.nodes[0], free)
	for _, loan := range c.oracle.loans {
		c.oracle.begin(loan, "", c.victim.URL)
		c.oracle.end(loan, made)
	}
	end := time.Now().Add(skew + time.Hour).UTC().Format(time.RFC3339)
	stored := wire.SiteRuleEntry{
		Action: "permit", Services: []string{"tcp/23"}, OpenedBy: "thing", Peers: []string{strangers()[0].String()}, For: []string{c.victim.URL}, Expires: end,
	}
	c.await("a site rule", func() string {
		err := c.nodes[0].call(http.MethodPut, "/api/v1/site-rules/loan", stored, new([]byte))
		return unless(err == nil, fmt.Sprint(err))
	})
	for _, n := range c.nodes {
		c.writeSiteFile(n, fmt.Sprintf("{permit: tcp/23, opened-by: thing, peer: [%s], for: %q, expires: %q}", strangers()[1], c.victim.URL, end))
	}
	c.setClocks(skew, skew)
	c.awaitLoans(len(c.oracle.loans))
}

// awaitLoans returns once both nodes let the victim call so many strangers.
func (c *cluster) awaitLoans(want int) {
	for _, n := range c.nodes {
		c.await("the site rules of "+n.Name, func() string {
			passed, _ := c.authorize(n, c.victim)
			reached := slices.DeleteFunc(strangers(), func(peer netip.Addr) bool {
				return !slices.ContainsFunc(passed, func(p probe) bool { return p.peer == peer })
			})
			return unless(len(passed) > 0 && len(reached) == want, fmt.Sprintf("they permit %v, and not %d strangers", reached, want))
		})
	}
}

func (c *cluster) awaitEventsByEachClock() {
	var before wire.Events
	check(c.t, c.nodes[0].get("/events?limit=1", &before))
	for _, n := range c.nodes {
		c.await("an event by the clock of "+n.Name, func() string {
			var page wire.Events
			err := n.get("/events?kind=device&limit=20", &page)
			return unless(slices.ContainsFunc(page.Events, func(e wire.Event) bool {
				return (time.Until(e.Time)-n.Skew).Abs() < time.Hour && e.Seq > before.Head
			}), fmt.Sprint("there is none: ", err))
		})
	}
}
