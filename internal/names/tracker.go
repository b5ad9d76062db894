package names

import (
	"cmp"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/resolve"
)

// DefaultGrace is how long an address outlives its last answer, unless the site says.
const DefaultGrace = time.Hour

// ErrNotYet is the Err of a name whose first look-up has not ended, or that
// nothing uses.
var ErrNotYet = errors.New("not looked up yet")

// TrackerConfig sets a Tracker up.
type TrackerConfig struct {
	Resolver Resolver
	// Grace is how long an address is kept past its TTL; 0 means DefaultGrace.
	Grace time.Duration
	// LastGood is what Tracker.LastGood returned before a restart. Each answer
	// stands until DNS gives another.
	LastGood map[string][]netip.Addr
	// Changed gets the sorted names whose addresses changed, or that became
	// known or unknown. Calls come from Run, one at a time, and may use the
	// Tracker. Changes made during a call are merged into the next.
	Changed func(names []string)
	// Now is the clock; nil means time.Now.
	Now func() time.Time
	// Log may be nil.
	Log *slog.Logger
}

// Tracker keeps the answers for the names that policies use. No method but Run
// waits for the network. Goroutines may share it.
type Tracker struct {
	changed      func([]string)
	now          func() time.Time
	log          *slog.Logger
	work, report agenda.Bell

	mu       sync.RWMutex
	resolver *Resolver
	grace    time.Duration
	saved    map[string][]netip.Addr
	followed map[string][]netip.Addr
	users    map[string][]string
	names    map[string]*tracked
	lookups  agenda.Agenda[*tracked]
	// retries are kept apart, so that dead names cannot hold up live ones.
	retries            agenda.Agenda[*tracked]
	expiries           agenda.Agenda[*tracked]
	looking, retrying  int
	unreported         map[string]bool
	asked, failed, saw uint64
}

// TrackerStats are a Tracker's gauges and counters.
type TrackerStats struct {
	// Unknown names have no answer. Failing ones failed their last look-up.
	Names, Unknown, Failing, Addresses int
	// Unasked names await the outcome of their first look-up.
	Unasked int
	// Overheard counts the answers to things that were about a name in use.
	Lookups, Failures, Overheard uint64
}

// NewTracker returns a Tracker that knows no name yet.
func NewTracker(config TrackerConfig) *Tracker {
	t := &Tracker{
		changed: config.Changed, now: config.Now, log: cmp.Or(config.Log, slog.New(slog.DiscardHandler)),
		work: agenda.NewBell(), report: agenda.NewBell(),
		resolver: &config.Resolver, grace: cmp.Or(config.Grace, DefaultGrace),
		saved: map[string][]netip.Addr{}, users: map[string][]string{}, names: map[string]*tracked{}, unreported: map[string]bool{},
	}
	if t.now == nil {
		t.now = time.Now
	}
	for name, addresses := range config.LastGood {
		t.saved[fold(name)] = addresses
	}
	return t
}

// Use sets the names that one user, such as a model, needs; none ends its use.
// Answers from the hosts file or from before a restart are there on return,
// and are not reported as changes.
func (t *Tracker) Use(user string, names []string) {
	folded := make([]string, len(names))
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, name := range names {
		folded[i] = fold(name)
		t.track(folded[i]).users++
	}
	for _, name := range t.users[user] {
		n := t.names[name]
		if n.users--; n.users == 0 {
			delete(t.names, name)
			delete(t.unreported, name)
			t.unschedule(n)
		}
	}
	if t.users[user] = folded; len(folded) == 0 {
		delete(t.users, user)
	}
}

func (t *Tracker) track(name string) *tracked {
	if n := t.names[name]; n != nil {
		return n
	}
	n := &tracked{name: name, err: ErrNotYet}
	t.names[name] = n
	if addresses, ok := t.saved[name]; ok {
		n.accept(addresses, 0, t.now())
		delete(t.saved, name)
	}
	t.restart(n)
	n.publish()
	return n
}

// restart takes a name from the hosts file, or else has it asked for at once.
func (t *Tracker) restart(n *tracked) {
	t.unschedule(n)
	if addresses, ok := t.resolver.Hosts.Lookup(n.name); ok {
		n.seen, n.failures = nil, 0
		n.current, n.local, n.err = addresses, true, nil
		return
	}
	if n.local {
		// What the operator took out must not come back as a last good answer.
		n.current, n.local, n.err = nil, false, ErrNotYet
	}
	if t.follows(n) {
		t.adopt(n)
	}
	t.expiries.Set(n, t.now())
	t.ask(n, t.now())
}

func (t *Tracker) unschedule(n *tracked) {
	t.lookups.Remove(n)
	t.retries.Remove(n)
	t.expiries.Remove(n)
}

// Answer returns what is known of a name now. Its addresses are sorted, and
// must not be changed.
func (t *Tracker) Answer(name string) resolve.Answer {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if n := t.names[fold(name)]; n != nil {
		return n.answer
	}
	return resolve.Answer{Err: ErrNotYet}
}

// Overhear adds what one of the site's resolvers told a thing that asked for
// name. The caller has checked where the answer came from. An unknown name
// stays unknown until its own look-up succeeds: half of its addresses would
// weaken a deny. It reports whether the followed Tracker needs to be told.
func (t *Tracker) Overhear(name string, addresses []netip.Addr, ttl time.Duration) (isNews bool) {
	name = fold(name)
	t.mu.RLock()
	n := t.names[name]
	t.mu.RUnlock()
	if n == nil || len(addresses) == 0 {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.names[name] != n || n.local {
		return false
	}
	t.saw++
	if n.see(addresses, ttl, t.now()) {
		if isNews = t.follows(n); isNews {
			n.noteOverheard(addresses, t.now())
		}
		t.settle(n)
	}
	if soon := n.asked.Add(minInterval); n.err != nil && !n.busy {
		t.ask(n, soon)
	}
	return isNews
}

// Reload changes the hosts file, the servers and the grace time, and asks for
// every name again.
func (t *Tracker) Reload(resolver Resolver, grace time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.resolver, t.grace = &resolver, cmp.Or(grace, DefaultGrace)
	for _, n := range t.names {
		t.restart(n)
		t.settle(n)
	}
}

// LastGood returns, for saving, the addresses of each name in use that DNS has
// answered. A name that does not exist is there with none.
func (t *Tracker) LastGood() map[string][]netip.Addr {
	t.mu.RLock()
	defer t.mu.RUnlock()
	all := make(map[string][]netip.Addr, len(t.names))
	for name, n := range t.names {
		if n.err == nil && !n.local {
			all[name] = slices.Clone(n.answer.Addresses)
		}
	}
	return all
}

// Stats returns the gauges and counters.
func (t *Tracker) Stats() TrackerStats {
	t.mu.RLock()
	defer t.mu.RUnlock()
	stats := TrackerStats{Names: len(t.names), Lookups: t.asked, Failures: t.failed, Overheard: t.saw}
	for _, n := range t.names {
		stats.Addresses += len(n.answer.Addresses)
		if n.err != nil {
			stats.Unknown++
		}
		if n.failures > 0 {
			stats.Failing++
		} else if n.err != nil {
			stats.Unasked++
		}
	}
	return stats
}
