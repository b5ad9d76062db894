// Package identity knows which things there are, which URL each has and which
// addresses. It weighs what the network, the inventory and the operator say.
//
// What is observed takes effect at once and is stored just after. What an
// operator says takes effect once it is stored. What other nodes store is merged
// with what is not stored yet.
package identity

import (
	"bytes"
	"cmp"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/allowance"
	"github.com/mudroom/mudroom/internal/inventory"
	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/rush"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/resolve"
)

// Actor is the author of what no operator asked for.
const Actor = "mudroom"

// Files is the part of refresh.Files that a Registry uses.
type Files interface {
	Get(mudurl.URL) (refresh.Model, bool)
	Want(u mudurl.URL, assigned bool) refresh.Model
	Release(mudurl.URL)
}

// Config is what a Registry needs.
type Config struct {
	Store *store.Store
	Site  *site.Site
	Files Files
	// Answer says where a controller or a server that has a name is.
	Answer func(name string) resolve.Answer
	// Changed gets the things of one change, with nil for one that is gone. Calls
	// come in order, and must neither block nor use the Registry.
	Changed func(map[acl.MAC]*store.Device)
	// Seen, unless nil, gets in the same way a thing of which only LastSeen is new.
	Seen func(*store.Device)
	// Rush, unless nil, puts off storing what was observed.
	Rush *rush.Gauge
	Now  func() time.Time
	// Steady shows whether Now was set. The default is the monotonic clock.
	Steady func() time.Time
	// Log may be nil.
	Log *slog.Logger
}

// Registry holds the things. A Device that it hands out never changes.
// Goroutines may share it.
type Registry struct {
	config Config
	// bell wakes the writer, and clock the ending of leases.
	bell, clock agenda.Bell
	requests    chan *request
	stopped     chan struct{}

	feed      *store.Subscription
	following sync.Once
	// storing keeps other nodes' changes out from the start of a write until memory
	// has its outcome. It is taken before mu.
	storing sync.Mutex

	mu       sync.Mutex
	jumps    agenda.Jumps
	started  time.Time
	site     *site.Site
	assigner *inventory.Assigner
	things   map[acl.MAC]*thing
	owners   map[netip.Addr]acl.MAC
	// knownServers are those of the site serversOf.
	knownServers []resolve.Hosts
	serversOf    *site.Site
	// users holds the things that have, keep or wait for each URL.
	users map[mudurl.URL]map[acl.MAC]struct{}
	// members counts the things in each URL's classes, and certified those of
	// each maker that have a certificate.
	members   map[kindOfMember]int
	certified map[string]int
	order     order
	due       agenda.Agenda[acl.MAC]
	// vantage is the site's, and coveredVantage one that saw no more than that.
	vantage, coveredVantage uint32

	// unsaved holds each thing that differs from the store as the store has it, or nil.
	unsaved                     map[acl.MAC]*store.Device
	events                      []store.Event
	sightings                   []store.Sighting
	arrivals, refusals, notices allowance.Minute
	strangers                   int
	stats                       Stats
}

type thing struct {
	mac acl.MAC
	// device is nil once the thing is gone.
	device  *store.Device
	changes allowance.Minute
	// refused is the last claim that was logged as not believed.
	refused string
	// shared is when the thing last went to the store, or came from another node.
	shared time.Time
	// reprieves holds the times before which this node ends no lease that another has told of.
	reprieves map[netip.Addr]time.Time
}

type kindOfMember struct {
	url       mudurl.URL
	certified bool
}

// New returns a Registry of the stored things, and reports them as changed.
func New(config Config, saved []store.Device) *Registry {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	r := &Registry{
		config: config, jumps: agenda.Jumps{Steady: config.Steady}, bell: agenda.NewBell(), clock: agenda.NewBell(),
		requests: make(chan *request, maxRequests), stopped: make(chan struct{}),
		site: config.Site, assigner: inventory.NewAssigner(config.Site.Assign),
		things: make(map[acl.MAC]*thing, len(saved)), owners: make(map[netip.Addr]acl.MAC, len(saved)),
		users: map[mudurl.URL]map[acl.MAC]struct{}{}, members: map[kindOfMember]int{}, certified: map[string]int{},
		unsaved: map[acl.MAC]*store.Device{}, vantage: vantageOf(config.Site.Watch),
	}
	r.started = r.now()
	all := make(map[acl.MAC]*store.Device, len(saved))
	for _, d := range saved {
		allowForDowntime(&d, r.started)
		all[d.MAC] = &d
	}
	r.takeStored(all)
	return r
}

// Get returns a thing, or nil.
func (r *Registry) Get(mac acl.MAC) *store.Device {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.device(mac)
}

// Owner returns the thing that has an address, or nil.
func (r *Registry) Owner(addr netip.Addr) *store.Device {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.device(r.owners[addr])
}

func (r *Registry) device(mac acl.MAC) *store.Device {
	if t := r.things[mac]; t != nil {
		return t.device
	}
	return nil
}

// List returns up to limit things whose MACs come after one, in order.
func (r *Registry) List(after acl.MAC, limit int) []*store.Device {
	r.mu.Lock()
	defer r.mu.Unlock()
	all := r.order.all(r.things)
	first, found := position(all, after)
	if found {
		first++
	}
	page := make([]*store.Device, min(limit, len(all)-first))
	for i := range page {
		page[i] = all[first+i].device
	}
	return page
}

func compareMACs(a, b acl.MAC) int { return bytes.Compare(a[:], b[:]) }

// Users counts the things that have a URL, keep its policy or wait for it.
func (r *Registry) Users(u mudurl.URL) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.users[u])
}

// Stats returns the gauges and counters.
func (r *Registry) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	stats := r.stats
	stats.Things, stats.Addresses, stats.Unsaved = len(r.things), len(r.owners), len(r.unsaved)
	return stats
}

// FileChanged moves on the things that waited for a URL's file, and applies the
// setting for unsupported things.
func (r *Registry) FileChanged(u mudurl.URL) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, mac := range slices.SortedFunc(maps.Keys(r.users[u]), compareMACs) {
		e := r.begin()
		e.settle(e.open(mac))
		r.commit(e)
	}
}

// install puts things in the place of those with their MACs, in every index.
func (r *Registry) install(devices map[acl.MAC]*store.Device) {
	var left []mudurl.URL
	for mac := range devices {
		if old := r.device(mac); old != nil {
			r.count(old, -1)
			for _, a := range old.Addresses {
				delete(r.owners, a.Addr)
			}
			for _, u := range urlsOf(old) {
				delete(r.users[u], mac)
				left = append(left, u)
			}
		}
	}
	for mac, d := range devices {
		if r.due.Remove(mac); d == nil {
			r.order.remove(r.things[mac])
			delete(r.things, mac)
		} else {
			r.index(d)
		}
	}
	for _, u := range left {
		if len(r.users[u]) == 0 {
			delete(r.users, u)
			r.config.Files.Release(u)
		}
	}
}

func (r *Registry) index(d *store.Device) {
	if r.things[d.MAC] == nil {
		r.things[d.MAC] = &thing{mac: d.MAC}
		r.order.add(r.things[d.MAC])
	}
	r.things[d.MAC].device = d
	r.things[d.MAC].dropReprieves()
	r.count(d, 1)
	for _, a := range d.Addresses {
		r.owners[a.Addr] = d.MAC
	}
	for _, u := range urlsOf(d) {
		if r.users[u] == nil {
			r.users[u] = map[acl.MAC]struct{}{}
		}
		r.users[u][d.MAC] = struct{}{}
		r.config.Files.Want(u, u == d.URL && (d.Trust != store.Claimed || d.Listing.URL == u || isAssignment(d.Source)))
	}
	if at := r.nextExpiry(d); !at.IsZero() {
		r.due.Set(d.MAC, at)
		r.clock.Ring()
	}
}

func (r *Registry) count(d *store.Device, step int) {
	if !d.Waiting.URL.IsZero() {
		r.stats.Waiting += step
	}
	if isStranger(d) {
		r.strangers += step
	}
	if u := URLInForce(d); !u.IsZero() && !d.Apart {
		tally(r.members, kindOfMember{u, d.Trust == store.Certified}, step)
		if d.Trust == store.Certified {
			tally(r.certified, u.Authority(), step)
		}
	}
}

func tally[K comparable](counts map[K]int, key K, step int) {
	if counts[key] += step; counts[key] == 0 {
		delete(counts, key)
	}
}

func urlsOf(d *store.Device) []mudurl.URL {
	return slices.DeleteFunc([]mudurl.URL{d.URL, d.Waiting.URL, d.Kept}, mudurl.URL.IsZero)
}
