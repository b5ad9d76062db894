package callhome

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/callhome/providertest"
	"github.com/mudroom/mudroom/internal/dots/dispatch"
	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/transport/transporttest"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

const mitigate = "mitigate/cuid=provider/mid="

// rig is a node with one provider. A test may change its fields before start.
type rig struct {
	t        *testing.T
	pki      *transporttest.PKI
	provider site.CallHome
	locator  LocatorConfig
	config   Config
	blocker  blocker.Blocker

	home *Home
	// ahead is how far the clock of home is set forward, and looks how often it was read.
	ahead, looks atomic.Int64
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, pki: transporttest.NewPKI(t), blocker: &dotstest.Blocker{}}
	files := r.pki.Files("mudroom.campus.example")
	r.provider = site.CallHome{
		Name: "provider", TLS: site.DialTLS{Cert: files.Cert, Key: files.Key, CA: files.CAs}, Blockers: []string{"only"},
		DOTSLimits: site.DOTSLimits{MaxMitigations: 10, MaxClients: 2, RequestsPerSecond: 100_000},
	}
	r.locator = LocatorConfig{Things: thingsAt("2001:db8:123::1"), Site: campus, Table: func(context.Context, bool, func(Flow)) error { return nil }}
	r.config.Now = func() time.Time {
		r.looks.Add(1)
		return time.Now().Add(time.Duration(r.ahead.Load()))
	}
	r.config.Lookup = func(context.Context, string) ([]netip.Addr, error) { return nil, errors.New("no such name") }
	return r
}

// listen returns a provider with a certificate for a name. The first is the site file's.
func (r *rig) listen(address, name string) *providertest.Provider {
	p, err := providertest.Listen(r.t, address, transport.ListenConfig{Credentials: r.pki.Credentials(name, name)})
	if err != nil {
		r.t.Fatal(err)
	}
	if r.provider.Address == "" {
		r.provider.Address, r.provider.TLS.ServerName = p.Addr().String(), name
	}
	return p
}

// start leads until the test ends.
func (r *rig) start() *dots.Registry {
	locator := NewLocator(r.locator)
	registry, err := dots.Open(r.t.Context(), dots.Config{
		Store: storetest.New(r.t), Settings: &site.DOTS{CallHome: []site.CallHome{r.provider}}, Locate: locator.Locate, Follow: locator.Follow,
		Dispatcher: dispatch.New(dispatch.Config{Devices: []dispatch.Device{{Name: "only", Blocker: r.blocker}}}),
	})
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(registry.Close)
	r.config.Registry, r.config.Signal = registry, signal.New(signal.Config{Registry: registry})
	r.home = New(r.config)
	r.reload(r.provider)
	var leading sync.WaitGroup
	r.t.Cleanup(leading.Wait)
	for _, lead := range []func(context.Context) error{registry.Lead, r.home.Lead} {
		leading.Go(func() {
			if err := lead(r.t.Context()); err != nil && r.t.Context().Err() == nil {
				r.t.Error(err)
			}
		})
	}
	return registry
}

func (r *rig) reload(providers ...site.CallHome) {
	commit, err := r.home.Prepare(providers)
	if err != nil {
		r.t.Fatal(err)
	}
	commit()
}

func awaitStatus(t *testing.T, c *dotstest.Client, want wire.Status) (answer dotstest.Answer) {
	t.Helper()
	testenv.Await(t, "the status "+want.String(), func() bool {
		answer = c.Want("2.05", codes.GET, mitigate+"1", "")
		return answer.Scopes()[0].Status == want
	})
	return answer
}

func attackByTheThing() string {
	return providertest.Attack(netip.MustParseAddrPort("[2001:db8:123::1]:0"), netip.MustParseAddr("2001:db8:c000::9"))
}

func TestTheCorpus(t *testing.T) {
	for _, over := range []string{"dtls", "tls"} {
		r := newRig(t)
		provider := r.listen("127.0.0.1:0", "provider.example")
		if r.provider.Transport = over; over == "tls" {
			r.provider.Prefixes = dotstest.Settings().Customers[0].Prefixes
		}
		r.start()
		c := provider.Accept()
		for _, row := range testenv.Expected(t, "dots") {
			if row["channel"] != "call-home" {
				continue
			}
			body, err := os.ReadFile(testenv.Corpus(t, "dots", row["file"]))
			if err != nil {
				t.Fatal(err)
			}
			c.Want(row["expected status"], codes.PUT, strings.TrimPrefix(row["method and path"], "PUT "), string(body))
		}
		awaitStatus(t, c, wire.Mitigating)
		orders := r.blocker.(*dotstest.Blocker).Orders()
		if match := orders[0].Rules[0].Match; len(orders) != 1 || fmt.Sprint(match.Sources, match.Destinations) != "[2001:db8:123::1/128] [2001:db8:c000::/128]" {
			t.Errorf("over %s the orders are %+v", over, orders)
		}
	}
}

func TestApproval(t *testing.T) {
	r := newRig(t)
	provider := r.listen("127.0.0.1:0", "provider.example")
	r.provider.Approval = true
	registry, c := r.start(), provider.Accept()
	c.Want("2.01", codes.PUT, mitigate+"1", attackByTheThing())
	awaitStatus(t, c, wire.InProgress)
	waiting := registry.MitigationsOf(r.locator.Things.(things)[0].MAC, nil)
	if len(waiting) != 1 || !waiting[0].Waiting || len(r.blocker.(*dotstest.Blocker).Orders()) > 0 {
		t.Fatalf("the thing has %+v", waiting)
	}
	if err := registry.Approve(t.Context(), "admin", waiting[0].ID); err != nil {
		t.Fatal(err)
	}
	awaitStatus(t, c, wire.Mitigating)
	if err := registry.Revoke(t.Context(), "admin", waiting[0].ID, "it is a backup"); err != nil {
		t.Fatal(err)
	}
	if answer := awaitStatus(t, c, wire.ServerWithdrawn); !strings.Contains(answer.JSON(), "legitimate-traffic") || strings.Contains(answer.JSON(), "backup") {
		t.Errorf("a rejection is told as %v", answer)
	}
}

func TestRedialAndReload(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	provider := r.listen("127.0.0.1:0", "provider.example")
	r.start()
	c := provider.Accept()
	c.Want("2.01", codes.PUT, mitigate+"1", attackByTheThing())
	c.Close()
	c = provider.Accept()
	awaitStatus(t, c, wire.Mitigating)
	before := r.home.Providers()[0]
	if before.Peer != provider.Addr().String() || before.Error != "" {
		t.Errorf("the provider is %+v", before)
	}

	broken := r.provider
	broken.TLS.Key = filepath.Join(t.TempDir(), "absent.key")
	if _, err := r.home.Prepare([]site.CallHome{broken}); err == nil || !strings.Contains(err.Error(), `"provider"`) {
		t.Errorf("with no key: %v", err)
	}
	r.provider.Approval = true
	r.reload(r.provider)
	c.Want("2.05", codes.GET, "config", "")
	if after := r.home.Providers()[0]; after != before {
		t.Errorf("a reload has made %+v of %+v", after, before)
	}

	moved := r.listen("127.0.0.1:0", "provider.example")
	r.provider.Address = moved.Addr().String()
	r.reload(r.provider)
	testenv.Await(t, "the end of the old connection", c.Closed)
	c = moved.Accept()
	r.reload()
	testenv.Await(t, "the end of a former provider's connection", c.Closed)
}

func TestAProviderMustProveItsName(t *testing.T) {
	r := newRig(t)
	r.listen("127.0.0.1:0", "other.example")
	r.provider.Transport, r.provider.TLS.ServerName = "tls", "provider.example"
	r.start()
	testenv.Await(t, "a failure", func() bool { return r.home.Providers()[0].Error != "" })
	if p := r.home.Providers()[0]; p.Peer != "" || !strings.Contains(p.Error, "provider.example") {
		t.Errorf("the provider is %+v", p)
	}
}

func TestAPreSharedKey(t *testing.T) {
	r := newRig(t)
	provider, err := providertest.Listen(t, "127.0.0.1:0", transport.ListenConfig{
		PSK: func(identity string) []byte { return map[string][]byte{"campus": []byte(dotstest.PSK)}[identity] },
	})
	key := filepath.Join(t.TempDir(), "key")
	if err = errors.Join(err, os.WriteFile(key, []byte(dotstest.PSK+"\r\n"), 0o600)); err != nil {
		t.Fatal(err)
	}
	r.provider.Address, r.provider.TLS = provider.Addr().String(), site.DialTLS{PSKIdentity: "campus", PSKFile: key}
	r.start()
	provider.Accept().Want("2.01", codes.PUT, mitigate+"1", attackByTheThing())
}
