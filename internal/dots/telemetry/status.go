package telemetry

import (
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// CheckEfficacy refuses an efficacy update whose telemetry is unsound (RFC 9244 section 9.1).
func (s *Service) CheckEfficacy(scope wire.Scope) error {
	if err := checkTraffic(scope.AttackTraffic); err != nil {
		return err
	}
	return checkDetails(scope.AttackDetails)
}

// KeepEfficacy logs the telemetry of an efficacy update that was accepted.
func (s *Service) KeepEfficacy(client dots.Client, mid uint32, scope wire.Scope) {
	s.logReport(client, scope.AttackTraffic, scope.AttackDetails, "mid", mid)
}

// AddToStatus adds what was measured of a mitigation, if its client has asked for
// the server's telemetry (RFC 9244 section 9.2).
func (s *Service) AddToStatus(client dots.Client, mid uint32, scope *wire.Scope) {
	if !*s.configOf(client).ServerOriginated {
		return
	}
	if m, err := s.config.Registry.Mitigation(client, mid); err == nil {
		scope.AttackTraffic, scope.AttackDetails = s.figures(client, m)
	}
}

// Select returns the test that the options of a GET of mitigate stand for (RFC 9244 section 9.2).
func (s *Service) Select(options []string) (func(dots.Mitigation) bool, error) {
	q, err := parseQuery(options)
	if err == nil && !q.sources.isEmpty() {
		err = invalid("source-prefix, source-port and source-icmp-type are queries of tm only")
	}
	return q.selectsMitigation, err
}
