package dots

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/dots/dispatch"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/resolve"
)

// longestWait is the most that a loop sleeps, since the clock may be set.
const longestWait = time.Second

// Config is what a Registry needs.
type Config struct {
	Store *store.Store
	// Settings are the site's, as Load fills them in.
	Settings *site.DOTS
	// Dispatcher gets the orders, and Lead runs it. Nil means one with no blockers.
	Dispatcher *dispatch.Dispatcher
	// Lookup resolves names, as names.Resolver.LookupAll does. Without it they are refused.
	Lookup func(ctx context.Context, names []string) map[string]resolve.Answer
	// Locate finds the sources of a new call-home request inside the site, or
	// returns a Refusal. Without it call home is refused.
	Locate func(ctx context.Context, provider site.CallHome, request Request) ([]Origin, error)
	// Follow returns origins as they are now. The leader asks each second. Without it they never move.
	Follow func([]Origin) []Origin
	// Now is time.Now if nil.
	Now func() time.Time
	// Log is silent if nil.
	Log *slog.Logger
}

// A Registry holds all mitigations, aliases and ACLs. Goroutines may share it.
type Registry struct {
	config   Config
	counting map[string]bool
	// recordFeed and reportFeed bring what other nodes write.
	recordFeed, reportFeed *store.Subscription
	stop                   context.CancelFunc
	loops                  sync.WaitGroup
	// timerBell wakes the loop that applies ends, and the others the leader's loops.
	timerBell, sweepBell, outcomeBell agenda.Bell

	// turn is held from a decision until its records are stored and in memory. It is
	// taken before mu, which is never held during I/O.
	turn chan struct{}
	// unsure says that a write may have been made that memory lacks. The turn guards it.
	unsure bool

	// published is parties, for those who do not take mu.
	published atomic.Pointer[parties]

	mu sync.Mutex
	// now is the time at which mu was taken.
	now     time.Time
	parties *parties
	rates   map[Party]*bucket
	index
	outcomes outcomes
	// presences mirror the store, by the key of a client.
	presences map[string]presence
	watchers  map[string]map[agenda.Bell]struct{}
	accepted  uint64
	refused   map[Reason]uint64
}

// Open loads what is stored and gives the Dispatcher its orders. Until Close, the
// Registry follows the other nodes and ends what is due.
func Open(ctx context.Context, config Config) (*Registry, error) {
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	if config.Dispatcher == nil {
		config.Dispatcher = dispatch.New(dispatch.Config{})
	}
	r := &Registry{
		config: config, parties: partiesOf(config.Settings), index: newIndex(), turn: make(chan struct{}, 1),
		counting:  countingBlockers(config.Dispatcher),
		timerBell: agenda.NewBell(), sweepBell: agenda.NewBell(), outcomeBell: agenda.NewBell(),
		rates: map[Party]*bucket{}, watchers: map[string]map[agenda.Bell]struct{}{}, refused: map[Reason]uint64{},
	}
	r.published.Store(r.parties)
	var err error
	if r.outcomes.stored, err = store.Records[outcome](ctx, config.Store, outcomeRecords); err != nil {
		return nil, err
	}
	if r.presences, err = store.Records[presence](ctx, config.Store, presenceRecords); err != nil {
		return nil, err
	}
	if err := r.load(ctx); err != nil {
		return nil, err
	}
	r.lock()
	r.replaceOrders()
	r.warnOfBarred()
	r.unlock()
	r.recordFeed = config.Store.Subscribe(r.takeInRecords, recordTopics()...)
	r.reportFeed = config.Store.Subscribe(r.takeInReports, outcomeRecords.Topic(), presenceRecords.Topic())

	ctx, r.stop = context.WithCancel(context.WithoutCancel(ctx))
	r.loops.Go(func() { r.timerBell.Loop(ctx, r.untilNextEnd) })
	r.loops.Go(func() { every(ctx, longestWait/4, r.storePresences) })
	return r, nil
}

// Close stops what Open started. The blockers' rules stay.
func (r *Registry) Close() {
	r.stop()
	r.recordFeed.Close()
	r.reportFeed.Close()
	r.loops.Wait()
}

// Reload puts new settings in force, and stops enforcing what they do not allow.
func (r *Registry) Reload(settings *site.DOTS) {
	r.lock()
	defer r.unlock()
	r.parties = partiesOf(settings)
	r.published.Store(r.parties)
	for party := range r.rates {
		if _, err := r.parties.limits(party); err != nil {
			delete(r.rates, party)
		}
	}
	for id, stored := range r.stored {
		r.enforce(id, r.judge(stored))
	}
	r.warnOfBarred()
}

// warnOfBarred tells the operator of what may be a mistake in the site file.
func (r *Registry) warnOfBarred() {
	for party, holders := range r.holders {
		var mitigations, acls int
		for _, h := range holders {
			mitigations += h.barred
			for _, a := range h.acls {
				if _, err := aclRules(r.parties.customer(party), a.ACL); err != nil {
					acls++
				}
			}
		}
		if mitigations+acls > 0 {
			r.config.Log.Warn("the site file does not allow some DOTS requests, which are kept and not enforced",
				"of", party.Name, "mitigations", mitigations, "acls", acls)
		}
	}
}

// Settings returns those in force.
func (r *Registry) Settings() *site.DOTS { return r.published.Load().settings }

// Customer returns a party's settings, or nil if it is no customer.
func (r *Registry) Customer(party Party) *site.Customer { return r.published.Load().customer(party) }

// lock ends what is due, so that nobody sees a record past its time.
func (r *Registry) lock() {
	r.mu.Lock()
	// The store keeps microseconds of the wall clock.
	r.now = r.config.Now().Truncate(time.Microsecond).UTC()
	r.applyEnds()
}

// unlock hands on all that changed under the lock, as one step.
func (r *Registry) unlock() {
	r.publish()
	r.mu.Unlock()
}

func (r *Registry) untilNextEnd() time.Duration {
	r.lock()
	defer r.unlock()
	return min(r.due.Until(r.now), longestWait)
}

func every(ctx context.Context, interval time.Duration, step func(context.Context)) {
	agenda.NewBell().Loop(ctx, func() time.Duration {
		step(ctx)
		return interval
	})
}
