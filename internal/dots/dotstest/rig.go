// Package dotstest gives tests a signal channel on loopback, with a real store and
// Registry and a stand-in blocker, and two clients: a raw one, and libcoap's.
package dotstest

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/dispatch"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/transport/transporttest"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
)

// The customers of Settings, by common name, and the pre-shared key of the first.
const (
	Customer    = "soc.campus.example"
	Other       = "library.campus.example"
	PSKIdentity = "soc"
	PSK         = "a key for the tests of DOTS"
)

// BlockerName is that of a Rig's Blocker.
const BlockerName = "stand-in"

// Settings returns a new site's, in which Customer has 1.1.2.0/24, 198.51.100.0/24
// and 2001:db8::/32, and Other has 203.0.113.0/24 and shares 198.51.100.0/24.
func Settings() *site.DOTS {
	customer := func(name string, prefixes ...string) site.Customer {
		c := site.Customer{
			Name: name, CommonName: name, RequestBlockers: []string{BlockerName}, ACLBlockers: []string{BlockerName},
			DOTSLimits: site.DOTSLimits{MaxMitigations: 100, MaxACLs: 100, MaxAliases: 100, MaxClients: 16, RequestsPerSecond: 100_000},
		}
		for _, prefix := range prefixes {
			c.Prefixes = append(c.Prefixes, netip.MustParsePrefix(prefix))
		}
		return c
	}
	first := customer(Customer, "1.1.2.0/24", "198.51.100.0/24", "2001:db8::/32")
	first.PSKIdentity = PSKIdentity
	return &site.DOTS{WindDown: 2 * time.Minute, Customers: []site.Customer{first, customer(Other, "203.0.113.0/24", "198.51.100.0/24")}}
}

// Scope returns the JSON of a mitigation request whose scope has these members.
func Scope(format string, args ...any) string {
	return `{"ietf-dots-signal-channel:mitigation-scope":{"scope":[{` + fmt.Sprintf(format, args...) + `}]}}`
}

// Rig is a leading node, which runs until the test ends.
type Rig struct {
	Store    *store.Store
	Registry *dots.Registry
	Blocker  *Blocker

	// Listen sets the rest.
	PKI  *transporttest.PKI
	Addr netip.AddrPort

	tb testing.TB
}

// New returns a rig that has no socket yet, and so may run under synctest.
func New(tb testing.TB, settings *site.DOTS) *Rig {
	tb.Helper()
	r := &Rig{tb: tb, Store: storetest.New(tb), Blocker: &Blocker{}}
	dispatcher := dispatch.New(dispatch.Config{Devices: []dispatch.Device{{Name: BlockerName, Blocker: r.Blocker}}})
	var err error
	if r.Registry, err = dots.Open(tb.Context(), dots.Config{Store: r.Store, Settings: settings, Dispatcher: dispatcher}); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(r.Registry.Close)
	lead := r.Registry.Lead // A test may put a registry of its own in the rig.
	r.run(func(ctx context.Context) error { return r.Store.Lead(ctx, lead) })
	return r
}

func (r *Rig) run(work func(context.Context) error) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- work(ctx) }()
	r.tb.Cleanup(func() {
		cancel()
		if err := <-done; err != nil {
			r.tb.Error(err)
		}
	})
}

// Listen serves the signal channel on loopback. It fills in the config's Registry.
func (r *Rig) Listen(config signal.Config) *Rig {
	r.tb.Helper()
	r.PKI, config.Registry = transporttest.NewPKI(r.tb), r.Registry
	listener, err := transport.Listen("127.0.0.1:0", transport.ListenConfig{
		Credentials: r.PKI.Credentials("dots.campus.example", "127.0.0.1"),
		PSK:         func(identity string) []byte { return map[string][]byte{PSKIdentity: []byte(PSK)}[identity] },
	})
	if err != nil {
		r.tb.Fatal(err)
	}
	r.Addr = listener.Addr()
	r.run(func(ctx context.Context) error { return signal.New(config).Serve(ctx, listener) })
	return r
}

// Dial returns a client with a new certificate for a common name, over "udp" or "tcp".
func (r *Rig) Dial(network, commonName string) *Client {
	r.tb.Helper()
	return Dial(r.tb, transport.DialConfig{Address: r.Addr.String(), Network: network, Credentials: r.PKI.Credentials(commonName)})
}

// Dial returns a client of any server.
func Dial(tb testing.TB, config transport.DialConfig) *Client {
	tb.Helper()
	conn, err := transport.Dial(tb.Context(), config)
	if err != nil {
		tb.Fatal(err)
	}
	return NewClient(tb, conn)
}

// Blocker takes every order and filters nothing.
type Blocker struct {
	mu     sync.Mutex
	orders []blocker.Order
	count  blocker.Volume
}

// Orders returns those that it holds.
func (b *Blocker) Orders() []blocker.Order {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.orders
}

// Count sets what the first rule of each order is said to have dropped.
func (b *Blocker) Count(dropped blocker.Volume) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.count = dropped
}

// Abilities implements blocker.Blocker.
func (b *Blocker) Abilities() blocker.Abilities {
	return blocker.Abilities{
		Kinds:   []blocker.Kind{blocker.ACL, blocker.Request, blocker.CallHome},
		Actions: []filter.Action{filter.Drop, filter.Accept, filter.Limit, filter.Redirect},
		Fields:  filter.AllFields, Counts: true,
	}
}

// Check implements blocker.Blocker.
func (b *Blocker) Check(blocker.Order) error { return nil }

// Apply implements blocker.Blocker.
func (b *Blocker) Apply(_ context.Context, orders []blocker.Order) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.orders = slices.Clone(orders)
	return nil
}

// Inspect implements blocker.Blocker.
func (b *Blocker) Inspect(context.Context) (blocker.Reading, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	reading := blocker.Reading{Traffic: map[string]blocker.Traffic{}}
	for _, order := range b.orders {
		counts := make([]blocker.Count, len(order.Rules))
		copy(counts, []blocker.Count{{Matched: b.count, Dropped: b.count}})
		reading.Traffic[order.ID] = blocker.Traffic{Rules: counts}
	}
	return reading, nil
}

// Close implements blocker.Blocker.
func (b *Blocker) Close() error { return nil }
