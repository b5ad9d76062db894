package openhybrid

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mudroom/mudroom/internal/dots/openhybrid/openhybridtest"
	"github.com/mudroom/mudroom/internal/site"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func configFor(t *testing.T, base, secret string, cas ...string) Config {
	path := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(path, []byte("\uFEFF"+secret+"\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	return Config{Folder: t.TempDir(), OpenHybrid: site.OpenHybrid{
		AlertURL: must(url.Parse(base + "/alerts")), IPListURL: must(url.Parse(base + "/iplists")),
		SourceID: "campus", APIKeyFile: path, TLSCAs: cas, RequestsPerMinute: 100,
	}}
}

func anAlert() Alert {
	return Alert{Incident: "7", Start: time.Date(2027, 1, 2, 4, 4, 5, 0, time.FixedZone("", 3600)), Destination: "192.0.2.0/24"}
}

func someSources() []netip.Prefix {
	return []netip.Prefix{netip.MustParsePrefix("198.51.100.7/32"), netip.MustParsePrefix("2001:db8::/32")}
}

func TestCalls(t *testing.T) {
	provider := openhybridtest.New(t, "X-API-Key", "hunter2")
	c := must(New(configFor(t, provider.URL, "hunter2", provider.CA)))
	full := anAlert()
	full.Incident, full.Type, full.Sources, full.Port, full.Protocol, full.Info = "8", "flood", someSources(), 53, "17", []string{"a:1", "b:c:d"}
	ids := []string{must(c.Alert(t.Context(), anAlert())), must(c.Alert(t.Context(), full)), must(c.List(t.Context(), Allow, someSources()))}
	want := []string{
		`{"source_id":"campus","incident_id":"7","start_time":"2027-01-02 03:04:05","destination":"192.0.2.0/24"}`,
		`{"source_id":"campus","incident_id":"8","start_time":"2027-01-02 03:04:05","destination":"192.0.2.0/24","alert_type":"flood",` +
			`"source_ips":"198.51.100.7,2001:db8::/32","destination_port":53,"destination_protocol":17,"misc_info":"a:1|b:c:d"}`,
		`{"type":"Whitelist","ips":"198.51.100.7,2001:db8::/32","source_id":"campus"}`,
	}
	if got := provider.Accepted(); !slices.Equal(got, want) || !slices.Equal(ids, []string{"a-1", "a-2", "3"}) {
		t.Errorf("ids %q for\n%s", ids, strings.Join(got, "\n"))
	}
	if _, err := c.Alert(t.Context(), anAlert()); !strings.Contains(fmt.Sprint(err), `400 Bad Request: "incident_id is in use"`) {
		t.Errorf("a repeated incident: %v", err)
	}
}

func TestSecrets(t *testing.T) {
	for header, c := range map[[2]string]func(*Config){
		{"Api-Key", "hunter2"}:              func(c *Config) { c.APIKeyHeader = "api-key" },
		{"Authorization", "Bearer hunter2"}: func(c *Config) { c.TokenFile, c.APIKeyFile = c.APIKeyFile, "" },
	} {
		provider := openhybridtest.New(t, header[0], header[1])
		for secret, want := range map[string]string{"hunter2": "<nil>", "hunter3": "401 Unauthorized"} {
			config := configFor(t, provider.URL, secret, provider.CA)
			c(&config)
			_, err := must(New(config)).Alert(t.Context(), anAlert())
			if got := fmt.Sprint(err); !strings.Contains(got, want) || strings.Contains(got, "hunter") {
				t.Errorf("%s in %s: %v", secret, header[0], err)
			}
		}
		if _, err := must(New(configFor(t, provider.URL, "hunter2"))).Alert(t.Context(), anAlert()); !strings.Contains(fmt.Sprint(err), "certificate") {
			t.Errorf("a provider under no known CA: %v", err)
		}
	}
	if _, err := ParseURL("http://provider.example/alerts"); err == nil {
		t.Error("plain HTTP may leave the machine")
	}
}

func TestOddAnswersAreNoSuccess(t *testing.T) {
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a redirect was followed") }))
	defer elsewhere.Close()
	for _, c := range []struct {
		status     int
		body, want string
	}{
		{200, "<html>Sign in</html>", "no alert_id"},
		{201, `{"alert_id":null}`, "no alert_id"},
		{201, `{"alert_id":"` + strings.Repeat("a", maxAnswer) + `"}`, "no alert_id"},
		{307, "", "follows no redirect"},
		{429, "", "lower requests-per-minute"},
		{500, `{"errors":[{"message":"\u001b[2J"}]}`, `"\x1b[2J"`},
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", elsewhere.URL)
			w.WriteHeader(c.status)
			fmt.Fprint(w, c.body)
		}))
		if _, err := must(New(configFor(t, server.URL, "hunter2"))).Alert(t.Context(), anAlert()); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%d: %v", c.status, err)
		}
		server.Close()
	}
}

func TestProxyCarriesTheCallAndSeesNoSecret(t *testing.T) {
	seen := make(chan string, 1)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		seen <- fmt.Sprint(r.Method, " ", r.Host, r.Header.Values(defaultHeader))
		w.WriteHeader(http.StatusBadGateway)
	}))
	defer proxy.Close()
	config := configFor(t, "https://provider.example", "hunter2")
	config.Proxy = must(url.Parse(proxy.URL))
	if _, err := must(New(config)).Alert(t.Context(), anAlert()); !strings.Contains(fmt.Sprint(err), "Bad Gateway") {
		t.Fatal(err)
	}
	if got := <-seen; got != "CONNECT provider.example:443[]" {
		t.Errorf("the proxy saw %s", got)
	}
}

func TestAlertLimits(t *testing.T) {
	for want, change := range map[string]func(*Alert){
		"needs an incident": func(a *Alert) { a.Incident = "" },
		"at most 255":       func(a *Alert) { a.Type = strings.Repeat("x", 256) },
		"holds 60":          func(a *Alert) { a.Sources = slices.Repeat(someSources(), 3) },
		"holds 1000":        func(a *Alert) { a.Info = []string{"a:" + strings.Repeat("é", 999)} },
		`"a:b|c:d" is not`:  func(a *Alert) { a.Info = []string{"a:b|c:d"} },
		`"a" is not`:        func(a *Alert) { a.Info = []string{"a"} },
		"<nil>":             func(a *Alert) { a.Info = []string{"a:" + strings.Repeat("é", 998)} },
	} {
		a := anAlert()
		if change(&a); !strings.Contains(fmt.Sprint(a.Check()), want) {
			t.Errorf("got %v, want %s", a.Check(), want)
		}
	}
}

func TestNoMinuteHoldsMoreThanTheRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const limit, calls = 3, 10
		p, began := pace{folder: t.TempDir(), limit: limit}, time.Now()
		// This one was left before the clock was set back a day.
		if err := os.WriteFile(filepath.Join(p.folder, fmt.Sprint(began.Add(24*time.Hour).UnixNano(), "-1")), nil, 0o600); err != nil {
			t.Fatal(err)
		}
		went := make([]time.Duration, calls)
		var callers sync.WaitGroup
		for i := range calls {
			callers.Go(func() {
				if err := p.await(t.Context()); err != nil {
					t.Error(err)
				}
				went[i] = time.Since(began)
			})
		}
		callers.Wait()
		slices.Sort(went)
		for i := range calls {
			if i >= limit && went[i]-went[i-limit] < time.Minute || went[i] > time.Duration(i/limit)*time.Minute+10*time.Second {
				t.Fatalf("calls went at %v", went)
			}
		}
		if left := must(os.ReadDir(p.folder)); len(left) > limit {
			t.Errorf("%d tickets are left", len(left))
		}

		p.limit = 1
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
		defer cancel()
		if err := p.await(ctx); !strings.Contains(fmt.Sprint(err), "nothing was sent") || ctx.Err() != nil {
			t.Errorf("a wait past the deadline: %v", err)
		}
	})
}
