package faults

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/campus"
	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/radius/radiustest"
)

// The campus has one round of its models' shares, on switches that speak IOS and EOS. Visitors come by the API, and have no port.
const things, models, switches, visitors = 70, 6, 3, 8

// cluster is two nodes, their database and their campus.
type cluster struct {
	t        *testing.T
	random   *rand.Rand
	campus   *campus.Campus
	disk     *disk
	postgres *postgres
	nodes    [2]*node
	switches map[string]*watchedSwitch
	oracle   *oracle
	secret   packet.Secret
	// answers holds the probes that pass each text of rules.
	answers sync.Map

	// The load changes only the busy things. The faults quarantine the victim.
	busy     []*thing
	victim   *thing
	stopLoad func()
	// writing is held for reading by each write of the load, and inUse holds its register.
	writing sync.RWMutex
	inUse   sync.Map
	// databaseTroubles is odd from a fault of the database until both nodes have got over it.
	databaseTroubles atomic.Int64
	// takeOvers is by the signal that struck the leader.
	takeOvers map[syscall.Signal][]time.Duration
}

func newCluster(t *testing.T, seed uint64) *cluster {
	c := &cluster{t: t, random: rand.New(rand.NewPCG(seed, 0)), secret: packet.NewSecret(campus.RadiusSecret), stopLoad: func() {}}
	c.takeOvers = map[syscall.Signal][]time.Duration{}
	dir := workingFolder(t)
	c.disk = newDisk(t, filepath.Join(dir, "disk"))
	c.postgres = newPostgres(t, c.disk, dir)
	var err error
	c.campus, err = campus.Start(t.Context(), campus.Config{Dir: t.TempDir(), Seed: seed, Things: things, Models: models, Switches: switches, Plain: true})
	check(t, err)
	t.Cleanup(c.campus.Close)
	c.castThings()
	t.Cleanup(func() {
		for _, n := range c.nodes {
			if n != nil && n.isRunning() {
				n.strike(syscall.SIGKILL)
			}
		}
		c.stopLoad()
	})
	for i, name := range []string{"a", "b"} {
		n := &node{tb: t, disk: c.disk, log: filepath.Join(dir, name+".log")}
		// An address of its own keeps other tests from its port while it is dead.
		n.radius = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 9, 0, byte(i + 1)}), radiustest.FreePort(t).Port())
		n.nodeConfig = nodeConfig{Name: name, StateDir: filepath.Join(c.disk.dir, name), Database: c.postgres.url()}
		c.writeSiteFile(n, "")
		n.http.Timeout, c.nodes[i] = time.Minute, n
		n.start()
	}
	c.awaitExactPolicies()
	for _, w := range c.switches {
		w.watch()
	}
	c.startLoad()
	return c
}

func (c *cluster) writeSiteFile(n *node, rule string) {
	var err error
	n.Site, err = c.campus.SiteFile(campus.Node{Name: n.Name, Radius: n.radius, Assigned: true, Rule: rule})
	check(c.t, err)
}

// workingFolder can be entered by PostgreSQL's user. It outlasts a test that fails, for its logs.
func workingFolder(t *testing.T) string {
	dir, err := os.MkdirTemp("", "mudroom-faults-")
	check(t, err)
	check(t, os.Chmod(dir, 0o755))
	t.Cleanup(func() {
		if !t.Failed() {
			check(t, os.RemoveAll(dir))
			return
		}
		logs, _ := filepath.Glob(filepath.Join(dir, "*.log"))
		for _, log := range logs {
			text, _ := os.ReadFile(log)
			t.Logf("the end of %s:\n%s", log, text[max(0, len(text)-1500):])
		}
	})
	return dir
}

// castThings makes the oracle, and gives each thing its part. One of each model is left alone, so that no file is ever let go.
func (c *cluster) castThings() {
	var all []*thing
	kept := map[string]bool{}
	for _, one := range c.campus.Things {
		t := newThing(one)
		switch all = append(all, t); {
		case c.victim == nil:
			c.victim = t
		case !kept[t.URL]:
			kept[t.URL] = true
		case c.random.IntN(2) == 0:
			c.busy = append(c.busy, t)
		}
	}
	for i := range byte(visitors) {
		t := newThing(campus.Thing{MAC: acl.MAC{2, 0, 0, 0, 0, i + 1}, Address: netip.AddrFrom4([4]byte{10, 8, 0, 2*i + 10})})
		all, c.busy = append(all, t), append(c.busy, t)
	}
	c.oracle, c.switches = newOracle(c.campus, all), map[string]*watchedSwitch{}
	for _, sw := range c.campus.Switches {
		c.switches[sw.Name] = &watchedSwitch{name: sw.Name, standIn: c.campus.StandIn(sw.Name), oracle: c.oracle, ports: map[*thing]*port{}, changes: map[string]int{}}
	}
	for _, t := range all[:things] {
		c.switches[t.Switch].ports[t] = nil
	}
}

// roles returns the node that leads, and the other.
func (c *cluster) roles() (leader, follower *node) {
	c.await("one leader", func() string {
		if leader, follower = c.nodes[0], c.nodes[1]; follower.leads() {
			leader, follower = follower, leader
		}
		return unless(leader.leads() && !follower.leads(), "there are none or two")
	})
	return leader, follower
}

func (c *cluster) String() string {
	var parts []string
	for _, n := range c.nodes {
		changes := 0
		for _, w := range c.switches {
			changes += w.changesBy(n)
		}
		parts = append(parts, fmt.Sprintf("%s: %d RADIUS answers, %d requests sent again, %d writes acknowledged, %d refused, %d changes to switches",
			n.Name, n.answers.Load(), n.repeats.Load(), n.acknowledged.Load(), n.refusals.Load(), changes))
	}
	for _, signal := range slices.Sorted(maps.Keys(c.takeOvers)) {
		times := slices.Sorted(slices.Values(c.takeOvers[signal]))
		parts = append(parts, fmt.Sprintf("take-overs when the leader was %s: %v", signal, times))
	}
	return strings.Join(parts, "\n")
}
