// Package prometheus_test checks the example alerts with promtool, and against the service's metrics.
package prometheus_test

import (
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/dots/callhome"
	"github.com/mudroom/mudroom/internal/dots/dispatch"
	"github.com/mudroom/mudroom/internal/fleet"
	"github.com/mudroom/mudroom/internal/metrics"
	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/testenv"
	"github.com/mudroom/mudroom/internal/webhook"
)

func findInFile(t *testing.T, name, pattern string) [][]string {
	t.Helper()
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	found := regexp.MustCompile(pattern).FindAllStringSubmatch(string(text), -1)
	if len(found) == 0 {
		t.Fatalf("nothing in %s matches %s", name, pattern)
	}
	return found
}

func TestPromtoolAccepts(t *testing.T) {
	for _, line := range []string{"check rules --lint-fatal alerts.yml", "check config --syntax-only prometheus.yml", "test rules alerts_test.yml"} {
		if out, err := exec.CommandContext(t.Context(), testenv.Program(t, "promtool"), strings.Fields(line)...).CombinedOutput(); err != nil {
			t.Errorf("promtool %s: %v\n%s", line, err, out)
		}
	}
}

func TestEveryAlertIsSeenToFire(t *testing.T) {
	fired := map[string]bool{}
	for _, expected := range findInFile(t, "alerts_test.yml", `alertname="(\w+)"`) {
		fired[expected[1]] = true
	}
	for _, alert := range findInFile(t, "alerts.yml", `alert: (\w+)`) {
		if !fired[alert[1]] {
			t.Errorf("alerts_test.yml has no case for %s", alert[1])
		}
	}
}

func TestEverySeriesExists(t *testing.T) {
	// A site with RADIUS, a server to proxy to, a switch, a blocker and a provider.
	stats := service.Stats{Radius: new(service.RadiusStats), DOTS: &service.DOTSStats{Providers: []callhome.Provider{{Name: "isp"}}}}
	stats.DOTS.Blockers, stats.Nodes.Leader = []dispatch.Status{{Name: "edge"}}, true
	stats.Radius.Server.Dropped = map[string]uint64{"malformed": 1}
	stats.Radius.Server.ProxyUp = map[string]bool{"192.0.2.1:1812": true}
	stats.Push.States = map[fleet.State]int{fleet.Failed: 1}
	scraped := httptest.NewRecorder()
	metrics.New("test", func() service.Stats { return stats }, func() (none webhook.Stats) { return none }, func() (none nacm.Counts) { return none }).
		Handler().ServeHTTP(scraped, httptest.NewRequest(http.MethodGet, "/metrics", nil))

	for _, series := range findInFile(t, "alerts.yml", `mudroom_\w+(\{.*?\})?`) {
		if !regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(series[0]) + `[ {]`).Match(scraped.Body.Bytes()) {
			t.Errorf("the service has no series %s", series[0])
		}
	}
}
