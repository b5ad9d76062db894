package telemetry

import (
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// isCounted reports whether a blocker holds a mitigation, and counts for it.
func isCounted(m dots.Mitigation) bool {
	return !m.Counted.IsZero() && (m.Status == dots.StatusMitigating || m.Status == dots.StatusAttackStopped || m.Status == dots.StatusWindingDown)
}

// sample looks at the counters of the clients that want the server's telemetry.
func (s *Service) sample() {
	now := s.config.Now()
	measured := map[string]map[string]*series{}
	for _, client := range s.setups.clients() {
		config := s.configOf(client)
		if !*config.ServerOriginated {
			continue
		}
		// A client that the Registry refuses has none.
		mitigations, _ := s.config.Registry.Mitigations(client)
		all := map[string]*series{}
		s.mu.Lock()
		earlier := s.measured[client.Key()]
		for _, m := range mitigations {
			history := earlier[m.ID]
			if history == nil || !history.fits(m, config) {
				if !isCounted(m) {
					continue
				}
				history = newSeries(m, config)
			}
			if isCounted(m) {
				history.add(now, reading{m.Dropped, m.Rate, m.Talkers})
			}
			all[m.ID] = history
		}
		s.mu.Unlock()
		measured[client.Key()] = all
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.measured = measured
}

// figures returns what has been measured of a mitigation, or nothing. It has
// details once a packet was dropped.
func (s *Service) figures(client dots.Client, m dots.Mitigation) (traffic []wire.Traffic, details []wire.AttackDetail) {
	config := s.configOf(client)
	s.mu.Lock()
	defer s.mu.Unlock()
	history := s.measured[client.Key()][m.ID]
	if !*config.ServerOriginated || !isCounted(m) || history == nil || !history.fits(m, config) {
		return nil, nil
	}
	classes := slices.DeleteFunc(slices.Clone(config.Units), func(u wire.UnitConfig) bool { return !u.Enabled })
	for _, class := range classes {
		traffic = append(traffic, scaled(class.Unit, history.gauges(config, class.Unit)))
	}
	if history.last.dropped.Packets == 0 {
		return traffic, nil
	}
	// It has no description, which a client gets from OwnMapping (RFC 9244 section 8.1.6).
	detail := wire.AttackDetail{
		VendorID: ownVendor, AttackID: attackOf(m), Severity: severity(s.setups.of(client), m.Addresses, history.last.rate),
	}
	if !m.Start.IsZero() {
		detail.Start = uint64(m.Start.Unix())
	}
	var talkers []wire.Talker
	for _, t := range history.last.talkers {
		talker := wire.Talker{Prefix: netip.PrefixFrom(t.Source, t.Source.BitLen())}
		if rate, known := history.talkers[t.Source]; known {
			for _, class := range classes {
				talker.AttackTraffic = append(talker.AttackTraffic, scaled(class.Unit, wire.Gauges{Current: new(inClass(rate, class.Unit))}))
			}
		}
		talkers = append(talkers, talker)
	}
	if talkers != nil {
		detail.TopTalkers = &wire.TopTalkers{Talkers: talkers}
	}
	return traffic, []wire.AttackDetail{detail}
}
