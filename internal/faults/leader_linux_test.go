package faults

import (
	"os"
	"sync/atomic"
	"syscall"
	"time"
)

// takeOverLimit is the promise of docs/nodes.md.
const takeOverLimit = 10 * time.Second

// setVictim writes until a node acknowledges.
func (c *cluster) setVictim(n *node, value string) {
	c.t.Helper()
	c.await("the victim to be "+value, func() string {
		old, certain := c.oracle.value(c.victim.quarantine)
		return unless(old == value && certain || c.write(n, c.victim, c.victim.quarantine, value), n.Name+" refuses")
	})
}

func (c *cluster) awaitVictimsPort(value string) {
	c.t.Helper()
	c.await("the victim's port to be "+value, func() string {
		return unless(len(c.switches[c.victim.Switch].passes()[c.victim]) == 0 == (value == quarantined), "it is not")
	})
}

// strikeLeader hits the leader in a visit to the victim's switch, while it holds ACLs that leave the victim free.
// It returns that node once the other node has taken over, and has cut the victim off on that switch.
func (c *cluster) strikeLeader(signal syscall.Signal, isStruck func(*node) bool) *node {
	old, successor := c.roles()
	c.setVictim(old, free)
	c.awaitVictimsPort(free)
	var struck atomic.Pointer[time.Time]
	trap := func(node string) bool {
		if now := time.Now(); node == old.Name {
			old.strike(signal)
			struck.Store(&now)
		}
		return node == old.Name
	}
	w := c.switches[c.victim.Switch]
	w.trap.Store(&trap)
	c.await("the leader to be struck", func() string { return unless(struck.Load() != nil && isStruck(old), "it runs") })
	before := w.changesBy(successor)
	c.await("the take-over", func() string { return unless(successor.leads(), successor.Name+" does not lead") })
	led := time.Since(*struck.Load())
	c.takeOvers[signal] = append(c.takeOvers[signal], led.Round(100*time.Millisecond))
	if led > takeOverLimit {
		c.t.Errorf("%s took over after %v", successor.Name, led)
	}
	c.setVictim(successor, quarantined)
	c.awaitVictimsPort(quarantined)
	if w.changesBy(successor) == before {
		c.t.Fatalf("the victim is cut off, but not by %s", successor.Name)
	}
	c.t.Logf("%s led after %.1f s, and a new quarantine was on its switch after %.1f s", successor.Name, led.Seconds(), time.Since(*struck.Load()).Seconds())
	c.awaitAnswers()
	return old
}

func (c *cluster) killLeader() {
	old := c.strikeLeader(syscall.SIGKILL, func(n *node) bool { return !n.isRunning() })
	c.oracle.level(old.Name, time.Now())
	old.start()
}

// pauseLeader wakes the old leader in the middle of a visit that would undo a quarantine, and with a request for that thing waiting.
func (c *cluster) pauseLeader() {
	old := c.strikeLeader(syscall.SIGSTOP, (*node).isPaused)
	for _, w := range c.switches {
		w.barred.Store(&old.Name)
		defer w.barred.Store(nil)
	}
	c.oracle.level(old.Name, time.Now())
	answer := c.request(old, c.victim)
	old.wake()
	if _, answered := answer(); !answered {
		c.t.Errorf("%s woke, but did not answer RADIUS", old.Name)
	}
	c.awaitWrites()
	if leader, _ := c.roles(); leader == old {
		c.t.Errorf("%s woke, and leads again", old.Name)
	}
}

// startAfresh shows that the database alone has all: both nodes stop, and start with empty state folders.
func (c *cluster) startAfresh() {
	for _, n := range c.nodes {
		n.stop()
		check(c.t, c.disk.do(func() error { return os.RemoveAll(n.StateDir) }))
	}
	for _, n := range c.nodes {
		n.start()
	}
	c.agree(true)
}
