package bench

import (
	"context"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/campus"
	switchfleet "github.com/mudroom/mudroom/internal/fleet"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/switchsim/remote"
	"github.com/mudroom/mudroom/mudurl"
)

// pushed is the whole service, pushing to switches of 48 things each.
type pushed struct {
	tb      testing.TB
	campus  *campus.Campus
	service *service.Service
	// noted are the changed switches that have no stand-in.
	noted sync.Map
}

// newPushed has stand-ins that answer after a delay or, with a negative one, none.
func newPushed(tb testing.TB, switches, models int, delay time.Duration) *pushed {
	config := campus.Config{
		Things: 48 * switches, Models: models, Switches: switches, StandIns: switches, SwitchDelay: delay, Format: "ios",
		Plain: true, Clustered: true, Conversations: conversationsPerModel, EditionsPerBrand: 1,
	}
	if delay < 0 {
		config.StandIns = -1
	}
	return &pushed{tb: tb, campus: startCampus(tb, config)}
}

// noteTaker is a switch that needs one line at each visit, and takes no time.
type noteTaker struct {
	push.Session
	apply func()
}

func (noteTaker) Plan(context.Context, push.Desired) (*push.Plan, error) {
	return &push.Plan{Lines: []string{"line"}}, nil
}

func (n noteTaker) Apply(context.Context, *push.Plan) error {
	n.apply()
	return nil
}

func (noteTaker) Close() error { return nil }

// prepare returns the start of the service.
func (p *pushed) prepare(parallel int) (open func()) {
	path, err := p.campus.SiteFile(campus.Node{Assigned: true, Offline: true})
	check(p.tb, err)
	config := p.campus.Service()
	config.LoadSite = func() (*site.Site, error) {
		s, err := site.Load(path)
		if err == nil {
			s.Push.Parallel = parallel
		}
		return s, err
	}
	if p.campus.StandIn(p.campus.Switches[0].Name) == nil {
		config.OpenSwitch = func(_ context.Context, s site.Switch) (push.Session, error) {
			return noteTaker{apply: func() { p.noted.Store(s.Name, true) }}, nil
		}
	}
	return func() {
		p.service, err = service.Open(context.Background(), config)
		check(p.tb, err)
	}
}

// time returns how long it takes from an act until every switch is in step, and which were changed.
func (p *pushed) time(act func()) (seconds float64, changed []string) {
	began := time.Now()
	act()
	for {
		stats := p.service.Fleet().Stats()
		if stats.States[switchfleet.InStep] == len(p.campus.Switches) {
			break
		} else if stats.Failures > 0 || !stats.Stopped.IsZero() || time.Since(began) > 10*time.Minute {
			p.tb.Fatalf("%+v: %+v", stats, p.service.Fleet().Switches()[0])
		}
		time.Sleep(10 * time.Millisecond)
	}
	seconds = time.Since(began).Seconds()
	for _, sw := range p.campus.Switches {
		_, noted := p.noted.LoadAndDelete(sw.Name)
		standIn := p.campus.StandIn(sw.Name)
		if noted || standIn != nil && slices.ContainsFunc(standIn.Steps(), func(s remote.Step) bool { return s.Changed }) {
			changed = append(changed, sw.Name)
		}
	}
	return seconds, changed
}

// holders returns the switches with things of a URL's maker.
func (p *pushed) holders(u mudurl.URL) (holders []string) {
	for _, t := range p.campus.Things {
		if strings.HasPrefix(t.URL, "https://"+u.Authority()+"/") {
			holders = append(holders, t.Switch)
		}
	}
	return slices.Compact(holders)
}

// run converges, and then has one thing join a maker's class and leave it.
func (p *pushed) run(parallel int, report func(float64, string)) {
	seconds, changed := p.time(p.prepare(parallel))
	defer func() { check(p.tb, p.service.Close()) }()
	if report(seconds, "converge-s"); len(changed) != len(p.campus.Switches) {
		p.tb.Errorf("%d switches were changed at first", len(changed))
	}
	ctx, mac := context.Background(), acl.MAC{2, 1, 0, 0, 0, 1}
	u, err := mudurl.Parse(p.campus.Things[0].URL)
	check(p.tb, err)
	for _, step := range []struct {
		name string
		act  func()
	}{
		{"join", func() {
			_, _, err := p.service.PutDevice(ctx, "test", identity.Entry{MAC: mac, URL: u, Addresses: []netip.Addr{netip.MustParseAddr("10.60.0.1")}})
			check(p.tb, err)
		}},
		{"leave", func() { check(p.tb, p.service.DeleteDevice(ctx, "test", mac)) }},
	} {
		visits := p.service.Fleet().Stats().Visits
		seconds, changed := p.time(step.act)
		visits = p.service.Fleet().Stats().Visits - visits
		if want := p.holders(u); !slices.Equal(changed, want) || visits != uint64(len(want)) {
			p.tb.Errorf("the %s took %d logins and changed the switches %v, want %v", step.name, visits, changed, want)
		}
		report(seconds, step.name+"-s")
		report(float64(len(changed)), step.name+"-pushes")
	}
	var memory runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&memory)
	report(float64(memory.HeapAlloc)/1e6, "heap-MB")
}

func BenchmarkPush(b *testing.B) {
	const delay = 20 * time.Millisecond
	for _, size := range []struct {
		name                       string
		switches, models, parallel int
		delay                      time.Duration
	}{
		{"500 switches", 500, 500, 0, delay},
		{"10 switches in turn", 10, 10, 1, delay},
		{"2084 switches that take no time", 2084, 1000, 0, -1},
	} {
		b.Run(size.name, func(b *testing.B) {
			for b.Loop() {
				newPushed(b, size.switches, size.models, size.delay).run(size.parallel, b.ReportMetric)
			}
		})
	}
}

func TestPushBenchmarkWorks(t *testing.T) {
	newPushed(t, 4, 22, 0).run(0, func(float64, string) {})
}
