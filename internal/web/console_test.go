package web

import (
	"context"
	"html"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/campus"
	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/login"
	"github.com/mudroom/mudroom/internal/reconcile"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/testbrowser"
)

// fixture is the console of a simulated campus. Its users are ada (admin), otto
// (operator), gus (guest), lena (who manages the Library) and nemo (in no group).
type fixture struct {
	URL       string
	campus    *campus.Campus
	service   *service.Service
	directory *access.Directory
	console   *Console
	tokens    map[string]string
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func newFixture(t *testing.T) *fixture { return newFixtureOf(t, 100) }

// newFixtureOf lets each prepare change the campus before its service starts.
func newFixtureOf(t *testing.T, things int, prepare ...func(*campus.Campus)) *fixture {
	t.Helper()
	c, err := campus.Start(t.Context(), campus.Config{Dir: t.TempDir(), Things: things})
	must(t, err)
	t.Cleanup(c.Close)
	for _, change := range prepare {
		change(c)
	}
	s, err := service.Open(t.Context(), c.Service())
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	must(t, c.Settle(t.Context(), s))
	return consoleOf(t, s, c)
}

// consoleOf serves the console of a service, whose campus may be nil.
func consoleOf(t *testing.T, s *service.Service, c *campus.Campus) *fixture {
	t.Helper()
	ctx, stop := context.WithCancel(t.Context())
	f := &fixture{campus: c, service: s, tokens: map[string]string{}}
	var err error
	f.directory, err = access.Open(ctx, access.Options{Store: f.service.Store(), RecoveryToken: "the recovery token", RADIUSToken: "the token of RADIUS"})
	must(t, err)
	t.Cleanup(func() { stop(); f.directory.Close() })
	must(t, f.directory.GrantBuilding(ctx, "test", "library", "Library", true))
	for name, groups := range map[string][]string{"ada": {"admin"}, "otto": {"operator"}, "gus": {"guest"}, "lena": {"library"}, "nemo": {}} {
		must(t, f.directory.PutAccount(ctx, "test", access.Account{Name: name, Groups: groups}))
		_, f.tokens[name], err = f.directory.IssueToken(ctx, "test", name, "test", time.Time{})
		must(t, err)
	}

	f.console, err = New(Config{
		Gate: gate.New(f.service, f.directory), Demo: c != nil, Stopping: ctx.Done(), Log: logTo(t),
		Login: login.New(login.Config{Store: f.service.Store(), Directory: f.directory, Site: f.service.Site}),
	})
	must(t, err)
	server := httptest.NewServer(f.console)
	t.Cleanup(server.Close)
	f.URL = server.URL
	return f
}

func logTo(t *testing.T) *slog.Logger { return slog.New(slog.NewTextHandler(t.Output(), nil)) }

// answer is a response that has been read. Redirects are not followed.
type answer struct {
	status int
	header http.Header
	body   string
}

// send makes a request as a user, or as nobody for "". Headers are names, each followed by its value.
func (f *fixture) send(t *testing.T, user, method, path string, form url.Values, headers ...string) answer {
	t.Helper()
	r, err := http.NewRequestWithContext(t.Context(), method, f.URL+path, strings.NewReader(form.Encode()))
	must(t, err)
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if user != "" {
		r.Header.Set("Authorization", "Bearer "+f.tokens[user])
	}
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	response, err := http.DefaultTransport.RoundTrip(r)
	must(t, err)
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	must(t, err)
	return answer{response.StatusCode, response.Header, string(body)}
}

func (f *fixture) get(t *testing.T, user, path string) answer {
	t.Helper()
	return f.send(t, user, http.MethodGet, path, nil)
}

// post sends fields as names, each followed by its value.
func (f *fixture) post(t *testing.T, user, path string, fields ...string) answer {
	t.Helper()
	form := url.Values{}
	for i := 0; i < len(fields); i += 2 {
		form.Add(fields[i], fields[i+1])
	}
	return f.send(t, user, http.MethodPost, path, form)
}

// want checks the status, and that the page has each text, or lacks it if it starts with "!".
func (a answer) want(t *testing.T, status int, texts ...string) answer {
	t.Helper()
	page := html.UnescapeString(a.body)
	_, main, _ := strings.Cut(page, "<main")
	if a.status != status {
		t.Errorf("status %d, want %d: %.1500s", a.status, status, main)
	}
	for _, text := range texts {
		if text, unwanted := strings.CutPrefix(text, "!"); strings.Contains(page, text) == unwanted {
			t.Errorf("the page has %q: %t\n%.1500s", text, unwanted, main)
		}
	}
	return a
}

// step runs a subtest, in which the browser must have nothing to complain of.
func (f *fixture) step(t *testing.T, b *testbrowser.Browser, name string, run func(*testing.T)) {
	t.Run(name, func(t *testing.T) {
		b.TB = t
		run(t)
		b.WantCalm(f.URL)
	})
	b.TB = t
}

func (f *fixture) signIn(b *testbrowser.Browser, user string) {
	b.TB.Helper()
	b.Open(f.URL + signInPath)
	b.Fill("[name=token]", f.tokens[user])
	b.Follow("main button")
	b.See(".who", user)
}

// enforced returns the things of a building that are held to their files.
func (f *fixture) enforced(building string) []service.Device {
	return f.service.Search(service.DeviceQuery{Building: building, State: reconcile.Enforced}).Devices
}
