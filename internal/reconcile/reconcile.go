// Package reconcile works out what an enforcer should hold from things, files,
// names and the site, and keeps it holding that. Its work is in proportion to
// what changed: a thing is one binding, and a model is resolved once.
package reconcile

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/pipeline"
	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/resolve"
)

const repairEvery = 3 * time.Second

// Names is the part of names.Tracker that a Reconciler uses.
type Names interface {
	Use(user string, names []string)
	Answer(name string) resolve.Answer
}

// Config is what a Reconciler needs.
type Config struct {
	Site *site.Site
	// Enforcer is nil if nothing is to be enforced. Gaps are its own.
	Enforcer  enforcers.Enforcer
	Gaps      []string
	Followers []Follower
	// Followed, unless nil, says whether a site needs them: updates cost memory.
	// They still hear of the reload that ends the need.
	Followed func(*site.Site) bool
	// Witnesses add to a thing's Standing.
	Witnesses []Witness
	// Model returns what is known of a URL's files.
	Model func(mudurl.URL) (refresh.Model, bool)
	Names Names
	// Tell hears of failures and drift, and must not block.
	Tell func(store.Event)
	Now  func() time.Time
	// Log may be nil.
	Log *slog.Logger
}

// Reconciler keeps one enforcer in step. One goroutine calls Step, Repair or
// Run; any may call the rest, which never wait for the enforcer.
type Reconciler struct {
	config Config
	bell   agenda.Bell
	// desired belongs to the goroutine that steps.
	desired *desired
	// behind means that the enforcer may not hold desired.
	behind bool

	// gate keeps a step from taking part of what Together gives.
	gate sync.Mutex

	mu   sync.Mutex
	site *site.Site
	// ruled are the site's things with rules of their own.
	ruled map[acl.MAC]bool
	// next is news that no step has taken, and taken what the present one has.
	next, taken *news
	trouble     error
	stats       Stats
}

// news is what has changed since a step.
type news struct {
	site   *site.Site
	things map[acl.MAC]*store.Device
	// seen are newer copies of things, which may be older than those in things.
	seen  map[acl.MAC]*store.Device
	files map[mudurl.URL]bool
	names map[string]bool
	// done is closed after the step.
	done chan struct{}
}

func noNews() *news {
	return &news{
		things: map[acl.MAC]*store.Device{}, seen: map[acl.MAC]*store.Device{},
		files: map[mudurl.URL]bool{}, names: map[string]bool{}, done: make(chan struct{}),
	}
}

// New returns a Reconciler whose first Step replaces all that the enforcer holds.
func New(config Config) *Reconciler {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	r := &Reconciler{config: config, bell: agenda.NewBell(), next: noNews(), taken: noNews()}
	r.desired = newDesired(&r.config)
	r.Reload(config.Site)
	return r
}

func (r *Reconciler) note(add func(*news)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	add(r.next)
	r.bell.Ring()
}

// ThingsChanged takes things that change in one step, with nil for one that is gone.
func (r *Reconciler) ThingsChanged(things map[acl.MAC]*store.Device) {
	r.note(func(n *news) { maps.Copy(n.things, things) })
}

// ThingSeen takes a copy of a thing that differs only in LastSeen, so that the older one can be freed.
func (r *Reconciler) ThingSeen(d *store.Device) {
	const worthAStep = 1024
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, changed := r.next.things[d.MAC]; changed {
		r.next.things[d.MAC] = d
		return
	}
	if r.next.seen[d.MAC] = d; len(r.next.seen) == worthAStep {
		r.bell.Ring()
	}
}

// FileChanged says that a URL may have another enforced file.
func (r *Reconciler) FileChanged(u mudurl.URL) { r.note(func(n *news) { n.files[u] = true }) }

// NamesChanged says that names have other answers.
func (r *Reconciler) NamesChanged(names []string) {
	r.note(func(n *news) {
		for _, name := range names {
			n.names[name] = true
		}
	})
}

// Reload follows another site.
func (r *Reconciler) Reload(s *site.Site) {
	r.note(func(n *news) { n.site, r.site, r.ruled = s, s, pipeline.MACsWithRules(s) })
}

// Together runs give, and has one step take all the news that comes meanwhile.
// give must not wait for a step.
func (r *Reconciler) Together(give func()) {
	r.gate.Lock()
	defer r.gate.Unlock()
	give()
}

// Await returns once Run has given the followers and the enforcer all news so
// far, or ctx ends.
func (r *Reconciler) Await(ctx context.Context) {
	var done chan struct{}
	r.note(func(n *news) { done = n.done })
	select {
	case <-done:
	case <-ctx.Done():
	}
}

// Run steps as soon as there is news, and repairs every few seconds, until ctx
// ends. News that comes during one step is all in the next.
func (r *Reconciler) Run(ctx context.Context) {
	lasting := context.WithoutCancel(ctx)
	repaired := time.Now()
	r.bell.Loop(ctx, func() time.Duration {
		// Both report their failures themselves.
		_ = r.Step(lasting)
		if time.Since(repaired) >= repairEvery {
			_ = r.Repair(lasting)
			repaired = time.Now()
		}
		wait := repairEvery - time.Since(repaired)
		if expiry := r.desired.expiry; !expiry.IsZero() {
			wait = min(wait, expiry.Sub(r.config.Now()))
		}
		return wait
	})
	_ = r.Step(lasting)
}

// Step gives the followers and the enforcer all news as one change.
func (r *Reconciler) Step(ctx context.Context) (err error) {
	r.gate.Lock()
	r.mu.Lock()
	n := r.next
	r.next, r.taken = noNews(), n
	r.mu.Unlock()
	change, update := r.desired.follow(n)
	r.gate.Unlock()

	if update != nil && !update.isEmpty() {
		for _, f := range r.config.Followers {
			f.Follow(update)
		}
	}

	isEmpty := len(change.Policies)+len(change.Retire)+len(change.Bind)+len(change.Unbind) == 0
	switch {
	case r.config.Enforcer == nil:
	case n.site != nil:
		err = r.replace(ctx)
		r.report(err)
	case !isEmpty:
		r.count(&r.stats.Changes)
		if err = r.config.Enforcer.Apply(ctx, change); err != nil {
			r.behind = true
			r.report(err)
		}
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	r.taken = &news{}
	if r.next.site == nil {
		// Views must not show a permit that the step has kept ended.
		r.site = r.desired.site
	}
	r.stats.States, r.stats.Resolved = maps.Clone(r.desired.states), r.desired.resolved
	r.stats.Policies, r.stats.Bindings = len(r.desired.profiles), r.desired.bindings
	close(n.done)
	return err
}

// Repair has the enforcer mend drift, and make a change that it failed.
func (r *Reconciler) Repair(ctx context.Context) error {
	if r.config.Enforcer == nil {
		return nil
	}
	drift, err := r.config.Enforcer.Repair(ctx)
	if len(drift) > 0 {
		r.count(&r.stats.Drifts)
		message := strings.Join(drift[:min(len(drift), 5)], "; ")
		r.config.Log.Warn("the rules had drifted", "drift", message)
		r.config.Tell(store.Event{Kind: store.DriftRepaired, Message: message})
	}
	if r.behind {
		// An enforcer that refused a change outright does not remember it.
		err = cmp.Or(r.replace(ctx), err)
	}
	r.report(err)
	return err
}

func (r *Reconciler) replace(ctx context.Context) error {
	r.count(&r.stats.Replacements)
	err := r.config.Enforcer.Replace(ctx, r.desired.state())
	r.behind = err != nil
	return err
}

func (r *Reconciler) count(counter *uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	*counter++
}

// report tells of a failure only as it begins.
func (r *Reconciler) report(err error) {
	r.mu.Lock()
	before := r.trouble
	if r.trouble, r.stats.InStep = err, !r.behind; err != nil {
		r.stats.Failures++
	}
	r.mu.Unlock()
	switch {
	case err != nil && before == nil:
		r.config.Log.Error("the enforcer failed", "error", err)
		r.config.Tell(store.Event{Kind: store.EnforcerFailed, Message: err.Error()})
	case err == nil && before != nil:
		r.config.Log.Info("the enforcer is in step again")
	}
}

// IsDigesting reports whether news of files or names has yet to reach the followers.
func (r *Reconciler) IsDigesting() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.next.files)+len(r.next.names)+len(r.taken.files)+len(r.taken.names) > 0
}

// Trouble returns the enforcer's failure, while that lasts.
func (r *Reconciler) Trouble() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.trouble
}

// Stats returns the gauges and counters.
func (r *Reconciler) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	stats := r.stats
	stats.Enforcing = r.config.Enforcer != nil
	return stats
}
