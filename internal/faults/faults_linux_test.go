package faults

import (
	"flag"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	seed     = flag.Uint64("seed", 1, "lays out the campus, and chooses the writes and the order of the faults")
	duration = flag.Duration("duration", 0, "goes on with rounds of faults for this long; the default is one round")
	only     = flag.String("only", "", "runs only the faults whose names hold this text")
)

// fault breaks something, shows that it took hold, and mends it.
type fault struct {
	name string
	run  func(*cluster)
}

func allFaults() []fault {
	return []fault{
		{"the leader is killed", (*cluster).killLeader},
		{"the leader is paused", (*cluster).pauseLeader},
		{"PostgreSQL restarts", (*cluster).restartPostgres},
		{"the disk is full", (*cluster).fillDisk},
		{"clocks jump", (*cluster).jumpClocks},
		{"DNS is dead", (*cluster).killDNS},
		{"MUD servers hang", (*cluster).hangMakers},
		{"MUD servers send garbage", (*cluster).garbleMakers},
	}
}

func TestFaults(t *testing.T) {
	faults := slices.DeleteFunc(allFaults(), func(f fault) bool { return !strings.Contains(f.name, *only) })
	if len(faults) == 0 {
		t.Fatalf("no fault's name holds %q", *only)
	}
	began := time.Now()
	c := newCluster(t, *seed)
	t.Logf("seed %d; started in %.1f s", *seed, time.Since(began).Seconds())
	for round := 1; round == 1 || time.Since(began) < *duration; round++ {
		c.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
		for _, f := range faults {
			at := time.Now()
			t.Logf("%s round %d: %s", at.Format("15:04:05.000"), round, f.name)
			f.run(c)
			c.awaitWrites()
			c.agree(*duration > 0)
			t.Logf("took %.1f s", time.Since(at).Seconds())
		}
	}
	c.stopLoad()
	c.agree(true)
	c.startAfresh()
	c.cheatOracle()
	t.Log(c)
}
