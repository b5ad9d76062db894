package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/mudroom/mudroom/internal/campus"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

type size struct{ things, models, switches int }

var (
	fullSize = size{100_000, 1000, 2000}
	stores   = []struct {
		name  string
		empty func(testing.TB) store.Config
	}{{"sqlite", storetest.SQLite}, {"postgres", storetest.Postgres}}
)

// deployment is the program as the RADIUS server of a campus. The inventory has
// each thing's URL; its address, switch and port come by accounting.
type deployment struct {
	*node
	*accessLayer
	campus *campus.Campus
}

func deploy(tb testing.TB, program string, at size, stored store.Config) *deployment {
	c := startCampus(tb, campus.Config{
		Things: at.things, Models: at.models, Switches: at.switches, Plain: true, StandIns: -1, Conversations: conversationsPerModel,
	})
	layer, secretFile := newAccessLayer(tb, c), filepath.Join(tb.TempDir(), "secret")
	check(tb, os.WriteFile(secretFile, []byte(campus.RadiusSecret), 0o600))
	site, err := c.SiteFile(campus.Node{NoPush: true, Assigned: true, Unplaced: true, More: layer.siteKey(secretFile)})
	check(tb, err)
	return &deployment{newNode(tb, program, site, stored), layer, c}
}

// cost is that of one phase: seconds until all are authorized, and until their sessions are confirmed and stored. The
// peak is the process's so far.
type cost struct{ seconds, storedSeconds, cpuSeconds, peakMB, resent float64 }

// start runs from an empty store until every model's rules are ready.
func (d *deployment) start() cost {
	began := time.Now()
	d.launch()
	d.awaitSettled(len(d.campus.Things))
	testenv.Await(d.tb, "every model's rules", func() bool { return d.learnRules(d.tb, d.campus) })
	took := time.Since(began).Seconds()
	return cost{took, took, d.cpuSeconds(d.tb), d.megabytes(d.tb, "VmHWM"), float64(d.resent.Swap(0))}
}

// powerReturns has every switch start at once and, if it lost power too, the service.
func (d *deployment) powerReturns(toService bool) cost {
	used := d.cpuSeconds(d.tb)
	if toService {
		d.kill()
		used = 0
	}
	began := time.Now()
	if toService {
		d.launch()
	}
	check(d.tb, d.powerUp())
	c := cost{resent: float64(d.resent.Swap(0))}
	for _, s := range d.switches {
		c.seconds = max(c.seconds, s.authorized.Sub(began).Seconds())
	}
	d.awaitSessions()
	c.storedSeconds, c.cpuSeconds, c.peakMB = time.Since(began).Seconds(), d.cpuSeconds(d.tb)-used, d.megabytes(d.tb, "VmHWM")
	return c
}

// awaitSessions returns once each thing has a confirmed session and an address, all of it stored.
func (d *deployment) awaitSessions() {
	things := len(d.campus.Things)
	d.await(map[string]int{
		"radius_sessions": things, "radius_sessions_confirmed": things, "addresses": things,
		"radius_sessions_unsaved": 0, "devices_unsaved": 0, "store_queued": 0,
	})
}

var phases = [...]string{"first start", "first power-up", "power cut", "power cut and restart"}

// live takes a deployment through the phases.
func (d *deployment) live() [len(phases)]cost {
	defer d.kill()
	return [...]cost{d.start(), d.powerReturns(false), d.powerReturns(false), d.powerReturns(true)}
}

// medianCost takes each figure's median over the runs.
func medianCost(runs [][len(phases)]cost, phase int) cost {
	of := func(figure func(cost) float64) float64 {
		var all []float64
		for _, run := range runs {
			all = append(all, figure(run[phase]))
		}
		return median(all)
	}
	return cost{
		of(func(c cost) float64 { return c.seconds }), of(func(c cost) float64 { return c.storedSeconds }),
		of(func(c cost) float64 { return c.cpuSeconds }), of(func(c cost) float64 { return c.peakMB }),
		of(func(c cost) float64 { return c.resent }),
	}
}

// BenchmarkScale wants -benchtime 1x or a few more. The sizes run in turn.
func BenchmarkScale(b *testing.B) {
	program, tenth := programToMeasure(b), size{fullSize.things / 10, fullSize.models, fullSize.switches}
	for _, kind := range stores {
		b.Run(kind.name, func(b *testing.B) {
			var smallRuns, fullRuns [][len(phases)]cost
			for b.Loop() {
				smallRuns = append(smallRuns, deploy(b, program, tenth, kind.empty(b)).live())
				fullRuns = append(fullRuns, deploy(b, program, fullSize, kind.empty(b)).live())
			}
			table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
			fmt.Fprintf(table, "\n%d and %d things\tseconds\tuntil stored\tCPU seconds\tpeak MB\tsent again\n", tenth.things, fullSize.things)
			for i, phase := range phases {
				small, full := medianCost(smallRuns, i), medianCost(fullRuns, i)
				pair := func(a, b float64) string { return fmt.Sprintf("%.2f, %.2f (x%.1f)", a, b, b/a) }
				fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%.0f, %.0f\n", phase, pair(small.seconds, full.seconds), pair(small.storedSeconds, full.storedSeconds),
					pair(small.cpuSeconds, full.cpuSeconds), pair(small.peakMB, full.peakMB), small.resent, full.resent)
			}
			check(b, table.Flush())
			b.ReportMetric(0, "ns/op")
		})
	}
}

// TestScaleBenchmarkWorks keeps the benchmark's harness alive between its runs.
func TestScaleBenchmarkWorks(t *testing.T) {
	d := deploy(t, testenv.Mudroom(t), size{100, 11, 20}, storetest.SQLite(t))
	d.start()
	d.powerReturns(true)
	d.rules[d.campus.Things[0].URL] = "other rules"
	if d.powerUp() == nil {
		t.Error("the switches take any rules")
	}
}
