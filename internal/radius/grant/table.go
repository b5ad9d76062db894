package grant

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/members"
	"github.com/mudroom/mudroom/internal/reconcile"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

// Config is what a Table needs. Any field may be nil.
type Config struct {
	// Store keeps downloadable ACLs and last good policies across a restart, and shares them among nodes.
	Store *store.Store
	// Changed hears of things whose grants differ now, and may call the Table.
	// With no MACs, the change is for hosts that are onboarding.
	Changed func(macs []acl.MAC, urgent bool)
	// Tell hears of policies that do not fit, and must not block.
	Tell func(store.Event)
	Now  func() time.Time
	Log  *slog.Logger
}

// Table holds every thing's grants. Goroutines may share it.
type Table struct {
	config    Config
	bell      agenda.Bell
	downloads *shelf[download]
	lastGood  *shelf[lastGood]

	// work is held while grants are worked out, which no request waits for.
	work     sync.Mutex
	site     *site.Site
	index    *members.Index
	pace     members.Pace
	policies map[string]*policy
	users    map[members.Class]map[*policy]bool

	// mu guards what requests read, an offer's grants included. A writer holds work too.
	mu         sync.RWMutex
	things     map[acl.MAC]place
	onboarding map[acl.MAC]*offer
	// shapes keep their places across a reload, so that grants can be compared.
	shapes  []shape
	clients map[*site.RadiusClient]int
}

// Open returns a Table that knows no thing until its first Follow.
func Open(ctx context.Context, config Config) (*Table, error) {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.Changed == nil {
		config.Changed = func([]acl.MAC, bool) {}
	}
	if config.Tell == nil {
		config.Tell = func(store.Event) {}
	}
	t := &Table{
		config: config, bell: agenda.NewBell(), index: members.NewIndex(), policies: map[string]*policy{},
		users: map[members.Class]map[*policy]bool{}, things: map[acl.MAC]place{},
	}
	var err error
	if t.downloads, err = openShelf[download](ctx, &config, "radius-download"); err != nil {
		return nil, err
	}
	if t.lastGood, err = openShelf[lastGood](ctx, &config, "radius-last-good"); err != nil {
		return nil, err
	}
	return t, nil
}

// Follow takes a step's difference.
func (t *Table) Follow(u *reconcile.Update) {
	t.change(func(s *step) { s.take(u) })
	t.bell.Ring()
}

// Run admits new members and saves, until ctx ends.
func (t *Table) Run(ctx context.Context) {
	const saveAgainIn, lastSaveWithin = 5 * time.Second, 5 * time.Second
	// A store that hangs must not hold up new members.
	var saver sync.WaitGroup
	unsaved := agenda.NewBell()
	defer t.downloads.follow(unsaved)()
	defer t.lastGood.follow(unsaved)()
	saver.Go(func() {
		expired := t.config.Now()
		unsaved.Loop(ctx, func() time.Duration {
			if now := t.config.Now(); now.Sub(expired).Abs() >= time.Hour {
				t.downloads.expire()
				t.lastGood.expire()
				expired = now
			}
			if !t.save(ctx) {
				return saveAgainIn
			}
			return time.Hour
		})
	})
	t.bell.Loop(ctx, func() time.Duration {
		defer unsaved.Ring()
		return t.change(func(*step) {})
	})
	saver.Wait()
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastSaveWithin)
	defer cancel()
	t.save(last)
}

func (t *Table) save(ctx context.Context) bool {
	downloads, policies := t.downloads.save(ctx), t.lastGood.save(ctx)
	return downloads && policies
}

// For returns the answer to MAC authentication bypass, or nil if the host is not a
// managed thing and the client does not onboard. A MAC proves nothing, so that of a
// certified thing gets only the fallback policy.
func (t *Table) For(mac acl.MAC, c *site.RadiusClient) *Grant { return t.find(mac, c, byMAC) }

// ForCertified is For, for a thing that has shown its certificate.
func (t *Table) ForCertified(mac acl.MAC, c *site.RadiusClient) *Grant {
	return t.find(mac, c, byCertificate)
}

func (t *Table) find(mac acl.MAC, c *site.RadiusClient, by proof) *Grant {
	for {
		if g, known := t.lookUp(mac, c, by); known {
			return g
		}
		// The server may hear of a reload before the reconciler does.
		t.learnShape(c)
	}
}

// learnShape changes no grant, so Changed is not called under a lock of For's caller.
func (t *Table) learnShape(c *site.RadiusClient) {
	t.work.Lock()
	defer t.work.Unlock()
	s := t.newStep()
	s.shapeIndex(c)
	s.publish(s.makeGrants())
}

func (t *Table) lookUp(mac acl.MAC, c *site.RadiusClient, by proof) (g *Grant, knownClient bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	o := t.things[mac][by]
	if o == nil && c.Onboard {
		o = cmp.Or(t.onboarding[mac], t.onboarding[acl.MAC{}])
	}
	if o == nil {
		return nil, true
	}
	i, known := t.clients[c]
	if !known {
		if i = indexOfShape(t.shapes, c); i < 0 || t.shapes[i].retired {
			return nil, false
		}
	}
	return o.grants[i], true
}

// Download returns the Cisco-AVPair values of a downloadable ACL, whether it is in
// use or was lately. The caller must not change them.
func (t *Table) Download(name string) (entries []string, ok bool) {
	d, ok := t.downloads.get(name)
	return d.Entries, ok
}
