package campus

import (
	"context"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/fleet"
	"github.com/mudroom/mudroom/internal/reconcile"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/switchsim"
	"github.com/mudroom/mudroom/mud"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestServiceFindsACaseOfEachKind(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	c, err := Start(ctx, Config{Dir: t.TempDir(), Things: 200})
	check(t, err)
	defer c.Close()
	s, err := service.Open(ctx, c.Service())
	check(t, err)
	defer s.Close()
	check(t, c.Settle(ctx, s))

	stats := s.Stats()
	states := map[reconcile.State]int{
		reconcile.Enforced: 174, reconcile.Monitored: 14, reconcile.Pending: 4, reconcile.Quarantined: 2, reconcile.Unknown: 6,
	}
	if !maps.Equal(stats.Reconcile.States, states) {
		t.Errorf("things are %v, not %v", stats.Reconcile.States, states)
	}
	if f := stats.Files; f.Enforced != 11 || f.Waiting != 2 || f.Applied != 1 || f.Failing != 1 || f.Unsupported != 1 {
		t.Errorf("files: %+v", f)
	}
	if n := stats.Names; n.Addresses == 0 || n.Addresses != n.Names {
		t.Errorf("names: %+v", n)
	}
	for _, sw := range s.Fleet().Switches() {
		if (sw.State == fleet.InStep) == (sw.Name == c.Down) || len(sw.Problems) > 0 {
			t.Errorf("with %s down: %+v", c.Down, sw)
		}
		c.standIns[sw.Name].With(func(held *switchsim.Switch) {
			if !strings.Contains(held.String(), "mud-lamp-l2") {
				t.Errorf("%s has no ACL for its lamps", sw.Name)
			}
		})
	}
	past, err := s.Store().Violations(ctx, store.TallyQuery{})
	check(t, err)
	if !slices.ContainsFunc(past, func(v store.Violation) bool { return time.Since(v.First) > 6*24*time.Hour }) {
		t.Errorf("none of %d violations is six days old", len(past))
	}

	live, stop := context.WithCancel(ctx)
	ended := make(chan error)
	go func() { ended <- c.Run(live, s, time.Millisecond) }()
	for v := stats.Violations; (v.Dropped == 0 || v.Monitored == 0) && ctx.Err() == nil; v = s.Stats().Violations {
		time.Sleep(5 * time.Millisecond)
	}
	stop()
	check(t, <-ended)
	if stats := s.Stats(); ctx.Err() != nil || stats.Syslog.Unmatched > 0 {
		t.Errorf("syslog %+v gave %+v", stats.Syslog, stats.Violations)
	}
}

func TestFilesHaveNoFindings(t *testing.T) {
	for _, m := range slices.Concat(newModels(Config{Models: 24, Conversations: 5, EditionsPerBrand: 2})...) {
		for _, needs := range [][]need{m.needs, m.update, m.widerNeeds()} {
			if needs == nil || m.needs == nil {
				continue
			}
			data, err := m.mudFile(needs, time.Now().Add(-time.Hour))
			check(t, err)
			if _, findings, err := mud.Parse(data); err != nil || len(findings) > 0 {
				t.Errorf("%s: %v", m.url, findings)
			}
		}
	}
}

func laidOut(t *testing.T, config Config) *Campus {
	t.Helper()
	c, err := layOut(config)
	check(t, err)
	return c
}

func TestSeedDecidesTheLayout(t *testing.T) {
	config := Config{Things: 300, Models: 24, Seed: 7}
	first := laidOut(t, config).Things
	if !reflect.DeepEqual(first, laidOut(t, config).Things) {
		t.Error("one seed gave two campuses")
	}
	if config.Seed++; reflect.DeepEqual(first, laidOut(t, config).Things) {
		t.Error("two seeds gave one campus")
	}
}

func TestLargestCampusKeepsItsThingsApart(t *testing.T) {
	macs, addresses, ports := map[acl.MAC]bool{}, map[netip.Addr]bool{}, map[[2]string]bool{}
	for _, thing := range laidOut(t, Config{Things: MaxThings, Models: 36}).Things {
		macs[thing.MAC], addresses[thing.Address], ports[[2]string{thing.Switch, thing.Port}] = true, true, true
		if !makerNetwork(thing.model.maker).Contains(thing.Address) {
			t.Fatalf("%s is outside the network of %q", thing.Address, thing.model.maker)
		}
	}
	if len(macs) != MaxThings || len(addresses) != MaxThings || len(ports) != MaxThings {
		t.Errorf("%d MACs, %d addresses, %d ports", len(macs), len(addresses), len(ports))
	}
}

func TestStartSaysWhyItFails(t *testing.T) {
	for want, config := range map[string]Config{
		"100 to 200000 things": {Dir: t.TempDir(), Things: 99},
		"absent":               {Dir: filepath.Join(t.TempDir(), "absent")},
	} {
		if _, err := Start(t.Context(), config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: %v, which lacks %q", config, err, want)
		}
	}
}

func TestProxyLeadsOnlyToTheMakers(t *testing.T) {
	elsewhere := httptest.NewServer(http.NotFoundHandler())
	defer elsewhere.Close()
	answer := httptest.NewRecorder()
	new(makers).tunnel(answer, httptest.NewRequest(http.MethodConnect, elsewhere.Listener.Addr().String(), nil))
	if body, _ := io.ReadAll(answer.Body); answer.Code != http.StatusForbidden {
		t.Errorf("%d %s", answer.Code, body)
	}
}
