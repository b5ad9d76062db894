package campus

import (
	"context"
	"fmt"
	"time"

	"github.com/mudroom/mudroom/internal/fleet"
	"github.com/mudroom/mudroom/internal/service"
)

// Settle returns once a service has the makers' latest files, and has visited each switch with them.
func (c *Campus) Settle(ctx context.Context, s *service.Service) error { return c.settle(ctx, s, true) }

func (c *Campus) settle(ctx context.Context, s *service.Service, updated bool) error {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Minute)
	defer cancel()
	for {
		awaited := c.awaited(s, updated)
		if awaited == "" {
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("waiting for %s: %w", awaited, ctx.Err())
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// awaited names something that the service has yet to do, or is "".
func (c *Campus) awaited(s *service.Service, updated bool) string {
	for _, m := range s.Models() {
		if m.Failure == "" && (m.Enforced == nil || updated && time.Since(m.Checked) > time.Hour/2) {
			return "the file " + m.URL.String()
		}
	}
	stats := s.Stats()
	if stats.Names.Unasked > 0 {
		return "DNS"
	}
	if stats.Push.States[fleet.InStep]+stats.Push.States[fleet.Failed] < len(s.Site().Switches) {
		return "the switches"
	}
	return ""
}
