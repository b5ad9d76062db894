package bench

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"os"
	"slices"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/api"
	"github.com/mudroom/mudroom/internal/campus"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/login"
	"github.com/mudroom/mudroom/internal/reconcile"
	"github.com/mudroom/mudroom/internal/service"
)

// console is the whole service on a simulated campus, behind its HTTP server.
type console struct {
	tb      testing.TB
	campus  *campus.Campus
	service *service.Service
	url     string
	// subjects are the first building's enforced things, which all the staff may read.
	subjects []campus.Thing
}

func (c *console) must(err error) {
	if c.tb.Helper(); err != nil {
		c.tb.Fatal(err)
	}
}

func openConsole(tb testing.TB, things, editions int) *console {
	c, ctx := &console{tb: tb}, tb.Context()
	c.campus = startCampus(tb, campus.Config{Things: things, Models: 12 * editions})
	var err error
	c.service, err = service.Open(ctx, c.campus.Service())
	c.must(err)
	tb.Cleanup(func() { c.must(c.service.Close()) })
	c.must(c.campus.Settle(ctx, c.service))
	server, err := api.Listen(api.Config{Listen: "127.0.0.1:0", StateDir: c.campus.Service().StateDir})
	c.must(err)
	c.url = server.URL()
	c.runToTheEnd(func(ctx context.Context) error { return server.Serve(ctx, c.service) })
	c.runToTheEnd(func(ctx context.Context) error { return c.campus.Run(ctx, c.service, 50*time.Millisecond) })
	for _, t := range c.campus.Things {
		if d, err := c.service.Device(t.MAC); err == nil && t.Building == c.campus.Buildings[0] && d.State == reconcile.Enforced {
			c.subjects = append(c.subjects, t)
		}
	}
	return c
}

func (c *console) runToTheEnd(run func(context.Context) error) {
	ended := make(chan error, 1)
	go func() { ended <- run(c.tb.Context()) }()
	c.tb.Cleanup(func() { c.must(<-ended) })
}

// visitor is a browser in which one of the staff has signed in.
type visitor struct {
	*console
	group   string
	browser *http.Client
	// wall and cpu hold each page's times, in milliseconds.
	wall, cpu map[string][]float64
}

func (c *console) signIn(group string) *visitor {
	member := c.campus.Staff[slices.IndexFunc(c.campus.Staff, func(m campus.Member) bool { return m.Group == group })]
	link, err := login.NewLink(c.tb.Context(), c.service.Store(), member.User, time.Now())
	c.must(err)
	jar, err := cookiejar.New(nil)
	c.must(err)
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	v := &visitor{console: c, group: group, browser: &http.Client{Jar: jar, CheckRedirect: stay}}
	v.wall, v.cpu = map[string][]float64{}, map[string][]float64{}
	c.tb.Cleanup(v.browser.CloseIdleConnections)
	v.get(link)
	return v
}

func (v *visitor) get(path string) (status int, body string) {
	request, err := http.NewRequestWithContext(v.tb.Context(), http.MethodGet, v.url+path, nil)
	v.must(err)
	response, err := v.browser.Do(request)
	v.must(err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	v.must(err)
	return response.StatusCode, string(text)
}

// tour opens each page once, about another thing in each round. A write comes
// first, so that what is kept only while nothing changes is of no help.
func (v *visitor) tour(round int) {
	t := v.subjects[round*37%len(v.subjects)]
	entry := identity.Entry{MAC: t.MAC, Labels: map[string]string{"seen-by-" + v.group: fmt.Sprint(round)}}
	_, _, err := v.service.PutDevice(v.tb.Context(), "benchmark", entry)
	v.must(err)
	for _, p := range consolePages(t, round) {
		began, used := time.Now(), v.processorTime()
		status, body := v.get(p.path)
		took, used := time.Since(began), v.processorTime()-used
		mayLack := p.privileged && v.group != "admin"
		switch {
		case mayLack && (status == http.StatusForbidden || status == http.StatusNotFound):
			continue
		case status != http.StatusOK || !mayLack && !strings.Contains(body, p.shows):
			v.tb.Errorf("%s as %s: status %d, or no %q", p.path, v.group, status, p.shows)
		}
		v.wall[p.name], v.cpu[p.name] = append(v.wall[p.name], took.Seconds()*1000), append(v.cpu[p.name], used.Seconds()*1000)
	}
}

// processorTime is that of the whole process, whatever it was spent on.
func (c *console) processorTime() time.Duration {
	var t unix.Timespec
	c.must(unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &t))
	return time.Duration(t.Nano())
}

func percentile95(values []float64) float64 {
	return slices.Sorted(slices.Values(values))[(len(values)*95+99)/100-1]
}

func TestBenchmarkedPagesShowWhatIsAskedFor(t *testing.T) {
	c := openConsole(t, 100, 1)
	for round, group := range []string{"admin", "library"} {
		v := c.signIn(group)
		v.tour(round)
		if _, page := v.get("/things"); !strings.Contains(page, "Library") || strings.Contains(page, "Science") != (group == "admin") {
			t.Errorf("the buildings that %s is offered are wrong", group)
		}
	}
}

// BenchmarkConsole has a campus of 1,000 things as its baseline.
func BenchmarkConsole(b *testing.B) {
	const rounds = 20
	small, large := openConsole(b, 1000, 1), openConsole(b, 100_000, 40)
	visitors := []*visitor{small.signIn("admin"), large.signIn("admin"), large.signIn("library")}
	for round := 0; b.Loop(); {
		for range rounds {
			for _, v := range visitors {
				v.tour(round)
			}
			round++
		}
	}
	// The testing package would cut a log of this length short.
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\nms: p95, p95 of CPU, first\t1,000 things\t100,000 things\t100,000, one building")
	slowest := make([]float64, len(visitors))
	for _, p := range consolePages(large.subjects[0], 0) {
		fmt.Fprint(table, p.name)
		for i, v := range visitors {
			if times := v.wall[p.name]; times == nil {
				fmt.Fprint(table, "\trefused")
			} else {
				fmt.Fprintf(table, "\t%.0f, %.0f, %.0f", percentile95(times), percentile95(v.cpu[p.name]), times[0])
				slowest[i] = max(slowest[i], percentile95(times))
			}
		}
		fmt.Fprintln(table)
	}
	large.must(table.Flush())
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(slowest[0], "baseline-p95-ms")
	b.ReportMetric(slowest[1], "admin-p95-ms")
	b.ReportMetric(slowest[2], "restricted-p95-ms")
}
