// Package telemetry is the server's side of DOTS telemetry (RFC 9244). It keeps
// what customers set up and report, and tells them what the blockers have counted.
// What no blocker has counted is left out of an answer, never estimated.
package telemetry

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/allowance"
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/store"
)

// Config is what a Service needs.
type Config struct {
	Store    *store.Store
	Registry *dots.Registry
	// Now is time.Now if nil.
	Now func() time.Time
	// Log is silent if nil.
	Log *slog.Logger
}

// formerCustomerTime is how long telemetry outlasts its customer's place in the site
// file, so that a slip there loses nothing.
const formerCustomerTime = 7 * 24 * time.Hour

// A Service holds every client's telemetry. Goroutines may share it.
type Service struct {
	config Config

	setups, reports *shelf[filed]
	mappings        *shelf[Vendor]

	mu sync.Mutex
	// measured is by a client's key, and then by a mitigation's ID.
	measured  map[string]map[string]*series
	audiences map[string]*audience
	logged    map[dots.Party]allowance.Minute
	// missed says since when the site file has lacked a customer that has telemetry.
	missed map[dots.Party]time.Time

	stop context.CancelFunc
	work sync.WaitGroup
}

// Open loads what is stored. Until Close, the Service follows the other nodes,
// samples the counters and wakes observers.
func Open(ctx context.Context, config Config) (*Service, error) {
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	s := &Service{
		config:    config,
		setups:    newShelf[filed](config.Store, "dots-telemetry-setup"),
		reports:   newShelf[filed](config.Store, "dots-telemetry-report"),
		mappings:  newShelf[Vendor](config.Store, "dots-vendor-mapping"),
		audiences: map[string]*audience{},
		logged:    map[dots.Party]allowance.Minute{},
		stop:      stop,
	}
	if err := errors.Join(s.setups.load(ctx), s.reports.load(ctx), s.mappings.load(ctx)); err != nil {
		s.Close()
		return nil, err
	}
	s.every(life, time.Second, func() {
		s.sample()
		s.notify()
	})
	s.every(life, time.Minute, func() { s.forgetFormerCustomers(life) })
	return s, nil
}

func (s *Service) every(ctx context.Context, pause time.Duration, step func()) {
	s.work.Go(func() {
		agenda.NewBell().Loop(ctx, func() time.Duration {
			step()
			return pause
		})
	})
}

// Close stops what Open started.
func (s *Service) Close() {
	s.stop()
	s.work.Wait()
	s.setups.feed.Close()
	s.reports.feed.Close()
	s.mappings.feed.Close()
}

// Forget removes all that is kept for a client, as its deregistration asks.
func (s *Service) Forget(ctx context.Context, client dots.Client) error {
	return errors.Join(s.setups.clear(ctx, client), s.reports.clear(ctx, client), s.mappings.clear(ctx, client))
}

// forgetFormerCustomers ends a set-up when its domain is no longer served (RFC 9244 section 7).
func (s *Service) forgetFormerCustomers(ctx context.Context) {
	now, clients := s.config.Now(), slices.Concat(s.setups.clients(), s.reports.clients(), s.mappings.clients())
	clients = slices.DeleteFunc(clients, func(c dots.Client) bool {
		return !s.config.Store.Leading() || s.config.Registry.Customer(c.Party) != nil
	})
	missed := map[dots.Party]time.Time{}
	s.mu.Lock()
	for _, client := range clients {
		missed[client.Party] = cmp.Or(s.missed[client.Party], now)
	}
	s.missed = missed
	s.mu.Unlock()
	for _, client := range clients {
		if now.Sub(missed[client.Party]) < formerCustomerTime {
			continue
		}
		if err := s.Forget(ctx, client); err != nil {
			s.config.Log.Debug("a former customer's telemetry is not removed yet", "customer", client.Party.Name, "error", err)
			return
		}
	}
}

// admit checks a client, and returns how many clients its customer may have.
func (s *Service) admit(client dots.Client) (maxClients int, err error) {
	if err := s.config.Registry.Check(client); err != nil {
		return 0, err
	}
	customer := s.config.Registry.Customer(client.Party)
	if customer == nil {
		return 0, dots.Refuse(dots.Unauthorized, "telemetry is for customers only")
	}
	return customer.MaxClients, nil
}
