// Package refresh keeps the MUD file of each URL that some thing has. It asks
// for files again as they age, applies the updates that are safe, and holds the
// others for the operator. What is enforced lives in the store, and changes only
// after the store has it.
package refresh

import (
	"cmp"
	"container/list"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mudroom/mudroom/fetch"
	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
)

// Settings are what a reload may change.
type Settings struct {
	// Fetcher may download. Local is its twin with Offline set, so that the
	// operator's folders are read without waiting for any server or limit.
	Fetcher, Local *fetch.Fetcher
	AllowReplies   bool
	site.Refresh
}

// Config sets Files up.
type Config struct {
	Store *store.Store
	Settings
	// Changed is called after a model's enforced file, its waiting one or its
	// failure has changed. Calls for one URL come in order, and a decision
	// returns after its call. It may use every method but the decisions.
	Changed func(Model)
	// Unsupported is called after Changed when Model.Unsupported has turned true.
	Unsupported func(Model)
	// Now is the clock; nil means time.Now.
	Now func() time.Time
	// Log may be nil.
	Log *slog.Logger
}

// Files holds the models. Goroutines may share it.
type Files struct {
	store                *store.Store
	changed, unsupported func(Model)
	now                  func() time.Time
	log                  *slog.Logger
	bell                 agenda.Bell
	started              time.Time
	// feed is nil until Follow.
	feed *store.Subscription

	// mu is never held during a download, a comparison or a commit.
	mu       sync.Mutex
	settings *Settings
	entries  map[mudurl.URL]*entry
	due      agenda.Agenda[*entry]
	traffic
	accounts
	counters Stats
	// running is false on a node that leaves the fetching to another.
	running bool
}

// entry is one URL. It is in at most one of three places: the agenda, a lane's
// queue, or a running job.
type entry struct {
	url    mudurl.URL
	domain string

	// writing is held from reading state until its successor is in place.
	// Changing state takes Files.mu too, so either lock lets one read it.
	writing sync.Mutex
	state
	forgotten bool

	wanted, assigned bool
	// look asks for a look in the operator's folders, and urgent for a download
	// whatever the schedule says.
	look, urgent bool
	// tried is set once the URL has passed the limits on number.
	tried, busy bool
	limited     string
	lane        *lane
	place       *list.Element
	counted     usage
}

// Stats are the gauges and counters of Files.
type Stats struct {
	// Models counts every URL that is held, and the next five some of them.
	Models, Enforced, Waiting, Failing, Unsupported, Limited int
	// Unfetched models await the outcome of their first fetch.
	Unfetched int
	// Bytes is the size of the enforced and the waiting files.
	Bytes int64
	// Refreshes counts attempts, and Failures those that failed. Applied counts
	// the versions that applied by themselves, and Refusals the times that a URL
	// met a limit on number or size.
	Refreshes, Failures, Applied, Refusals uint64
}

// New returns Files with the models that the store had, all still unwanted. It
// verifies and fetches nothing: each file was verified when it was stored.
func New(config Config, saved *store.Snapshot) (*Files, error) {
	f := &Files{
		store: config.Store, changed: config.Changed, unsupported: config.Unsupported,
		now: config.Now, log: cmp.Or(config.Log, slog.New(slog.DiscardHandler)), bell: agenda.NewBell(),
		settings: config.withDefaults(), entries: map[mudurl.URL]*entry{},
		traffic:  traffic{lanes: map[laneKey]*lane{}},
		accounts: accounts{domains: map[string]usage{}, served: map[string]int{}},
	}
	if f.now == nil {
		f.now = time.Now
	}
	f.started = f.now()
	states, err := restore(saved.Models, saved.Versions, f.settings)
	if err != nil {
		return nil, err
	}
	for _, s := range states {
		e := f.add(s.record.URL)
		e.state, e.tried = s, true
		f.recount(e)
		f.schedule(e)
	}
	return f, nil
}

func (f *Files) add(u mudurl.URL) *entry {
	e := &entry{url: u, domain: domainOf(u), look: true}
	e.record.URL = u
	f.entries[u] = e
	return e
}

// Want says that some thing has a URL, and returns what is known at once. A
// file that comes later is reported through Changed, so there is no need to ask
// again, even when a limit is in the way. assigned says that the operator gave
// the URL, which exempts it from the limits until Release.
func (f *Files) Want(u mudurl.URL, assigned bool) Model {
	if u.IsZero() {
		return Model{}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	e := f.entries[u]
	if e == nil {
		e = f.add(u)
	}
	if !e.wanted || assigned && !e.assigned {
		e.wanted, e.assigned = true, assigned
		e.urgent = e.urgent || assigned && !e.known()
		f.schedule(e)
	}
	return f.model(e)
}

// Release says that no thing has a URL any more, however often it was wanted.
// Its refreshes stop, and in time it is forgotten.
func (f *Files) Release(u mudurl.URL) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if e := f.entries[u]; e != nil && e.wanted {
		e.wanted, e.assigned = false, false
		f.schedule(e)
		if e.writing.TryLock() {
			f.dropIfBare(e)
			e.writing.Unlock()
		}
	}
}

// Get returns a model, if its URL is held.
func (f *Files) Get(u mudurl.URL) (Model, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if e := f.entries[u]; e != nil {
		return f.model(e), true
	}
	return Model{}, false
}

// List returns all models in the order of their URLs.
func (f *Files) List() []Model {
	f.mu.Lock()
	models := make([]Model, 0, len(f.entries))
	for _, e := range f.entries {
		models = append(models, f.model(e))
	}
	f.mu.Unlock()
	slices.SortFunc(models, func(a, b Model) int { return strings.Compare(a.URL.String(), b.URL.String()) })
	return models
}

func (f *Files) model(e *entry) Model {
	m := e.model()
	m.Wanted, m.Limited = e.wanted, e.limited
	if e.lane != nil && e.lane.kind == strangers && e.lane.pace.next(strangerRate).After(f.now()) {
		m.Limited = strangerLimit
	}
	return m
}

// Reload changes the settings, looks again in own-files and the mirror, and
// retries what is failing. Other files keep their schedule.
func (f *Files) Reload(settings Settings) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.settings = settings.withDefaults()
	f.lookAgain()
}

// LookAgain is Reload with the settings as they are.
func (f *Files) LookAgain() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lookAgain()
}

func (f *Files) lookAgain() {
	// The operator may just have mended what made a host fail.
	for _, l := range f.lanes {
		l.pace = pace{}
		f.wake(l)
	}
	for _, e := range f.entries {
		e.look = true
		f.schedule(e)
	}
}

// Stats returns the gauges and counters.
func (f *Files) Stats() Stats {
	f.mu.Lock()
	defer f.mu.Unlock()
	stats := f.counters
	stats.Models, stats.Bytes = len(f.entries), f.total.bytes
	for _, e := range f.entries {
		m := f.model(e)
		stats.Enforced += oneIf(m.Enforced != nil)
		stats.Waiting += oneIf(m.Waiting != nil)
		stats.Failing += oneIf(m.Failure != "")
		stats.Unsupported += oneIf(m.Unsupported())
		stats.Limited += oneIf(m.Limited != "")
		stats.Unfetched += oneIf(m.Enforced == nil && m.Waiting == nil && !m.Held && m.Failure == "" && m.Limited == "")
	}
	return stats
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
