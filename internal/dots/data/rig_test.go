package data_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/data"
	"github.com/mudroom/mudroom/internal/dots/dispatch"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/dots/telemetry"
	"github.com/mudroom/mudroom/internal/dots/transport/transporttest"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
	"github.com/mudroom/mudroom/resolve"
)

const (
	top    = "/restconf/data/ietf-dots-data-channel:dots-data"
	client = "/dots-client=c1"
)

// device is a blocker that keeps its orders in memory. Rule i has matched i+1 packets of 100 bytes.
type device struct {
	able   blocker.Abilities
	mu     sync.Mutex
	orders []blocker.Order
}

func (d *device) Abilities() blocker.Abilities    { return d.able }
func (d *device) Check(order blocker.Order) error { return d.able.Check(order) }
func (d *device) Close() error                    { return nil }

func (d *device) Apply(_ context.Context, orders []blocker.Order) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.orders = slices.Clone(orders)
	return nil
}

func (d *device) held() []blocker.Order {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.orders
}

func (d *device) Inspect(context.Context) (blocker.Reading, error) {
	reading := blocker.Reading{Traffic: map[string]blocker.Traffic{}}
	for _, order := range d.held() {
		var traffic blocker.Traffic
		for i := range uint64(len(order.Rules)) {
			traffic.Rules = append(traffic.Rules, blocker.Count{Matched: blocker.Volume{Packets: i + 1, Bytes: 100 * (i + 1)}})
		}
		reading.Traffic[order.ID] = traffic
	}
	return reading, nil
}

// rig is one node. Its customers soc and rival have the blocker full, and the
// same prefixes as the others: plain, whose blocker only drops by address; bare,
// which has none; the gateway; and slow, which may send one request a second.
type rig struct {
	tb       testing.TB
	pki      *transporttest.PKI
	url      string
	registry *dots.Registry
	full     *device
	// minutes is how far the clock has been moved on. Otherwise it stands still.
	minutes atomic.Int64
}

func settings() *site.DOTS {
	var prefixes []netip.Prefix
	for _, text := range []string{"1.1.2.0/24", "198.51.100.0/24", "2001:db8::/32"} {
		prefixes = append(prefixes, netip.MustParsePrefix(text))
	}
	customer := func(name string, rate int, blockers ...string) site.Customer {
		return site.Customer{
			Name: name, CommonName: name, Prefixes: prefixes, FQDNs: []string{"www.campus.example"}, URIs: []string{"https://www.campus.example/"},
			RequestBlockers: blockers, ACLBlockers: blockers,
			DOTSLimits: site.DOTSLimits{MaxMitigations: 10, MaxACLs: 20, MaxAliases: 3, MaxClients: 3, RequestsPerSecond: rate},
		}
	}
	const fast = 100_000
	return &site.DOTS{Gateways: []string{"gateway"}, Customers: []site.Customer{
		customer("soc", fast, "full"), customer("rival", fast, "full"), customer("plain", fast, "plain"),
		customer("bare", fast), customer("gateway", fast), customer("slow", 1),
	}}
}

func start(tb testing.TB) *rig { return startOn(tb, storetest.New(tb)) }

func startOn(tb testing.TB, facts *store.Store) *rig {
	tb.Helper()
	kinds := []blocker.Kind{blocker.ACL, blocker.Request}
	r := &rig{tb: tb, pki: transporttest.NewPKI(tb), full: &device{
		able: blocker.Abilities{Kinds: kinds, Actions: []filter.Action{filter.Drop, filter.Accept, filter.Limit}, Fields: filter.AllFields, Counts: true},
	}}
	plain := &device{able: blocker.Abilities{Kinds: kinds, Actions: []filter.Action{filter.Drop}, Fields: filter.Source | filter.Destination}}
	now := func() time.Time { return time.Date(2030, 1, 1, 0, int(r.minutes.Load()), 0, 0, time.UTC) }
	log := slog.New(slog.DiscardHandler)
	var err error
	r.registry, err = dots.Open(tb.Context(), dots.Config{
		Store: facts, Settings: settings(), Now: now,
		Dispatcher: dispatch.New(dispatch.Config{
			Devices: []dispatch.Device{{Name: "full", Blocker: r.full}, {Name: "plain", Blocker: plain}}, Interval: 100 * time.Millisecond, Now: now,
		}),
		Lookup: func(context.Context, []string) map[string]resolve.Answer {
			return map[string]resolve.Answer{"www.campus.example": {Addresses: []netip.Addr{netip.MustParseAddr("198.51.100.80")}}}
		},
	})
	must(tb, err)
	tb.Cleanup(r.registry.Close)
	reports, err := telemetry.Open(tb.Context(), telemetry.Config{Store: facts, Registry: r.registry, Now: now})
	must(tb, err)
	tb.Cleanup(reports.Close)
	var leading sync.WaitGroup
	leading.Go(func() { _ = facts.Lead(tb.Context(), r.registry.Lead) })
	tb.Cleanup(leading.Wait)

	handler, err := data.New(data.Config{Registry: r.registry, Telemetry: reports, Log: log, Now: now})
	must(tb, err)
	server := httptest.NewUnstartedServer(handler)
	server.Config.ErrorLog = slog.NewLogLogger(log.Handler(), slog.LevelError)
	server.TLS = &tls.Config{Certificates: []tls.Certificate{r.pki.CA.NewServer("127.0.0.1")}, ClientAuth: tls.VerifyClientCertIfGiven, ClientCAs: r.roots()}
	server.StartTLS()
	tb.Cleanup(server.Close)
	r.url = server.URL
	return r
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func (r *rig) roots() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(r.pki.CA.Cert)
	return pool
}

func (r *rig) awaitOrders(n int) []blocker.Order {
	r.tb.Helper()
	testenv.Await(r.tb, fmt.Sprint(n, " orders in the blocker"), func() bool { return len(r.full.held()) == n })
	return r.full.held()
}

// caller is the holder of a certificate.
type caller struct {
	*rig
	http *http.Client
}

// as returns a caller with a common name, or for "" with no certificate.
func (r *rig) as(name string) caller {
	config := &tls.Config{RootCAs: r.roots()}
	if name != "" {
		id := r.pki.CA.NewSigner(name)
		config.Certificates = []tls.Certificate{{Certificate: [][]byte{id.Cert.Raw}, PrivateKey: id.Key}}
	}
	return caller{r, &http.Client{Transport: &http.Transport{TLSClientConfig: config}, Timeout: time.Minute}}
}

// registered returns a caller that has the client c1.
func (r *rig) registered(name string) caller {
	r.tb.Helper()
	c := r.as(name)
	c.want("POST  "+registration("c1"), 201)
	return c
}

type answer struct {
	status int
	header http.Header
	body   string
}

// call takes "METHOD PATH BODY", with a path below dots-data.
func (c caller) call(line string) answer {
	c.tb.Helper()
	words := append(strings.SplitN(line, " ", 3), "", "")
	request, err := http.NewRequestWithContext(c.tb.Context(), words[0], c.url+top+words[1], strings.NewReader(words[2]))
	must(c.tb, err)
	request.Header.Set("Content-Type", "application/yang-data+json")
	response, err := c.http.Do(request)
	must(c.tb, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(c.tb, err)
	return answer{response.StatusCode, response.Header, string(body)}
}

// want checks the status, and that the body holds each part, or lacks one that starts with "!".
func (c caller) want(line string, status int, parts ...string) answer {
	c.tb.Helper()
	got := c.call(line)
	if got.status != status {
		c.tb.Errorf("%.400s\nis answered with %d, want %d: %.600s", line, got.status, status, got.body)
		return got
	}
	for _, part := range parts {
		if text, absent := strings.CutPrefix(part, "!"); strings.Contains(got.body, text) == absent {
			c.tb.Errorf("%.400s\nwant %s in %s", line, part, got.body)
		}
	}
	return got
}

// refused is want for a request that must change nothing.
func (c caller) refused(line string, status int, parts ...string) {
	c.tb.Helper()
	before := c.call("GET ?content=config").body
	c.want(line, status, parts...)
	if after := c.call("GET ?content=config").body; after != before {
		c.tb.Errorf("%.400s\nchanged %s into %s", line, before, after)
	}
}

func registration(cuid string) string {
	return `{"ietf-dots-data-channel:dots-client":[{"cuid":"` + cuid + `"}]}`
}

func aliases(entries ...string) string {
	return `{"ietf-dots-data-channel:aliases":{"alias":[` + strings.Join(entries, ",") + `]}}`
}

func acls(entries ...string) string {
	return `{"ietf-dots-data-channel:acls":{"acl":[` + strings.Join(entries, ",") + `]}}`
}

// acl takes further members, each followed by a comma.
func acl(name, members string, aces ...string) string {
	return fmt.Sprintf(`{"name":%q,%s"aces":{"ace":[%s]}}`, name, members, strings.Join(aces, ","))
}

func ace(name, matches, actions string) string {
	return fmt.Sprintf(`{"name":%q,"matches":{%s},"actions":{%s}}`, name, matches, actions)
}

const (
	drop      = `"forwarding":"drop"`
	accept    = `"forwarding":"accept"`
	immediate = `"activation-type":"immediate",`
	toCampus  = `"ipv4":{"destination-ipv4-network":"198.51.100.0/24"}`
	webAlias  = `{"name":"web","target-prefix":["198.51.100.80/32"]}`
	mapping   = `{"vendor":[{"vendor-id":32473,"last-updated":"7","attack-mapping":[{"attack-id":1,"attack-description":"flood"}]}]}`
)
