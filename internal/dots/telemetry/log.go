package telemetry

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// maxLogged is the most reports of one customer that are logged in a minute.
const maxLogged = 60

func (s *Service) mayLog(customer dots.Party) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	lines := s.logged[customer]
	allowed := lines.Take(s.config.Now(), maxLogged)
	s.logged[customer] = lines
	return allowed
}

// logReport is how the operator learns what a client sees.
func (s *Service) logReport(client dots.Client, traffic []wire.Traffic, details []wire.AttackDetail, about ...any) {
	if !s.mayLog(client.Party) {
		return
	}
	var rates, attacks []string
	for _, t := range traffic {
		if figure := cmp.Or(t.Current, t.Mid, t.Peak, t.High, t.Low); figure != nil {
			rates = append(rates, fmt.Sprintf("%d %s", *figure, t.Unit))
		}
	}
	for _, d := range details {
		name := cmp.Or(d.Description, s.described(client, d.VendorID, d.AttackID), fmt.Sprintf("attack %d of vendor %d", d.AttackID, d.VendorID))
		attacks = append(attacks, fmt.Sprintf("%.100s (%s)", name, cmp.Or(d.Severity, wire.SeverityUnknown)))
	}
	s.config.Log.Info("a DOTS client reports on an attack",
		slices.Concat([]any{"customer", client.Party.Name, "cuid", client.CUID}, about, []any{"traffic", summary(rates), "attacks", summary(attacks)})...)
}

func summary[T any](items []T) string {
	const shown = 4
	if len(items) > shown {
		return fmt.Sprintf("%v and %d more", items[:shown], len(items)-shown)
	}
	return fmt.Sprint(items)
}
