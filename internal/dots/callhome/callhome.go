// Package callhome is the site's side of DOTS call home (RFC 9066). Home dials
// each provider and serves the signal channel on that connection. A Locator finds
// the hosts that a provider's request names, and tells the provider nothing of them.
package callhome

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/site"
)

// Config is what a Home needs.
type Config struct {
	Signal   *signal.Server
	Registry *dots.Registry
	// Lookup and Dial are the system's if nil.
	Lookup func(ctx context.Context, host string) ([]netip.Addr, error)
	Dial   func(ctx context.Context, network, address string) (net.Conn, error)
	// Now is time.Now if nil.
	Now func() time.Time
	// Log is silent if nil.
	Log *slog.Logger
}

// Home keeps a connection to each provider. Goroutines may share it.
type Home struct {
	config   Config
	reloaded agenda.Bell

	mu    sync.Mutex
	lines []*line
}

// Provider is how the connection to one provider fares. Only the leader has one.
type Provider struct {
	Name string
	// Peer is the address at the other end, or "" while there is no connection.
	Peer string
	// Since is when the connection was made or lost.
	Since time.Time
	// Error is why the last connection or attempt ended, while there is none.
	Error string
}

// New returns a Home with no providers.
func New(config Config) *Home {
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	if config.Lookup == nil {
		config.Lookup = func(ctx context.Context, host string) ([]netip.Addr, error) {
			return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		}
	}
	return &Home{config: config, reloaded: agenda.NewBell()}
}

// Prepare reads the providers' certificates and keys. commit puts the providers in
// force, and keeps the connection of each that is reached as before.
func (h *Home) Prepare(providers []site.CallHome) (commit func(), err error) {
	lines := make([]*line, len(providers))
	for i, p := range providers {
		reach, err := transport.Reach(p.Address, p.Transport, p.TLS, h.config.Now, h.config.Log)
		if err != nil {
			return nil, fmt.Errorf("the call-home provider %q: %w", p.Name, err)
		}
		reach.Lookup, reach.Dial = h.config.Lookup, h.config.Dial
		lines[i] = &line{config: h.config, name: p.Name, proof: p.TLS, reach: reach}
	}
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		for i, l := range lines {
			if old := slices.IndexFunc(h.lines, l.sameAs); old >= 0 {
				lines[i] = h.lines[old]
			}
		}
		h.lines = lines
		h.reloaded.Ring()
	}, nil
}

func (l *line) sameAs(other *line) bool {
	return l.name == other.name && l.reach.Address == other.reach.Address && l.reach.Network == other.reach.Network &&
		slices.Equal(l.reach.PSK, other.reach.PSK) && reflect.DeepEqual(l.proof, other.proof)
}

func (h *Home) present() []*line {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.lines
}

// Lead keeps the connections until ctx ends. Give it to store.Lead.
func (h *Home) Lead(ctx context.Context) error {
	var running sync.WaitGroup
	defer running.Wait()
	stops := map[*line]context.CancelFunc{}
	h.reloaded.Loop(ctx, func() time.Duration {
		lines := h.present()
		for l, stop := range stops {
			if !slices.Contains(lines, l) {
				stop()
				delete(stops, l)
			}
		}
		for _, l := range lines {
			if stops[l] == nil {
				var life context.Context
				life, stops[l] = context.WithCancel(ctx)
				running.Go(func() { l.keep(life) })
			}
		}
		return time.Hour
	})
	return nil
}

// Providers returns the state of each, in the site file's order.
func (h *Home) Providers() []Provider {
	var all []Provider
	for _, l := range h.present() {
		l.mu.Lock()
		all = append(all, Provider{Name: l.name, Peer: l.peer, Since: l.since, Error: l.failure})
		l.mu.Unlock()
	}
	return all
}
