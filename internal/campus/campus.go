// Package campus simulates a campus for the demo, benchmarks and fault tests:
// things in buildings, their makers' signed files, DNS and switches. All of it is
// on loopback, and the service meets it through its usual protocols. The same
// Config gives the same things.
package campus

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"path/filepath"

	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/switchsim/remote"
)

// Campus is a running simulation.
type Campus struct {
	// The exported fields must not be changed.
	Things    []Thing
	Buildings []string
	Switches  []Switch
	// Staff has a member of each group, the administrator first.
	Staff []Member
	// Down names the switch that cannot be reached, if there is one.
	Down string

	config   Config
	models   []*model
	makers   *makers
	resolver *resolver
	standIns map[string]*remote.Server
	harness  harness
}

// Start lays out the campus and starts its servers. Unless the campus is plain, it
// then lives through its past days with a service of its own, so that the store has a history.
func Start(ctx context.Context, config Config) (*Campus, error) {
	c, err := layOut(config)
	if err != nil {
		return nil, err
	}
	err = c.harness.run(func() {
		c.makers, c.resolver = startMakers(&c.harness, c.models), startDNS(&c.harness, c.models)
		c.startSwitches()
		c.harness.write(siteName, c.siteText(Node{}))
		c.harness.write(Node{}.inventoryName(), c.inventoryText(Node{}))
	})
	if err == nil && !config.Plain {
		err = c.livePast(ctx)
	}
	if err != nil {
		c.Close()
		return nil, fmt.Errorf("the simulated campus: %w", err)
	}
	return c, nil
}

// Close stops the campus's servers. Close the service first.
func (c *Campus) Close() { c.harness.cleanUp() }

// Service returns the configuration of a service that manages the campus from this process.
func (c *Campus) Service() service.Config {
	return service.Config{LoadSite: c.loadSite, StateDir: filepath.Join(c.config.Dir, "state"), OpenSwitch: c.openSwitch}
}

func (c *Campus) loadSite() (*site.Site, error) {
	s, err := site.Load(filepath.Join(c.config.Dir, siteName))
	if err != nil {
		return nil, err
	}
	// A site file cannot ask for any free port.
	s.Push.Syslog = []netip.AddrPort{netip.MustParseAddrPort(anyLoopbackPort)}
	return s, nil
}

// random gives each purpose its own series, so that none shifts another's.
func (c *Campus) random(purpose string) *rand.Rand {
	var seed [32]byte
	copy(seed[:], fmt.Sprint(c.config.Seed, purpose))
	return rand.New(rand.NewChaCha8(seed)) //nolint:gosec // A simulation must repeat.
}
