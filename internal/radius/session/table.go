// Package session follows things' RADIUS sessions: what each was granted, what
// accounting says of it, and whether its switch must be told of a change.
//
// All of it is in memory, and is stored just after: nothing waits for the store. Nodes
// that share a store all know every session, and one of them sends its changes.
package session

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/allowance"
	"github.com/mudroom/mudroom/internal/radius/coa"
	"github.com/mudroom/mudroom/internal/radius/grant"
	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

// stride is how many sessions a loop handles before it lets requests have the lock.
const stride = 256

// Table holds the sessions. Goroutines may share it.
type Table struct {
	config Config
	// isShared says that other nodes may use the store.
	isShared bool
	feed     *store.Subscription
	// storing keeps other nodes' changes out while a write has no outcome. It is taken before reporting.
	storing sync.Mutex
	// changes wakes the sending of changes, and clock the ending of sessions.
	changes, clock agenda.Bell

	// reporting keeps what Things are told in order. It is taken before mu, which
	// is never held while they are called.
	reporting sync.Mutex
	// owed are the things of restarted switches that have yet to lose their addresses.
	owed []acl.MAC

	mu      sync.Mutex
	jumps   agenda.Jumps
	opened  time.Time
	peers   peers
	site    *site.Site
	secrets map[string]packet.Secret
	byMAC   map[acl.MAC][]*entry
	// byKey is kept only on a shared store, and holds a removed entry until its deletion is stored.
	byKey       map[uint64]*entry
	switches    map[origin]*nas
	byVia       map[netip.Addr]map[origin]*nas
	switchNames map[netip.Addr]string
	holders     map[netip.Addr]*entry
	size, room  int
	// expiries holds for each session a time at or before its end, and delays the
	// time at which its change joins the queue.
	expiries, delays agenda.Agenda[*entry]
	queue            coa.Queue[*entry]
	// unsaved holds the sessions that differ from the store: on a shared one, with what it has of them, or nil.
	unsaved map[*entry]*record
	// turns is the order in which they are stored, and may hold others.
	turns []*entry
	// lastKey counts up from a random start, so that new sessions are neighbours in the store.
	lastKey         uint64
	saving          int
	events          []store.Event
	notices, faults allowance.Minute
	stats           Stats

	// changed says for each thing whose grant may differ whether that is urgent.
	changedMu  sync.Mutex
	changed    map[acl.MAC]bool
	allChanged bool
}

// Open reads the stored sessions, and the clients' secrets for changes of authorization.
func Open(ctx context.Context, config Config) (*Table, error) {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	if config.Dial == nil {
		config.Dial = coa.DialUDP
	}
	if config.CatchUp == nil {
		config.CatchUp = config.Store.CatchUp
	}
	t := &Table{
		config: config, isShared: config.Store.Shared(), changes: agenda.NewBell(), clock: agenda.NewBell(),
		byMAC: map[acl.MAC][]*entry{}, switches: map[origin]*nas{}, holders: map[netip.Addr]*entry{},
		unsaved: map[*entry]*record{}, changed: map[acl.MAC]bool{}, site: config.Site,
		byKey: map[uint64]*entry{}, byVia: map[netip.Addr]map[origin]*nas{}, lastKey: rand.Uint64(),
		peers: peers{self: config.Store.NodeID(), givenUp: map[int64]bool{}},
	}
	t.opened = t.now()
	if err := cmp.Or(t.askPeers(ctx), t.load(ctx)); err != nil {
		return nil, fmt.Errorf("the RADIUS sessions cannot be read: %w", err)
	}
	if err := t.Reload(config.Site); err != nil {
		return nil, err
	}
	return t, nil
}

// Run sends changes, ends silent sessions and stores sessions until ctx ends,
// and then stores what is left. It starts by comparing every session with its
// grant, so the grants must be complete by then.
func (t *Table) Run(ctx context.Context) {
	t.feed = t.config.Store.Subscribe(t.takeChanges, recordKind.Topic())
	defer t.feed.Close()
	var running sync.WaitGroup
	if t.isShared {
		running.Go(func() { t.keepInTouch(ctx) })
	}
	running.Go(func() { t.clock.Loop(ctx, t.expire) })
	running.Go(func() { t.keepSaved(ctx) })
	t.changes.Loop(ctx, func() time.Duration {
		t.reviewChanged()
		return t.dispatch(ctx, &running)
	})
	running.Wait()
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastSaveTimeout)
	defer cancel()
	if err := t.save(last); err != nil {
		t.config.Log.Error("the latest RADIUS sessions are not stored", "error", err)
	}
}

// Reload follows a site. If a secret cannot be read, nothing changes.
func (t *Table) Reload(s *site.Site) error {
	secrets := map[string]packet.Secret{}
	for _, c := range s.Radius.Clients {
		if _, isRead := secrets[c.CoA.SecretFile]; isRead || s.Radius.AccountingOnly || c.CoA.Method == site.CoANone {
			continue
		}
		secret, err := packet.ReadSecret(c.CoA.SecretFile)
		if err != nil {
			return fmt.Errorf("the RADIUS client %s: %w", c.Name, err)
		}
		secrets[c.CoA.SecretFile] = secret
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	t.room = max(minRoom, 2*s.Things.MaxThings)
	t.site, t.secrets, t.switchNames = s, secrets, switchNames(s)
	for _, entries := range t.byMAC {
		for _, e := range entries {
			t.expiries.Set(e, t.expiry(e))
			// The new settings may be what a failed change was waiting for.
			if e.change.State == Failed && !e.sending && !e.promised {
				t.delays.Set(e, t.now().Add(settling))
			}
		}
	}
	t.clock.Ring()
	t.GrantsChanged(nil, false)
	return nil
}

// Of returns a thing's sessions, the newest first.
func (t *Table) Of(mac acl.MAC) []Session {
	t.mu.Lock()
	defer t.mu.Unlock()
	var all []Session
	for _, e := range slices.Backward(t.byMAC[mac]) {
		c := t.site.Radius.ClientAt(e.From)
		if e.ended || c == nil {
			continue
		}
		want := t.wanted(e)
		s := Session{
			MAC: mac, Client: c.Name, Switch: t.switchName(e), Port: e.Names.port(), ID: e.id(), Addresses: slices.Clone(e.Addresses),
			Since: e.Since, Heard: e.Heard, Started: e.Started, Silent: e.Silent,
			Policy: e.Held.Policy, Grant: e.Held.ID, VLAN: e.Held.VLAN, Gaps: e.Held.Gaps,
			Unconfirmed: e.doubt(want), CoA: e.change,
		}
		// A grant can gain gaps, such as a full class, with no change in what is sent.
		if want != nil && idOf(want) == e.Held.ID {
			s.Gaps = want.Gaps
		}
		s.Confirmed = s.Unconfirmed == ""
		all = append(all, s)
	}
	slices.SortStableFunc(all, func(a, b Session) int { return b.Since.Compare(a.Since) })
	return all
}

// Stats returns the gauges and counters.
func (t *Table) Stats() Stats {
	t.mu.Lock()
	defer t.mu.Unlock()
	stats := t.stats
	stats.Unsaved = len(t.unsaved) + t.saving
	return stats
}

// wanted returns what a session should hold now, or nil.
func (t *Table) wanted(e *entry) *grant.Grant {
	c := t.site.Radius.ClientAt(e.From)
	switch {
	case c == nil || t.config.Grants == nil || t.site.Radius.AccountingOnly || e.bystander:
		return nil
	case e.Certified:
		return t.config.Grants.ForCertified(e.MAC, c)
	}
	// A laptop that another server admitted is not to be onboarded.
	if g := t.config.Grants.For(e.MAC, c); g != nil && (!g.Onboarding || !e.Foreign) {
		return g
	}
	return nil
}
