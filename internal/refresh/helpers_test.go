package refresh

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mudroom/mudroom/fetch"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testpki"
	"github.com/mudroom/mudroom/mudurl"
)

const (
	lampURL = "https://maker.example/mud/lamp.json"
	// validity is that of every file here, and pastValidity covers the jitter.
	validity     = 10 * time.Hour
	pastValidity = validity + validity/10
)

func parseURL(text string) mudurl.URL {
	u, err := mudurl.Parse(text)
	if err != nil {
		panic(err)
	}
	return u
}

// file is a MUD file that lets a thing reach some TCP ports.
type file struct {
	ports       []int
	date, peer  string
	unsupported bool
	padding     int
}

func ports(numbers ...int) file { return file{ports: numbers} }

func (f file) bytes() []byte {
	var aces []string
	for _, port := range f.ports {
		aces = append(aces, fmt.Sprintf(`{"name":"p%d","matches":{"ipv4":{"protocol":6,"destination-ipv4-network":%q},
			"tcp":{"destination-port":{"operator":"eq","port":%[1]d}}},"actions":{"forwarding":"accept"}}`, port, cmp.Or(f.peer, "192.0.2.0/24")))
	}
	return fmt.Appendf(nil, `{"ietf-mud:mud":{"mud-version":1,"mud-url":%q,"last-update":"%sT00:00:00Z","cache-validity":10,"is-supported":%v,
		"from-device-policy":{"access-lists":{"access-list":[{"name":"from"}]}}},
		"ietf-access-control-list:acls":{"acl":[{"name":"from","type":"ipv4-acl-type","aces":{"ace":[%s]}}]}}%s`,
		lampURL, cmp.Or(f.date, "2025-06-01"), !f.unsupported, strings.Join(aces, ","), strings.Repeat(" ", f.padding))
}

func (f file) hash() string { return hashOf(f.bytes()) }

func (f file) accept(u mudurl.URL) []fetch.Accept {
	return []fetch.Accept{{URL: u, SHA256: sha256.Sum256(f.bytes())}}
}

// rig is Files with a real store, and one HTTPS server on loopback for all hosts.
type rig struct {
	*Files
	t          testing.TB
	lamp       mudurl.URL
	ca, signer *testpki.Identity
	db         *store.Store
	fetch      fetch.Config
	site       site.Refresh
	clock      atomic.Int64
	stop       func()

	changes, endings atomic.Int32

	serving  sync.Mutex
	pages    map[string][]byte
	requests []string
}

func newRig(t testing.TB) *rig { return newRigOn(t, storetest.New(t)) }

func newRigOn(t testing.TB, db *store.Store) *rig {
	r := &rig{t: t, lamp: parseURL(lampURL), ca: testpki.NewCA(t, "CA"), db: db, pages: map[string][]byte{}}
	r.signer = r.ca.NewSigner("Maker")
	r.clock.Store(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano())
	server := httptest.NewUnstartedServer(r)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.TLS = &tls.Config{Certificates: []tls.Certificate{r.ca.NewServer("maker.example", "other.example", "*.victim.example", "*.group.example")}}
	server.StartTLS()
	t.Cleanup(server.Close)
	r.fetch = fetch.Config{
		Cache: t.TempDir(), Trust: []fetch.Trust{{Anchors: []*x509.Certificate{r.ca.Cert}}}, TLSCAs: []*x509.Certificate{r.ca.Cert}, Now: r.time,
		Lookup: func(context.Context, string) ([]netip.Addr, error) {
			return []netip.Addr{netip.MustParseAddr("192.0.2.1")}, nil
		},
		Dial: func(ctx context.Context, _ netip.AddrPort) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", server.Listener.Addr().String())
		},
	}
	r.restart()
	t.Cleanup(func() { r.stop() })
	return r
}

func (r *rig) time() time.Time { return time.Unix(0, r.clock.Load()) }

func (r *rig) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	u := "https://" + req.Host + req.URL.Path
	r.serving.Lock()
	page, ok := r.pages[u]
	if strings.HasSuffix(u, ".json") {
		r.requests = append(r.requests, u)
	}
	r.serving.Unlock()
	switch {
	case strings.Contains(u, "hang"):
		<-req.Context().Done()
	case ok:
		_, _ = w.Write(page)
	default:
		http.NotFound(w, req)
	}
}

// asked counts the requests for files whose URL holds part.
func (r *rig) asked(part string) int {
	r.serving.Lock()
	defer r.serving.Unlock()
	return len(slices.DeleteFunc(slices.Clone(r.requests), func(u string) bool { return !strings.Contains(u, part) }))
}

func (r *rig) publish(u string, f file, signer *testpki.Identity) {
	r.serving.Lock()
	defer r.serving.Unlock()
	r.pages[u] = f.bytes()
	if delete(r.pages, fetch.SignaturePath(u)); signer != nil {
		r.pages[fetch.SignaturePath(u)] = signer.Sign(f.bytes())
	}
}

func (r *rig) withdraw() {
	r.serving.Lock()
	defer r.serving.Unlock()
	clear(r.pages)
}

func (r *rig) newSettings() Settings {
	offline := r.fetch
	offline.Offline = true
	fetcher, err := fetch.New(r.fetch)
	r.must(err)
	local, err := fetch.New(offline)
	r.must(err)
	return Settings{Fetcher: fetcher, Local: local, Refresh: r.site}
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) restart() {
	if r.stop != nil {
		r.stop()
	}
	saved, err := r.db.Load(r.t.Context())
	r.must(err)
	files, err := New(Config{
		Store: r.db, Settings: r.newSettings(), Now: r.time,
		Changed: func(Model) { r.changes.Add(1) }, Unsupported: func(Model) { r.endings.Add(1) },
	}, saved)
	r.must(err)
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	unfollow := files.Follow()
	running.Go(func() { _ = r.db.Lead(ctx, func(term context.Context) error { files.Run(term); return nil }) })
	r.Files, r.stop = files, func() { cancel(); running.Wait(); unfollow() }
}

func (r *rig) reload() Model {
	r.Reload(r.newSettings())
	return r.pass(0)
}

func (r *rig) until(what string, done func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// pass moves the clock, waits until all that is due is done, and returns the lamp.
func (r *rig) pass(d time.Duration) Model {
	r.t.Helper()
	r.clock.Add(int64(d))
	r.bell.Ring()
	r.until("quiet", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, l := range r.lanes {
			if l.running > 0 {
				return false
			}
		}
		now := r.time()
		return r.due.Until(now) > 0 && r.wakings.Until(now) > 0 && (r.line.Len() == 0 || r.common.next(perMinute(r.settings.NewURLsPerMinute)).After(now))
	})
	m, _ := r.Get(r.lamp)
	return m
}

// offer publishes a file for the lamp, and lets it be fetched.
func (r *rig) offer(f file) Model { return r.offerBy(f, r.signer) }

func (r *rig) offerBy(f file, signer *testpki.Identity) Model {
	r.t.Helper()
	r.publish(lampURL, f, signer)
	r.Want(r.lamp, false)
	return r.pass(pastValidity)
}

func (r *rig) writeFile(dir, name string, data []byte) {
	r.must(os.MkdirAll(dir, 0o700))
	r.must(os.WriteFile(filepath.Join(dir, name), data, 0o600))
}

// expect checks the enforced file, and the reasons for which another waits.
func (r *rig) expect(m Model, enforced file, reasons ...string) {
	r.t.Helper()
	if (m.Enforced == nil) != (enforced.ports == nil) || m.Enforced != nil && m.Enforced.Hash != enforced.hash() {
		r.t.Fatalf("%+v is not what is enforced: %+v", enforced, m)
	}
	var got []string
	if m.Waiting != nil {
		for _, reason := range m.Waiting.Reasons {
			got = append(got, reason.Code)
		}
	}
	if !slices.Equal(got, reasons) || (m.Waiting == nil) != (reasons == nil) {
		r.t.Fatalf("waits for %q, want %q (failure %q)", got, reasons, m.Failure)
	}
}

// flush waits for the writes that are queued. An empty write would return at once.
func (r *rig) flush() {
	r.must(r.db.Write(r.t.Context(), "test", func(tx *store.Tx) error { tx.PutCursor("test", 1); return nil }))
}

func (r *rig) expectEvents(kind store.Kind, want int) []store.Event {
	r.t.Helper()
	r.flush()
	events, err := r.db.Events(r.t.Context(), store.Query{Kinds: []store.Kind{kind}})
	r.must(err)
	if len(events) != want {
		r.t.Fatalf("want %d of %s, got %+v", want, kind, events)
	}
	return events
}

func (r *rig) rule(decision func(context.Context, Ruling) (Model, error), hash string) Model {
	r.t.Helper()
	m, err := decision(r.t.Context(), Ruling{Actor: "ann", URL: r.lamp, Hash: hash})
	r.must(err)
	return m
}
