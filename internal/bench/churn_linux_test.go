package bench

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/campus"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

var churnLength = flag.Duration("churn", 20*time.Minute, "how long BenchmarkChurn lasts on each store")

// A round is a second of churn.
const (
	reconnectsPerRound, guestsPerRound = 50, 5
	roundsPerReboot, roundsPerReload   = 10, 120
	// roundsPerStage is how long a guest is admitted, then in quarantine, and then released.
	roundsPerStage = 5
)

// churn changes a deployment all the time, and leaves its size the same. Guests' MACs and addresses, and the numbers of
// sessions, never recur, so whatever the service keeps about the departed shows as growth.
type churn struct {
	*deployment
	random *rand.Rand
	// guestURLs are in no class that lists its members, so guests leave the others' rules as they are.
	guestURLs     []string
	guests        []guest
	rounds, comes int
	// late counts the guests that were not yet admitted when the API had answered.
	late int
}

type guest struct {
	campus.Thing
	at      *accessSwitch
	session int
}

func newChurn(d *deployment) *churn {
	d.start()
	d.powerReturns(false)
	urls := d.campus.URLs()
	for _, url := range d.campus.URLs() {
		for _, allowed := range d.campus.Allowed(url) {
			if allowed.Maker != "" {
				urls = slices.DeleteFunc(urls, func(u string) bool { return strings.Contains(u, "//"+allowed.Maker+"/") })
			}
		}
	}
	return &churn{deployment: d, random: rand.New(rand.NewPCG(1, 2)), guestURLs: urls}
}

func (c *churn) anySwitch() *accessSwitch { return c.switches[c.random.IntN(len(c.switches))] }

func (c *churn) round() {
	for range reconnectsPerRound {
		s := c.anySwitch()
		port := c.random.IntN(len(s.things))
		check(c.tb, s.account(&s.things[port], s.sessions[port], accountingInterim))
		check(c.tb, s.account(&s.things[port], s.sessions[port], accountingStop))
		check(c.tb, s.admit(port))
	}
	for range guestsPerRound {
		c.moveGuestsOn()
	}
	if c.rounds++; c.rounds%roundsPerReboot == 0 {
		check(c.tb, c.anySwitch().boot())
	}
	if c.rounds%roundsPerReload == roundsPerReboot {
		check(c.tb, c.running.Process.Signal(syscall.SIGHUP))
	}
}

// moveGuestsOn adds one guest, quarantines an earlier one, releases a still earlier one, and deletes the first.
func (c *churn) moveGuestsOn() {
	const stage, addresses = roundsPerStage * guestsPerRound, 1 << 18
	n := c.comes
	v := guest{at: c.anySwitch(), Thing: campus.Thing{
		MAC: acl.MAC{2, 0xfe, byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)}, Address: nthAddress("10.60.0.0", n%addresses),
		URL: c.guestURLs[n%len(c.guestURLs)], Port: fmt.Sprint("guest-", n),
	}}
	c.change(http.MethodPut, v, "", fmt.Sprintf(`{"mud_url": %q}`, v.URL))
	var err error
	// The API waits only so long for a reconciler that is busy, as with a reload on a slow machine.
	if v.session, err = v.at.startSession(&v.Thing); err != nil {
		c.late++
		testenv.Eventually(func() bool { v.session, err = v.at.startSession(&v.Thing); return err == nil })
	}
	check(c.tb, err)
	c.comes, c.guests = n+1, slices.Insert(c.guests, 0, v)
	if len(c.guests) > stage {
		c.change(http.MethodPost, c.guests[stage], "/quarantine", "{}")
	}
	if len(c.guests) > 2*stage {
		c.change(http.MethodPost, c.guests[2*stage], "/release", "{}")
	}
	if len(c.guests) > 3*stage {
		c.dismissFirstGuest()
	}
}

func (c *churn) dismissFirstGuest() {
	last := len(c.guests) - 1
	v := c.guests[last]
	check(c.tb, v.at.account(&v.Thing, v.session, accountingStop))
	c.change(http.MethodDelete, v, "", "")
	c.guests = c.guests[:last]
}

func (c *churn) change(method string, v guest, action, body string) {
	if status, answer := c.request(method, "/api/v1/devices/"+v.MAC.String()+action, body); status/100 != 2 {
		c.tb.Fatalf("%s of %s%s: %d %s", method, v.MAC, action, status, answer)
	}
}

// finish fails unless the service ends with just the campus's things, each confirmed and stored.
func (c *churn) finish() {
	for len(c.guests) > 0 {
		c.dismissFirstGuest()
	}
	c.awaitSessions()
	c.awaitSettled(len(c.campus.Things))
	c.await(map[string]int{`devices{state="quarantined"}`: 0, "radius_coa_failing": 0, "store_failures_total": 0})
}

// gauges are what must stay flat: each may grow by a share of itself.
var gauges = []struct {
	name      string
	mayGrowBy float64
	read      func(metrics map[string]float64) float64
}{
	{"live heap, MB", 0.03, func(m map[string]float64) float64 {
		return m["go_memstats_next_gc_bytes"] / (1 + m["go_gc_gogc_percent"]/100) / 1e6
	}},
	{"resident, MB", 0.1, func(m map[string]float64) float64 { return m["process_resident_memory_bytes"] / 1e6 }},
	{"goroutines", 0.1, func(m map[string]float64) float64 { return m["go_goroutines"] }},
	{"open files", 0.25, func(m map[string]float64) float64 { return m["process_open_fds"] }},
}

// mediansByQuarter needs at least four values.
func mediansByQuarter(values []float64) (medians [4]float64) {
	for i := range medians {
		medians[i] = median(values[i*len(values)/4 : (i+1)*len(values)/4])
	}
	return medians
}

// BenchmarkChurn wants -benchtime 1x. It fails if a gauge grows from the second quarter to the last; in the first, caches fill.
func BenchmarkChurn(b *testing.B) {
	program := programToMeasure(b)
	for _, kind := range stores {
		b.Run(kind.name, func(b *testing.B) {
			c := newChurn(deploy(b, program, fullSize, kind.empty(b)))
			samples, began, used := make([][]float64, len(gauges)), time.Now(), c.cpuSeconds(b)
			for b.Loop() {
				for end := time.Now().Add(*churnLength); c.rounds < 4 || time.Now().Before(end); {
					// A slow round is made up for by the next ones.
					time.Sleep(time.Until(began.Add(time.Duration(c.rounds) * time.Second)))
					metrics := c.metrics()
					for i, g := range gauges {
						samples[i] = append(samples[i], g.read(metrics))
					}
					c.round()
				}
			}
			b.ReportMetric(100*(c.cpuSeconds(b)-used)/time.Since(began).Seconds(), "cpu-%")
			table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
			fmt.Fprintln(table, "\nmedian in quarter\t1\t2\t3\t4\thighest sample")
			for i, g := range gauges {
				q := mediansByQuarter(samples[i])
				fmt.Fprintf(table, "%s\t%.1f\t%.1f\t%.1f\t%.1f\t%.1f\n", g.name, q[0], q[1], q[2], q[3], slices.Max(samples[i]))
				if q[3] > q[1]*(1+g.mayGrowBy) {
					b.Errorf("%s: grew from %.1f to %.1f", g.name, q[1], q[3])
				}
			}
			fmt.Fprintf(table, "%d rounds, %d changes of authorization, %d guests admitted late, %.0f MB at the peak\n",
				c.rounds, c.changes.Load(), c.late, c.megabytes(b, "VmHWM"))
			check(b, table.Flush())
			c.finish()
			b.ReportMetric(0, "ns/op")
		})
	}
}

// TestChurnBenchmarkWorks keeps the benchmark's harness alive between its runs.
func TestChurnBenchmarkWorks(t *testing.T) {
	c := newChurn(deploy(t, testenv.Mudroom(t), size{2000, 11, 40}, storetest.SQLite(t)))
	for range 3*roundsPerStage + 1 {
		c.round()
	}
	testenv.Await(t, "a change of authorization", func() bool { return c.changes.Load() > 0 })
	c.finish()
	metrics := c.metrics()
	for _, g := range gauges {
		if g.read(metrics) <= 0 {
			t.Errorf("the service's metrics lack the gauge %q", g.name)
		}
	}
}
