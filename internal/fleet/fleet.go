// Package fleet keeps a site's switches in step while the service runs. It
// follows the reconciler, compiles only the switches that a change reaches, and
// takes each through rollout when the brakes allow. Removals and quarantine go
// out whatever the brakes say.
//
// Of several nodes, the leader calls Run and stores how each switch stands. All
// call Shadow, which compiles alike and takes the leader's word for the rest.
package fleet

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/members"
	"github.com/mudroom/mudroom/internal/reconcile"
	"github.com/mudroom/mudroom/internal/rollout"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

// Config is what a Fleet needs.
type Config struct {
	Store *store.Store
	Open  rollout.Opener
	// Settling reports whether a file or a name is being looked up for the first time. Only Run calls it.
	Settling func() bool
	// Fingerprint stands for the files that a site came from, or is "" if that is not known yet. It may be nil.
	Fingerprint func(*site.Site) string
	Now         func() time.Time
	// Log may be nil.
	Log *slog.Logger
}

// Fleet is a reconcile.Follower. Goroutines may share it.
type Fleet struct {
	config                Config
	bell, saver, shadower agenda.Bell
	// stepping is held by whoever compiles, and saving by whoever reads or writes the rollout's records.
	stepping, saving sync.Mutex
	feed             atomic.Pointer[store.Subscription]
	visitors         sync.WaitGroup
	pace             members.Pace
	settlingFrom     time.Time

	// mu guards the rest. Compiling reads the campus without it, and updates wait in the inbox meanwhile.
	mu                 sync.RWMutex
	running, compiling bool
	inbox              inbox
	// ports are those that the inventory gives. All others were learned.
	ports map[acl.MAC]string
	campus
	brakes
	visits map[*visit]bool
	counts Counts
}

// inbox holds updates, and what they are about.
type inbox struct {
	updates  []*reconcile.Update
	things   map[acl.MAC]bool
	policies map[string]bool
}

// New returns a Fleet that pushes nothing until Run.
func New(config Config) *Fleet {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	f := &Fleet{config: config, bell: agenda.NewBell(), saver: agenda.NewBell(), shadower: agenda.NewBell(), campus: newCampus(), visits: map[*visit]bool{}}
	f.budget, f.switches, f.reports, f.unread = &rollout.Budget{}, map[string]bool{}, map[string]switchRecord{}, true
	return f
}

// Pushes reports whether the service is to push to any of a site's switches.
func Pushes(s *site.Site) bool {
	for _, listed := range s.Switches {
		if listed.Address != "" {
			return !s.Push.Manual
		}
	}
	return false
}

// Follow never waits for a switch.
func (f *Fleet) Follow(u *reconcile.Update) {
	f.mu.Lock()
	defer f.mu.Unlock()
	defer f.bell.Ring()
	defer f.shadower.Ring()
	if !f.compiling && len(f.inbox.updates) == 0 {
		f.take(u)
		return
	}
	in := &f.inbox
	if in.updates = append(in.updates, u); in.things == nil {
		in.things, in.policies = map[acl.MAC]bool{}, map[string]bool{}
	}
	for i := range u.Things {
		in.things[u.Things[i].Device.MAC] = true
	}
	for i := range u.Policies {
		in.policies[u.Policies[i].Name] = true
	}
}

// HasTaken reports whether the switches' states reflect every update so far.
func (f *Fleet) HasTaken() bool {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return len(f.inbox.updates) == 0
}

// Run pushes until ctx or its push.Lease ends. It may be called again afterwards, and then
// trusts only the store and the switches, since another node may have pushed meanwhile.
func (f *Fleet) Run(ctx context.Context) {
	if !f.load(ctx) {
		return
	}
	var saver sync.WaitGroup
	saver.Go(func() { f.saver.Loop(ctx, func() time.Duration { return f.saveQuietly(ctx) }) })
	f.bell.Loop(ctx, func() time.Duration { return f.step(ctx) })
	f.visitors.Wait()
	saver.Wait()
	f.saveQuietly(ctx)
	f.stepDown()
}

func (f *Fleet) stepDown() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.running, f.unread, f.visits = false, true, map[*visit]bool{}
	f.takeInbox()
	for _, u := range f.units {
		held := u.held
		if u.forget(); f.follows() {
			u.held, u.drifted = held, true
		}
	}
	f.dropUnsaved()
	f.shadower.Ring()
}

func (f *Fleet) takeInbox() {
	for _, u := range f.inbox.updates {
		f.take(u)
	}
	f.inbox = inbox{}
}

func (f *Fleet) isPushing() bool {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return len(f.units) > 0
}

// step returns how long to wait if nothing happens.
func (f *Fleet) step(ctx context.Context) time.Duration {
	// It is asked first, so that what was settled then has been followed.
	// A site that begins to push in between counts as settling.
	settling := !f.isPushing() || f.config.Settling()
	f.stepping.Lock()
	defer f.stepping.Unlock()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.takeInbox()
	f.reviewEdition()
	f.endVisits()
	now := f.compileDue()
	f.review(now, settling)
	f.answerVisits(now)
	f.startVisits(ctx, now)
	if f.config.Store.Shared() {
		f.saver.Ring()
	}
	if len(f.units) == 0 {
		return time.Hour
	} else if f.settling {
		return 50 * time.Millisecond
	}
	return 500 * time.Millisecond
}
