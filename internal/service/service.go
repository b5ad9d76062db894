// Package service joins the parts of the running manager. Its only facts of
// its own are the controllers and site rules that operators add to the site file's.
package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mudroom/mudroom/enforcers/nftables"
	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/audit"
	"github.com/mudroom/mudroom/internal/dots/server"
	"github.com/mudroom/mudroom/internal/fleet"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/names"
	"github.com/mudroom/mudroom/internal/radius"
	"github.com/mudroom/mudroom/internal/radius/grant"
	"github.com/mudroom/mudroom/internal/radius/pause"
	"github.com/mudroom/mudroom/internal/radius/session"
	"github.com/mudroom/mudroom/internal/reconcile"
	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/rollout"
	"github.com/mudroom/mudroom/internal/rush"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/violations"
	"github.com/mudroom/mudroom/internal/watch"
)

// Config is what a Service needs.
type Config struct {
	// LoadSite is called at start and at each reload.
	LoadSite func() (*site.Site, error)
	// StateDir is the state folder, and Database a postgres:// URL or "".
	StateDir, Database string
	// Node is the name among the services of one database, by default the host's,
	// and Version the release that they are shown.
	Node, Version string
	Offline       bool
	// API is where the API and the console listen, if they do. DOTS never filters it.
	API netip.AddrPort
	// Dial opens the connections to DNS and MUD servers, and Lookup finds the
	// latter. The defaults are the system's.
	Dial   func(ctx context.Context, network, address string) (net.Conn, error)
	Lookup func(ctx context.Context, host string) ([]netip.Addr, error)
	// OpenSwitch defaults to the driver of each switch's format.
	OpenSwitch rollout.Opener
	// Now defaults to time.Now, and Log to no log.
	Now func() time.Time
	Log *slog.Logger
}

// Service is the running manager. Goroutines may share it. A write returns nil
// once it is durable; its errors are identity's, refresh's or the store's.
type Service struct {
	Reports

	config     Config
	store      *store.Store
	files      *refresh.Files
	names      *names.Tracker
	things     *identity.Registry
	reconciler *reconcile.Reconciler
	violations *violations.Recorder
	watcher    *watch.Watcher
	fleet      *fleet.Fleet
	// nftables is nil if the site has no enforcer.
	nftables *nftables.Enforcer
	// These are nil if the site has no key radius, and grants also if it is for accounting only.
	radius   *radius.Server
	grants   *grant.Table
	sessions *session.Table
	rush     rush.Gauge
	// pauses is nil unless RADIUS runs on a shared store.
	pauses *pause.Watch
	// syslog is nil if the site takes none.
	syslog *switchLogs
	dot1x  struct{ accepted, rejected, passed atomic.Uint64 }
	// dots is nil unless the site has customers or providers.
	dots *server.Server

	notices chan store.Event
	answers answers
	roll    roll

	// additions are replaced under reloading. rulesChanged wakes their expiry.
	additions    atomic.Pointer[additions]
	rulesChanged agenda.Bell
	// unsure means that the store may hold other additions. It is under reloading.
	unsure        bool
	additionsFeed *store.Subscription

	// auditing lets one audit run at a time, which bounds their memory.
	auditing          chan struct{}
	audit, terseAudit recent[*audit.Report]
	tallies           recent[[]store.ThingTally]

	inputs                  atomic.Pointer[inputs]
	reloading, closing      sync.Mutex
	reloads, refusedReloads atomic.Uint64
	siteRefused, closed     atomic.Bool
	// stops end what was started. They are run last first.
	stops []func() error
}

// Open starts a Service, and returns once the stored state is in force.
func Open(ctx context.Context, config Config) (_ *Service, err error) {
	if config.Node, err = nameNode(config.Node); err != nil {
		return nil, err
	}
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	if config.Now == nil {
		config.Now = time.Now
	}
	s := &Service{config: config, notices: make(chan store.Event, maxNotices)}
	s.answers.changed, s.answers.unsaved = agenda.NewBell(), agenda.NewBell()
	s.roll.caughtUp.Store(new(time.Now()))
	s.rulesChanged, s.auditing = agenda.NewBell(), make(chan struct{}, 1)
	in, err := s.readInputs()
	if err != nil {
		return nil, err
	}
	s.inputs.Store(in)
	if err := s.start(ctx, in); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Service) start(ctx context.Context, in *inputs) (err error) {
	c := s.config
	if s.store, err = store.Open(ctx, store.Config{Dir: c.StateDir, Database: c.Database, Now: c.Now, Log: c.Log}); err != nil {
		return err
	}
	s.Reports = Reports{Service: s}
	s.stops = append(s.stops, s.store.Close, s.audit.close, s.terseAudit.close, s.tallies.close)
	added, err := loadAdditions(ctx, s.store)
	if err != nil {
		return err
	}
	s.additions.Store(added)
	in.site = added.addTo(in.file, c.Now())
	saved, err := s.store.Load(ctx)
	if err != nil {
		return err
	}
	if err := s.build(ctx, in, saved); err != nil {
		return err
	}
	s.store.Announce(s.self())
	// On a large site the inventory and the stored sessions take about as long.
	var listing sync.WaitGroup
	listing.Go(func() { s.things.Reload(in.site, in.inventory) })
	// What may fail comes before the rules are touched.
	err = s.openRadius(ctx, in.site)
	listing.Wait()
	if in.inventory = nil; err != nil {
		return err
	}
	if err := s.openSyslog(in.site); err != nil {
		return err
	}
	if err := s.openDOTS(ctx, in.site.DOTS); err != nil {
		return err
	}
	s.watcher, err = watch.Start(watch.Config{
		Site: in.site, StateDir: c.StateDir, Observe: s.things.Observe, Answer: s.overhear, Log: c.Log, Now: c.Now,
	})
	if err != nil {
		return err
	}
	if err := s.reconciler.Step(ctx); err != nil {
		return errors.Join(err, s.watcher.Close())
	}
	s.onClose(s.files.Follow())
	s.additionsFeed = s.follow(s.takeInAdditions, controllerRecords.Topic(), ruleRecords.Topic())
	s.follow(s.takeInAnswers, store.AnswerTopic, overheardRecords.Topic())
	s.follow(s.takeInReload, reloadRecords.Topic())
	s.run(s.writeNotices, s.violations.Run, s.tendAnswers)
	s.run(s.reconciler.Run)
	// A first term must not begin before the things are followed.
	s.things.Follow()
	s.run(s.things.Run)
	s.run(s.lead(s.files.Run, s.saveAnswers), s.names.Run, s.callRoll)
	s.stops = append(s.stops, s.watcher.Close)
	s.runRadius()
	s.run(s.lead(s.pushWhileLeading), s.fleet.Shadow)
	s.runSyslog()
	s.runDOTS(in.site.DOTS)
	s.run(s.lead(s.tendAdditions))

	if s.nftables == nil && s.grants == nil && !fleet.Pushes(in.site) {
		c.Log.Warn("enforcing no MUD policy, since the site names no enforcer; to enforce, add to the site file: enforcers: [nftables]")
	} else if in.site.Mode == site.Monitor {
		c.Log.Warn("the mode is monitor, so what policies deny is reported and not dropped")
	}
	message := fmt.Sprintf("started with %d things", s.things.Stats().Things)
	return cmp.Or(s.things.Flush(ctx), s.emit(ctx, identity.Actor, s.ownEvent(store.ServiceStarted, message)))
}

// build makes the parts, and hands each what the store had.
func (s *Service) build(ctx context.Context, in *inputs, saved *store.Snapshot) (err error) {
	c := s.config
	s.violations = violations.New(violations.Config{Store: s.store, Now: c.Now, Log: c.Log})
	s.answers.stored = addressesOf(saved.Answers)
	// TTLs are lengths of time, so the tracker keeps to the monotonic clock.
	s.names = names.NewTracker(names.TrackerConfig{
		Resolver: in.resolver, Grace: in.site.Refresh.DNSGrace, LastGood: s.answers.stored, Changed: s.namesChanged, Log: c.Log,
	})
	s.followAnswers(s.store.Shared())
	s.followServers(in.site)
	s.files, err = refresh.New(refresh.Config{Store: s.store, Settings: in.files, Changed: s.fileChanged, Now: c.Now, Log: c.Log}, saved)
	if err != nil {
		return err
	}
	wanted := reconcile.Config{Site: in.site, Model: s.files.Get, Names: s.names, Tell: s.notice, Now: c.Now, Log: c.Log}
	if len(in.site.Enforcers) > 0 {
		s.nftables, err = nftables.Open(nftables.Options{OnViolation: s.violations.Record, LogGroup: in.site.Enforcers[0].LogGroup})
		if err != nil {
			return err
		}
		s.stops = append(s.stops, s.nftables.Close)
		wanted.Enforcer, wanted.Gaps = s.nftables, nftables.Gaps()
	}
	if err := s.followWithGrants(ctx, &wanted); err != nil {
		return err
	}
	s.followWithFleet(&wanted)
	s.fleet.List(in.inventory)
	s.reconciler = reconcile.New(wanted)
	s.things = identity.New(identity.Config{
		Store: s.store, Site: in.site, Files: s.files, Answer: s.names.Answer, Changed: s.reconciler.ThingsChanged,
		Seen: s.reconciler.ThingSeen, Rush: &s.rush, Now: c.Now, Log: c.Log,
	}, saved.Devices)
	return nil
}

// run starts loops that are stopped together.
func (s *Service) run(loops ...func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { together(ctx, loops) })
	s.onClose(func() {
		cancel()
		running.Wait()
	})
}

func together(ctx context.Context, loops []func(context.Context)) {
	var running sync.WaitGroup
	for _, loop := range loops {
		running.Go(func() { loop(ctx) })
	}
	running.Wait()
}

func (s *Service) onClose(stop func()) {
	s.stops = append(s.stops, func() error {
		stop()
		return nil
	})
}

// fileChanged tells identity first, so that a quarantine comes no later than the file.
func (s *Service) fileChanged(m refresh.Model) {
	s.things.FileChanged(m.URL)
	s.reconciler.FileChanged(m.URL)
}

// Close stops the Service and leaves the rules in force.
func (s *Service) Close() (err error) {
	s.closing.Lock()
	defer s.closing.Unlock()
	// A reload that has begun ends first, and no other begins.
	s.reloading.Lock()
	wasClosed := s.closed.Swap(true)
	s.reloading.Unlock()
	if wasClosed {
		return nil
	}
	for _, stop := range slices.Backward(s.stops) {
		err = errors.Join(err, stop())
	}
	return err
}

// Ready returns nil, or why the Service cannot do all its work now.
func (s *Service) Ready() error {
	if s.store.Stats().Failing && !s.closed.Load() {
		return cmp.Or(s.store.Down(), errors.New("the store cannot be written"))
	}
	return cmp.Or(s.answering(), s.store.Down(), s.store.Behind())
}

// Serving is Ready for a load balancer. A shared database fails for all nodes at
// once, and taking them all out would also end what they can answer from memory.
func (s *Service) Serving() error {
	if s.store.Shared() {
		return s.answering()
	}
	return s.Ready()
}

func (s *Service) answering() error {
	if s.closed.Load() {
		return errors.New("the service is stopping")
	}
	return s.reconciler.Trouble()
}

// Site returns the site in force, with the stored controllers and rules. It must not be changed.
func (s *Service) Site() *site.Site { return s.inputs.Load().site }

// Store is for history: Events, Follow, Bounds, Decisions, Sightings, Violations,
// Versions and cursors. Facts are changed only through the Service.
func (s *Service) Store() *store.Store { return s.store }

// Stats returns the gauges and counters.
func (s *Service) Stats() Stats {
	stats := Stats{
		Identity: s.things.Stats(), Reconcile: s.reconciler.Stats(), Files: s.files.Stats(), Names: s.names.Stats(),
		Watch: s.watcher.Stats(), Store: s.store.Stats(), Violations: s.violations.Stats(),
		Reloads: s.reloads.Load(), RefusedReloads: s.refusedReloads.Load(), SiteRefused: s.siteRefused.Load(),
	}
	if s.nftables != nil {
		stats.NFTables = s.nftables.Stats()
	}
	stats.Radius, stats.Syslog, stats.DOTS = s.radiusStats(), s.syslogStats(), s.dotsStats()
	stats.Push, stats.Nodes = s.fleet.Stats(), s.nodeStats()
	return stats
}
