// Package server joins the parts of DOTS: the Registry, its doors, the dispatcher
// and the blockers. It makes no decision about a request.
package server

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/callhome"
	"github.com/mudroom/mudroom/internal/dots/data"
	"github.com/mudroom/mudroom/internal/dots/dispatch"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/telemetry"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/resolve"
)

// Config is what a Server needs. Only OtherPorts, Dial and LookupHost may be nil.
type Config struct {
	// Settings are those at the start.
	Settings *site.DOTS
	Store    *store.Store
	// OtherPorts are where the rest of the service listens. Like the channels, the kernel never filters them.
	OtherPorts []netip.AddrPort
	// Locator finds the things that providers name.
	Locator *callhome.Locator
	// LookupTargets resolves the names that customers want protected.
	LookupTargets func(ctx context.Context, names []string) map[string]resolve.Answer
	// LookupHost finds providers, and Dial reaches them and BGP daemons.
	LookupHost func(ctx context.Context, host string) ([]netip.Addr, error)
	Dial       Dialer
	Now        func() time.Time
	Log        *slog.Logger
}

// Server is DOTS on one node. Goroutines may share it.
type Server struct {
	config Config
	// credentials is nil if the doors take only pre-shared keys.
	credentials *transport.Credentials
	keys        atomic.Pointer[map[string][]byte]

	dispatcher *dispatch.Dispatcher
	registry   *dots.Registry
	telemetry  *telemetry.Service
	signal     *signal.Server
	data       *data.Server
	home       *callhome.Home

	signalPorts []*transport.Listener
	dataPorts   []net.Listener
}

// IsWanted reports whether settings, which may be nil, give a service any work.
// Those that are only for mudroom dots do not.
func IsWanted(settings *site.DOTS) bool {
	// A router that no customer uses any more may still hold old routes.
	isRemote := func(b site.Blocker) bool { return b.Type != site.BlockerNFTables }
	return settings != nil && (len(settings.Signal)+len(settings.Data)+len(settings.CallHome) > 0 || slices.ContainsFunc(settings.Blockers, isRemote))
}

// Open reads the files and what is stored, and opens the ports. It touches no blocker.
func Open(ctx context.Context, config Config) (*Server, error) {
	s := &Server{config: config}
	if err := s.open(ctx); err != nil {
		s.Close()
		return nil, fmt.Errorf("dots: %w", err)
	}
	return s, nil
}

func (s *Server) open(ctx context.Context) (err error) {
	c := s.config
	if s.credentials, err = LoadCredentials(c.Settings, c.Now, c.Log); err != nil {
		return err
	}
	var devices []dispatch.Device
	for _, b := range c.Settings.Blockers {
		device := dispatch.Device{Name: b.Name, Type: string(b.Type), Capacity: b.Capacity}
		if device.Blocker, err = NewBlocker(b, c.Dial); err != nil {
			return err
		}
		devices = append(devices, device)
	}
	s.dispatcher = dispatch.New(dispatch.Config{Devices: devices, Now: c.Now, Log: c.Log})
	s.registry, err = dots.Open(ctx, dots.Config{
		Store: c.Store, Settings: c.Settings, Dispatcher: s.dispatcher, Lookup: c.LookupTargets,
		Locate: c.Locator.Locate, Follow: c.Locator.Follow, Now: c.Now, Log: c.Log,
	})
	if err != nil {
		return err
	}
	if s.telemetry, err = telemetry.Open(ctx, telemetry.Config{Store: c.Store, Registry: s.registry, Now: c.Now, Log: c.Log}); err != nil {
		return err
	}
	s.signal = signal.New(signal.Config{Registry: s.registry, Resources: s.telemetry.Resources(), Telemetry: s.telemetry, Log: c.Log})
	if s.data, err = data.New(data.Config{Registry: s.registry, Telemetry: s.telemetry, Now: c.Now, Log: c.Log}); err != nil {
		return err
	}
	s.home = callhome.New(callhome.Config{Signal: s.signal, Registry: s.registry, Lookup: c.LookupHost, Dial: c.Dial, Now: c.Now, Log: c.Log})
	setDoors, err := s.prepareDoors(c.Settings)
	if err != nil {
		return err
	}
	setDoors()
	if err := s.listen(ctx); err != nil {
		return err
	}
	s.spareOwnPorts(devices)
	return nil
}

// Run answers at the doors, and keeps a follower's kernel in step, until ctx ends.
func (s *Server) Run(ctx context.Context) {
	var running sync.WaitGroup
	serve := func(channel string, loop func() error) {
		running.Go(func() {
			if err := loop(); err != nil && ctx.Err() == nil {
				s.config.Log.Error("a DOTS channel has failed, and needs a restart", "channel", channel, "error", err)
			}
		})
	}
	for _, listener := range s.signalPorts {
		serve("signal", func() error { return s.signal.Serve(ctx, listener) })
	}
	for _, listener := range s.dataPorts {
		serve("data", func() error { return s.serveData(ctx, listener) })
	}
	if s.config.Store.Shared() {
		running.Go(func() { s.dispatcher.Follow(ctx) })
	}
	running.Wait()
}

// Lead drives the blockers and calls the providers, until a term of store.Lead ends.
func (s *Server) Lead(term context.Context) {
	// Each reports its own troubles, and returns only when the term ends.
	var calling sync.WaitGroup
	calling.Go(func() { _ = s.home.Lead(term) })
	_ = s.registry.Lead(term)
	calling.Wait()
}

// Close comes after Run and Lead have returned. The blockers' rules stay.
func (s *Server) Close() {
	// Those that were served are closed already.
	for _, listener := range s.signalPorts {
		_ = listener.Close()
	}
	for _, listener := range s.dataPorts {
		_ = listener.Close()
	}
	if s.telemetry != nil {
		s.telemetry.Close()
	}
	if s.registry != nil {
		s.registry.Close()
	}
}

// Registry is for the operator's views and decisions.
func (s *Server) Registry() *dots.Registry { return s.registry }

// Home is for the state of the providers' connections.
func (s *Server) Home() *callhome.Home { return s.home }
