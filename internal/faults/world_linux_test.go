package faults

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/campus"
)

// makeAllDue moves both clocks on, and reloads so that the nodes look at them.
func (c *cluster) makeAllDue() {
	// After a step, all is due whatever jump came before.
	const step = 4 * 24 * time.Hour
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

// hangMakers waits for a download to time out only in a long run.
func (c *cluster) hangMakers() {
	before, _ := c.campus.Served()
	c.campus.SetMakers(campus.Silent)
	c.makeAllDue()
	c.await("a download to hang", func() string {
		now, _ := c.campus.Served()
		return unless(now[campus.Silent] > before[campus.Silent], "none has begun")
	})
	if *duration > 0 {
		c.await("a download to time out", func() string {
			var page wire.Models
			err := c.nodes[0].get("/models", &page)
			return unless(slices.ContainsFunc(page.Models, func(m wire.Model) bool { return m.Failure != "" }), fmt.Sprint("none has: ", err))
		})
	}
	c.awaitWrites()
	c.awaitAnswers()
	c.agree(!testing.Short())
	c.mendMakers()
}

// garbleMakers ends with a wider file that is properly signed, which must wait for an approval that never comes.
func (c *cluster) garbleMakers() {
	c.campus.SetMakers(campus.Garbled)
	c.makeAllDue()
	c.awaitModels("to fail", func(m wire.Model) bool { return m.Failure != "" })
	c.awaitWrites()
	c.awaitAnswers()
	c.agree(!testing.Short())
	url := c.victim.URL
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
