package faults

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/testenv"
)

// await returns once lacking names nothing. It fails the test at a breach, or if a node that should run does not.
func (c *cluster) await(what string, lacking func() string) {
	c.t.Helper()
	var lack string
	var breaches []string
	began := time.Now()
	testenv.Eventually(func() bool {
		lack = lacking()
		for _, n := range c.nodes {
			if n.isUp() && !n.isRunning() {
				c.oracle.breach("node %s has ended by itself", n.Name)
			}
		}
		if breaches = c.oracle.verdict(); lack != "" {
			time.Sleep(30 * time.Millisecond)
		}
		return lack == "" || len(breaches) > 0
	})
	if len(breaches) > 0 {
		c.t.Fatalf("%d breaches by the time of %s:\n%s", len(breaches), what, strings.Join(breaches[:min(len(breaches), 5)], "\n"))
	}
	if lack != "" {
		c.t.Fatalf("gave up waiting for %s: %s", what, lack)
	}
	if took := time.Since(began); took > time.Second {
		c.t.Logf("waited %.1f s for %s", took.Seconds(), what)
	}
}

func unless(done bool, lack string) string {
	if done {
		return ""
	}
	return lack
}

// awaitAnswers returns once each node that runs has given many more.
func (c *cluster) awaitAnswers() {
	c.t.Helper()
	for _, n := range c.nodes {
		want := n.answers.Load() + 20
		c.await("RADIUS at "+n.Name, func() string { return unless(!n.isUp() || n.answers.Load() >= want, "it answers too few") })
	}
}

// awaitWrites returns once each node that runs has acknowledged more.
func (c *cluster) awaitWrites() {
	c.t.Helper()
	want := map[*node]int64{}
	for _, n := range c.nodes {
		want[n] = n.acknowledged.Load() + 2
	}
	for _, n := range c.nodes {
		c.await("writes at "+n.Name, func() string { return unless(!n.isUp() || n.acknowledged.Load() >= want[n], "it acknowledges none") })
	}
}

// agree holds the load's writes, and checks that both nodes have every acknowledged change, and every switch every quarantine.
// To be exact is to wait also for the changes that may go in batches.
func (c *cluster) agree(exact bool) {
	c.t.Helper()
	c.writing.Lock()
	defer c.writing.Unlock()
	for _, n := range c.nodes {
		c.await("the things of "+n.Name, func() string {
			err := c.judgeStore(n)
			return unless(err == nil, fmt.Sprint(err))
		})
	}
	c.awaitPorts("each quarantine", func(t *thing, passed []probe) string {
		value, _ := c.oracle.value(t.quarantine)
		return unless(value == free || len(passed) == 0, t.MAC.String()+" is not cut off")
	})
	if exact {
		c.awaitExactPolicies()
	}
}

// judgeStore shows the oracle what a node says of each thing.
func (c *cluster) judgeStore(n *node) error {
	var list wire.Devices
	if err := n.get("/devices?limit=1000", &list); err != nil {
		return err
	}
	for _, t := range c.oracle.things {
		var d wire.Device
		if i := slices.IndexFunc(list.Devices, func(d wire.Device) bool { return d.MAC == t.MAC.String() }); i >= 0 {
			d = list.Devices[i]
		}
		for r, value := range factsOf(t, d) {
			c.oracle.stored(r, n.Name, value)
		}
	}
	return nil
}

func (c *cluster) awaitPorts(what string, lacking func(*thing, []probe) string) {
	c.t.Helper()
	for name, w := range c.switches {
		c.await(what+" on "+name, func() (lack string) {
			for t, passed := range w.passes() {
				if lack = lacking(t, passed); lack != "" {
					break
				}
			}
			return lack
		})
	}
}

// awaitExactPolicies returns once all switches and both nodes pass all that is allowed and no more. None may go back from there.
func (c *cluster) awaitExactPolicies() {
	c.t.Helper()
	c.awaitPorts("exact ACLs", func(t *thing, passed []probe) string { return c.oracle.difference(t, passed, acl.FromThing) })
	for _, n := range c.nodes {
		for _, t := range c.oracle.things {
			c.await("exact answers from "+n.Name, func() string {
				passed, answered := c.authorize(n, t)
				return cmp.Or(unless(answered, "there is no answer"), c.oracle.difference(t, passed, acl.FromThing, acl.ToThing))
			})
		}
		c.oracle.level(n.Name, time.Now())
	}
	for name := range c.switches {
		c.oracle.level(name, time.Now())
	}
}
