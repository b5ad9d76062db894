package telemetry

import (
	"context"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// setup returns what a request to tm-setup held.
func (f filed) setup() wire.Setup { return f.Body.TelemetrySetup.Entries[0] }

// configOf returns a client's configuration, with every attribute set.
func (s *Service) configOf(client dots.Client) wire.TelemetryConfig {
	for _, f := range s.setups.of(client) {
		if config := f.setup().Config; config != nil {
			return *config
		}
	}
	return withDefaults(wire.TelemetryConfig{})
}

func (s *Service) putSetup(ctx context.Context, client dots.Client, maxClients int, tsid uint32, m wire.Message) (created bool, err error) {
	setup, err := requestedSetup(m)
	if err != nil {
		return false, err
	}
	f := filed{ID: tsid}
	cause := dots.CauseOverlappingTargets
	var overlaps func(filed) bool
	switch {
	case setup.Config != nil:
		var config wire.TelemetryConfig
		config, err = settle(*setup.Config)
		setup.Config = &config
		overlaps = func(other filed) bool { return other.setup().Config != nil }
	case setup.Pipes != nil:
		asked := setup.Pipes
		setup.Pipes, err = livePipes(asked)
		cause, overlaps = dots.CauseOverlappingPipes, func(other filed) bool { return anyPair(asked, other.setup().Pipes, samePipe) }
	default:
		f.Addresses, err = s.checkBaselines(ctx, client, setup.Baselines)
		overlaps = func(other filed) bool { return anyPair(f.Addresses, other.Addresses, sameBaseline) }
	}
	if err != nil {
		return false, err
	}
	f.Body.TelemetrySetup = &wire.TelemetrySetup{Entries: []wire.Setup{setup}}
	err = s.setups.change(ctx, client, maxClients, func(list []filed) ([]filed, error) {
		if err := s.checkRivalPipes(client, setup.Pipes); err != nil {
			return nil, err
		}
		created = indexOf(list, tsid) < 0
		list, err := supersede(list, f, "tsid", cause, overlaps)
		if err == nil && isFull(list) {
			return nil, overLimit("tsid")
		}
		return list, err
	})
	return created, err
}

func requestedSetup(m wire.Message) (wire.Setup, error) {
	t := m.TelemetrySetup
	if t == nil || len(t.Entries) != 1 {
		return wire.Setup{}, invalid("the body must be a telemetry-setup with exactly one telemetry entry")
	}
	setup := t.Entries[0]
	kinds := slices.DeleteFunc([]bool{setup.Config != nil, setup.Pipes != nil, setup.Baselines != nil}, func(held bool) bool { return !held })
	switch {
	case t.Max != nil || t.Min != nil || t.UnitClasses != nil || t.QueryTypes != nil:
		return setup, invalid("a request may not hold the ranges and what is supported, which only a server sends")
	case setup.TSID != nil:
		return setup, invalid("tsid belongs in the path, not in the body")
	case len(kinds) != 1:
		return setup, invalid("a request must hold just one of current-config, total-pipe-capacity and baseline")
	}
	return setup, nil
}

// sameBaseline lets the whole domain's baseline, which has no addresses, stand beside those of its parts.
func sameBaseline(a, b []netip.Prefix) bool { return len(a)+len(b) == 0 || shareAddress(a, b) }

func shareAddress(a, b []netip.Prefix) bool { return anyPair(a, b, netip.Prefix.Overlaps) }

func anyPair[A, B any](as []A, bs []B, holds func(A, B) bool) bool {
	for _, a := range as {
		for _, b := range bs {
			if holds(a, b) {
				return true
			}
		}
	}
	return false
}

func (s *Service) checkBaselines(ctx context.Context, client dots.Client, baselines []wire.Baseline) (addresses [][]netip.Prefix, err error) {
	if len(baselines) == 0 || len(baselines) > maxTargets {
		return nil, invalid("a request may hold 1 to %d baselines, and this has %d", maxTargets, len(baselines))
	}
	addresses = make([][]netip.Prefix, len(baselines))
	for i, b := range baselines {
		if b.ID == 0 {
			return nil, invalid("the id of a baseline must be 1 or more")
		}
		for _, list := range byQuantity(b.Traffic, b.ProtocolTraffic, b.PortTraffic) {
			if slices.ContainsFunc(list, func(t wire.Traffic) bool { return t.Current != nil }) {
				return nil, invalid("current-g does not belong in a baseline")
			}
			if err := checkTraffic(list); err != nil {
				return nil, err
			}
		}
		if namesAddresses(b.Target) {
			if addresses[i], err = s.config.Registry.Expand(ctx, client, signal.TargetOf(b.Target)); err != nil {
				return nil, err
			}
		}
	}
	return addresses, nil
}

// getSetup answers with one tsid, or with the ranges and all of them (RFC 9244 sections 7.1.1 and 7.1.3).
func (s *Service) getSetup(client dots.Client, tsid *uint32, q query) (wire.Message, error) {
	list := chosen(s.setups.of(client), tsid)
	if tsid != nil && list == nil {
		return wire.Message{}, dots.Refuse(dots.NotFound, "this client has no tsid %d", *tsid)
	}
	answer := &wire.TelemetrySetup{}
	if tsid == nil && q.content != configOnly {
		answer = ranges()
	}
	if q.content == stateOnly {
		return wire.Message{TelemetrySetup: answer}, nil
	}
	if tsid == nil && !slices.ContainsFunc(list, func(f filed) bool { return f.setup().Config != nil }) {
		answer.Entries = []wire.Setup{{Config: new(withDefaults(wire.TelemetryConfig{}))}}
	}
	for _, f := range list {
		setup := f.setup()
		setup.TSID = &f.ID
		answer.Entries = append(answer.Entries, setup)
	}
	return wire.Message{TelemetrySetup: answer}, nil
}
