// Package radius is the service's RADIUS server. It answers MAC authentication bypass from memory, hands accounting to
// the sessions, and passes what is not about a managed thing to the site's own servers. What a thing is granted is
// package grant's business.
package radius

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"layeh.com/radius"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/radius/grant"
	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/radius/pause"
	"github.com/mudroom/mudroom/internal/rush"
	"github.com/mudroom/mudroom/internal/site"
)

// Grants is the part of grant.Table that a Server uses.
type Grants interface {
	// For returns nil for a MAC that is not managed, and that the client does not onboard.
	For(mac acl.MAC, c *site.RadiusClient) *grant.Grant
	// Download returns the Cisco-AVPairs of a downloadable ACL.
	Download(name string) (entries []string, ok bool)
}

// Sessions is the part of session.Table that a Server uses. A request's memory is reused once the call returns.
type Sessions interface {
	Granted(from netip.Addr, c *site.RadiusClient, request *radius.Packet, mac acl.MAC, g *grant.Grant)
	Account(from netip.Addr, c *site.RadiusClient, request *radius.Packet) error
}

// Config is what a Server needs.
type Config struct {
	Site *site.Site
	// Grants is not used in accounting-only mode.
	Grants   Grants
	Sessions Sessions
	// Pauses is nil unless other nodes may answer in this one's place.
	Pauses *pause.Watch
	// Rush, unless nil, hears when requests queue.
	Rush *rush.Gauge
	// FetchDownloads, unless nil, waits a moment for the downloadable ACLs that other nodes have named.
	FetchDownloads func(context.Context)
	Now            func() time.Time
	// Log may be nil.
	Log *slog.Logger
}

// Server answers on the site's RADIUS addresses, which may be none. Goroutines may share it.
type Server struct {
	grants         Grants
	sessions       Sessions
	pauses         *pause.Watch
	rush           *rush.Gauge
	fetchDownloads func(context.Context)
	// missed holds the names of the downloadable ACLs that no node had.
	missed   recent[string, struct{}]
	now      func() time.Time
	log      *quietLog
	counters counters
	settings atomic.Pointer[settings]
	proxy    *proxy

	// running ends with Close, and work counts the goroutines that must then end.
	running context.Context
	stop    context.CancelFunc
	work    sync.WaitGroup

	mu        sync.Mutex
	listeners []*listener
	started   bool
}

// settings are a site's, with its secrets read. They never change.
type settings struct {
	site.Radius
	secrets map[string]packet.Secret
	// homes are the site's servers, and copies their addresses for accounting.
	homes, copies []*home
}

// Listen reads the secrets and opens the ports. Nothing is answered before Run.
func Listen(config Config) (*Server, error) {
	s := &Server{
		grants: config.Grants, sessions: config.Sessions, pauses: config.Pauses, rush: config.Rush, fetchDownloads: config.FetchDownloads, now: config.Now,
		log:   newQuietLog(cmp.Or(config.Log, slog.New(slog.DiscardHandler)), config.Now),
		proxy: &proxy{mark: []byte(rand.Text()[:12]), pace: pace{resend: 1500 * time.Millisecond, failover: 3 * time.Second, giveUp: 30 * time.Second}},
	}
	s.running, s.stop = context.WithCancel(context.Background())
	s.settings.Store(&settings{})
	if err := s.Reload(config.Site); err != nil {
		s.stop()
		return nil, err
	}
	return s, nil
}

// Run answers until ctx ends or Close is called, and leaves the Server closed.
func (s *Server) Run(ctx context.Context) {
	s.mu.Lock()
	s.started = true
	for _, l := range s.listeners {
		s.start(l)
	}
	s.mu.Unlock()
	select {
	case <-ctx.Done():
	case <-s.running.Done():
	}
	s.Close()
}

func (s *Server) start(l *listener) {
	s.work.Go(func() { s.receive(l) })
	s.work.Go(func() { s.serve(l) })
}

// Close frees the ports. Once it returns, Grants and Sessions are called no more.
func (s *Server) Close() {
	s.mu.Lock()
	s.stop()
	closeExcept(s.listeners, nil)
	s.listeners = nil
	s.mu.Unlock()
	s.work.Wait()
}

// Reload follows a site: its clients, secrets, servers and addresses. After an error nothing has changed.
func (s *Server) Reload(to *site.Site) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.running.Err() != nil {
		return fmt.Errorf("RADIUS has stopped: %w", net.ErrClosed)
	}
	next, err := readSettings(to.Radius, s.settings.Load())
	if err != nil {
		return err
	}
	listeners, err := s.bind(next)
	if err != nil {
		closeExcept(listeners, s.listeners)
		return err
	}
	s.settings.Store(next)
	closeExcept(s.listeners, listeners)
	for _, l := range listeners {
		if s.started && !slices.Contains(s.listeners, l) {
			s.start(l)
		}
	}
	s.listeners = listeners
	return nil
}

func readSettings(r site.Radius, old *settings) (*settings, error) {
	next := &settings{Radius: r, secrets: map[string]packet.Secret{}}
	read := func(path string) (err error) {
		if _, done := next.secrets[path]; !done {
			next.secrets[path], err = packet.ReadSecret(path)
		}
		return err
	}
	for _, c := range r.Clients {
		if err := read(c.SecretFile); err != nil {
			return nil, fmt.Errorf("RADIUS client %s: %w", c.Name, err)
		}
	}
	for _, server := range r.Proxy {
		if err := read(server.SecretFile); err != nil {
			return nil, fmt.Errorf("RADIUS server %s: %w", server.Address, err)
		}
		secret := next.secrets[server.SecretFile]
		next.homes = append(next.homes, homeAmong(old.homes, server.Address, secret, server.Signing))
		if server.Accounting.IsValid() && !slices.ContainsFunc(next.copies, func(h *home) bool { return h.address == server.Accounting }) {
			next.copies = append(next.copies, homeAmong(old.copies, server.Accounting, secret, site.SigningOptional))
		}
	}
	return next, nil
}

// bind returns the listeners of some settings, with those that are already open. It returns what it has on an error too.
func (s *Server) bind(next *settings) ([]*listener, error) {
	var all []*listener
	for i, address := range slices.Concat(next.Listen, next.Accounting) {
		at := endpoint{address: address, accounting: i >= len(next.Listen)}
		if open := slices.IndexFunc(s.listeners, func(l *listener) bool { return l.endpoint == at }); open >= 0 {
			all = append(all, s.listeners[open])
			continue
		}
		l, err := listen(at)
		if err != nil {
			advice := "if another RADIUS server has that port, name other ones under radius, listen and accounting"
			if slices.ContainsFunc(s.listeners, func(l *listener) bool { return l.bound().Port() == address.Port() }) {
				advice = "to move a port that is open, restart the service"
			}
			return all, fmt.Errorf("RADIUS cannot listen: %w; %s", err, advice)
		}
		all = append(all, l)
	}
	return all, nil
}

func closeExcept(listeners, kept []*listener) {
	for _, l := range listeners {
		if !slices.Contains(kept, l) {
			l.conn.Close()
		}
	}
}

// Addresses returns where Access-Requests and accounting are heard, with the ports that the system chose for 0.
func (s *Server) Addresses() (access, accounting []netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.listeners {
		if l.accounting {
			accounting = append(accounting, l.bound())
		} else {
			access = append(access, l.bound())
		}
	}
	return access, accounting
}
