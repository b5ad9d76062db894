package faults

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/campus"
)

// A jump outlasts every lease, TTL and cache-validity. After a step forward, all is due whatever jump came before.
const jump, step = 30 * time.Hour, 4 * 24 * time.Hour

// jumpClocks sets one node's clock ahead and the other's behind, then swaps them, and then sets both right.
func (c *cluster) jumpClocks() {
	right := c.nodes[0].Skew
	for _, by := range []time.Duration{jump, -jump} {
		c.nodes[0].obey(order{Skew: right + by})
		c.nodes[1].obey(order{Skew: right - by})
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
		c.awaitAnswers()
	}
	for _, n := range c.nodes {
		n.obey(order{Skew: right})
	}
}

// makeAllDue moves both clocks on, and reloads so that the nodes look at them.
func (c *cluster) makeAllDue() {
	for _, n := range c.nodes {
		n.obey(order{Skew: n.Skew + step, Reload: true})
	}
}

// killDNS leaves every name past its TTL and its grace time. A short run does not wait for the look-ups to time out.
func (c *cluster) killDNS() {
	_, before := c.campus.Served()
	c.campus.SetDNS(campus.Silent)
	c.makeAllDue()
	c.await("a query to go unanswered", func() string {
		_, now := c.campus.Served()
		return unless(now[campus.Silent] > before[campus.Silent], "none has come")
	})
	if !testing.Short() {
		leader, _ := c.roles()
		c.await("names to fail", func() string { return unless(leader.gauge("dns_names_failing") > 0, "none does") })
	}
	c.awaitWrites()
	c.awaitAnswers()
	c.agree(!testing.Short())
	c.campus.SetDNS(campus.Working)
}

func (c *cluster) hangMakers() {
	before, _ := c.campus.Served()
	c.campus.SetMakers(campus.Silent)
	c.makeAllDue()
	c.await("a download to hang", func() string {
		now, _ := c.campus.Served()
		return unless(now[campus.Silent] > before[campus.Silent], "none has begun")
	})
	c.awaitWrites()
	c.awaitAnswers()
	c.mendMakers()
}

// garbleMakers ends with a wider file that is properly signed, which must wait for an approval that never comes.
func (c *cluster) garbleMakers() {
	c.campus.SetMakers(campus.Garbled)
	c.makeAllDue()
	c.awaitModels("to fail", func(m wire.Model) bool { return m.Failure != "" })
	c.awaitWrites()
	c.awaitAnswers()
	url := pick(c.random, c.campus.URLs())
	check(c.t, c.campus.Widen(url))
	c.mendMakers()
	c.awaitModels("to wait if it is wider", func(m wire.Model) bool { return m.URL != url || m.Waiting != nil })
}

func (c *cluster) mendMakers() {
	c.campus.SetMakers(campus.Working)
	var last time.Time
	c.awaitModels("to recover", func(m wire.Model) bool {
		isFresh := time.Until(m.Checked) > c.nodes[0].Skew-time.Hour
		if m.Failure != "" && time.Since(last) > time.Second {
			// A reload tries again what is failing.
			for _, n := range c.nodes {
				n.obey(order{Skew: n.Skew, Reload: true})
			}
			last = time.Now()
		}
		return m.Failure == "" && isFresh
	})
}

// awaitModels returns once both nodes say so of every model.
func (c *cluster) awaitModels(what string, done func(wire.Model) bool) {
	c.t.Helper()
	for _, n := range c.nodes {
		c.await("each model of "+n.Name+" "+what, func() string {
			var page wire.Models
			if err := n.get("/models", &page); err != nil || len(page.Models) != len(c.campus.URLs()) {
				return fmt.Sprintf("it lists %d: %v", len(page.Models), err)
			}
			if i := slices.IndexFunc(page.Models, func(m wire.Model) bool { return !done(m) }); i >= 0 {
				return fmt.Sprintf("%+v", page.Models[i])
			}
			return ""
		})
	}
}
