package service

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/callhome"
	"github.com/mudroom/mudroom/internal/dots/server"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/resolve"
)

// DOTS returns nil if the service does not speak it.
func (s *Service) DOTS() *server.Server { return s.dots }

// DOTSStats are the gauges and counters of DOTS.
type DOTSStats struct {
	dots.Stats
	Providers []callhome.Provider
}

func (s *Service) dotsStats() *DOTSStats {
	if s.dots == nil {
		return nil
	}
	return &DOTSStats{s.dots.Registry().Stats(), s.dots.Home().Providers()}
}

// openDOTS binds the ports, at which requests wait until runDOTS.
func (s *Service) openDOTS(ctx context.Context, settings *site.DOTS) (err error) {
	if !server.IsWanted(settings) {
		return nil
	}
	c := s.config
	s.dots, err = server.Open(ctx, server.Config{
		Settings: settings, OtherPorts: s.ports(), Store: s.store, LookupHost: c.Lookup, Dial: c.Dial, Now: c.Now, Log: c.Log,
		Locator: callhome.NewLocator(callhome.LocatorConfig{Things: s.things, Site: s.Site, Table: callhome.KernelTable, Log: c.Log}),
		LookupTargets: func(ctx context.Context, names []string) map[string]resolve.Answer {
			return s.inputs.Load().resolver.LookupAll(ctx, names)
		},
	})
	if err == nil {
		s.onClose(s.dots.Close)
	}
	return err
}

// ports returns where the service listens, but for DOTS.
func (s *Service) ports() []netip.AddrPort {
	ports := slices.Clone(s.Site().Watch.RelayListen)
	if s.config.API.IsValid() {
		ports = append(ports, s.config.API)
	}
	if s.radius != nil {
		access, accounting := s.radius.Addresses()
		ports = slices.Concat(ports, access, accounting)
	}
	if s.syslog != nil {
		ports = append(ports, s.syslog.server.Addresses()...)
	}
	return ports
}

// runDOTS comes once the things are followed, since a provider may name one at once.
func (s *Service) runDOTS(settings *site.DOTS) {
	server.SettleKernel(settings, s.config.StateDir, s.config.Log)
	if s.dots == nil {
		return
	}
	s.run(s.dots.Run, s.lead(s.dots.Lead))
	signal, data := s.dots.Addresses()
	s.config.Log.Info("DOTS is open", "signal", signal, "data", data)
	if len(settings.Blockers) == 0 {
		s.config.Log.Warn("DOTS requests are recorded and nothing is filtered, since the site has no blocker; add one under blockers in dots")
	}
}

// prepareDOTS changes nothing until commit is called.
func (s *Service) prepareDOTS(next *site.Site) (commit func(), err error) {
	switch {
	case s.dots == nil && !server.IsWanted(next.DOTS):
		return func() {}, nil
	case s.dots == nil || next.DOTS == nil:
		return nil, fmt.Errorf("%s: the key dots turns the server on or off, which needs a restart", next.Path)
	}
	if commit, err = s.dots.Prepare(next.DOTS); err != nil {
		return nil, fmt.Errorf("%s: %w", next.Path, err)
	}
	return commit, nil
}
