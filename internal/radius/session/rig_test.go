package session_test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"layeh.com/radius"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/radius/coa"
	"github.com/mudroom/mudroom/internal/radius/grant"
	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/radius/pause"
	"github.com/mudroom/mudroom/internal/radius/session"
	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/rush"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/watch"
	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/resolve"
)

const (
	secret                                 = "a shared secret"
	lampURL                                = "https://lights.example/lamp.json"
	start, stop, interim, accountingOn     = 1, 2, 3, 7
	acknowledge, keepSilent, noSuchSession = 0, 1, 503
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func mac(n int) acl.MAC { return acl.MAC{2, 0, 0, byte(n >> 16), byte(n >> 8), byte(n)} }

func grantOf(policy, version string) *grant.Grant {
	return &grant.Grant{ID: policy + version, Policy: policy, Attributes: radius.Attributes{packet.Text(packet.FilterID, policy+version)}}
}

func id(text string) *radius.AVP    { return packet.Text(packet.AcctSessionID, text) }
func delay(secs uint32) *radius.AVP { return packet.Number(packet.AcctDelayTime, secs) }
func named(name string) *radius.AVP { return packet.Text(packet.NASIdentifier, name) }

func address(text string) *radius.AVP {
	addr := netip.MustParseAddr(text)
	if addr.Is6() {
		return packet.Text(packet.FramedIPv6Address, string(addr.AsSlice()))
	}
	return packet.Text(packet.FramedIPAddress, string(addr.AsSlice()))
}

type noFiles struct{}

func (noFiles) Get(mudurl.URL) (refresh.Model, bool) { return refresh.Model{}, true }
func (noFiles) Want(mudurl.URL, bool) refresh.Model  { return refresh.Model{} }
func (noFiles) Release(mudurl.URL)                   {}

// rig is a Table with a real store and real things, and a stand-in for the grants.
type rig struct {
	*session.Table
	t      testing.TB
	dir    string
	from   netip.Addr
	store  *store.Store
	things *identity.Registry
	dial   coa.Dial
	pauses *pause.Watch
	rush   rush.Gauge
	stop   func()
	// skew is by how much the clock was set forward.
	skew atomic.Int64

	mu                sync.Mutex
	grants, certified map[acl.MAC]*grant.Grant
	// answer is what the stand-in switch does: acknowledge, keepSilent or an Error-Cause.
	answer   uint32
	requests []request
}

type request struct {
	*radius.Packet
	to netip.AddrPort
	at time.Time
}

func newRig(t testing.TB, clientKeys string, dial func(*rig) coa.Dial) *rig {
	return openRig(t, storetest.New(t), clientKeys, dial)
}

func openRig(t testing.TB, db *store.Store, clientKeys string, dial func(*rig) coa.Dial) *rig {
	r := &rig{
		t: t, dir: t.TempDir(), from: netip.MustParseAddr("127.0.0.1"), store: db, stop: func() {},
		grants: map[acl.MAC]*grant.Grant{}, certified: map[acl.MAC]*grant.Grant{},
	}
	r.dial = dial(r)
	r.things = identity.New(identity.Config{
		Store: r.store, Site: &site.Site{}, Files: noFiles{}, Now: time.Now, Changed: func(map[acl.MAC]*store.Device) {},
		Answer: func(string) resolve.Answer { return resolve.Answer{} },
	}, nil)
	t.Cleanup(func() { r.stop() })
	r.restart(clientKeys)
	return r
}

// simulate runs a test on a clock that leaps, against a stand-in switch.
func simulate(t *testing.T, clientKeys string, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) { test(newRig(t, clientKeys, func(r *rig) coa.Dial { return r.standIn })) })
}

func (r *rig) site(clientKeys string) *site.Site {
	for name, text := range map[string]string{
		"secret": secret + "\n",
		"site.yaml": "switches: {Lib-1: {format: ios, address: '127.0.0.1:22'}}\n" +
			"radius: {silence: 1h, listen: 127.0.0.1, clients: [{network: 127.0.0.0/24, secret-file: secret, " + clientKeys + "}]}",
	} {
		r.check(os.WriteFile(filepath.Join(r.dir, name), []byte(text), 0o600))
	}
	return must(site.Load(filepath.Join(r.dir, "site.yaml")))
}

func (r *rig) restart(clientKeys string) {
	r.stop()
	table := must(session.Open(r.t.Context(), session.Config{
		Store: r.store, Site: r.site(clientKeys), Grants: r, Things: r.things, Now: r.clock, Dial: r.dial, Pauses: r.pauses, Rush: &r.rush,
	}))
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { table.Run(ctx) })
	r.Table, r.stop = table, func() {
		cancel()
		running.Wait()
	}
}

func (r *rig) clock() time.Time { return time.Now().Round(0).Add(time.Duration(r.skew.Load())) }

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) equal(got, want any) {
	r.t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		r.t.Errorf("got %v, want %v", got, want)
	}
}

func (r *rig) For(mac acl.MAC, _ *site.RadiusClient) *grant.Grant {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.grants[mac]
}

func (r *rig) ForCertified(mac acl.MAC, _ *site.RadiusClient) *grant.Grant {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.certified[mac]
}

func (r *rig) set(n int, g *grant.Grant, urgent bool) {
	r.mu.Lock()
	r.grants[mac(n)] = g
	r.mu.Unlock()
	r.GrantsChanged([]acl.MAC{mac(n)}, urgent)
}

func (r *rig) addThing(n int) {
	r.check(r.things.Observe(watch.Observation{MAC: mac(n), Source: watch.DHCP, URL: must(mudurl.Parse(lampURL))}))
	r.set(n, grantOf("lamp", "1"), false)
}

func about(n int, more ...*radius.AVP) *radius.Packet {
	return &radius.Packet{Attributes: append(radius.Attributes{packet.Text(packet.CallingStationID, mac(n).String())}, more...)}
}

func (r *rig) admit(n int, more ...*radius.AVP) {
	r.Granted(r.from, nil, about(n, more...), mac(n), r.For(mac(n), nil))
}

func (r *rig) account(n int, status uint32, more ...*radius.AVP) {
	r.t.Helper()
	r.check(r.Account(r.from, nil, about(n, append(more, packet.Number(packet.AcctStatusType, status))...)))
}

// join gives a new thing a session that has started.
func (r *rig) join(n int, more ...*radius.AVP) {
	r.addThing(n)
	r.admit(n, more...)
	r.account(n, start, append(more, id(fmt.Sprint("s", n)))...)
}

func (r *rig) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (r *rig) session(n int) session.Session {
	r.t.Helper()
	all := r.Of(mac(n))
	if len(all) != 1 {
		r.t.Fatalf("thing %d has the sessions %+v, want one", n, all)
	}
	return all[0]
}

func (r *rig) addresses(n int) (all []netip.Addr) {
	for _, a := range r.things.Get(mac(n)).Addresses {
		all = append(all, a.Addr)
	}
	return all
}

func (r *rig) events() (kinds []store.Kind) {
	r.pass(time.Second)
	for _, e := range must(r.store.Events(r.t.Context(), store.Query{})) {
		kinds = append(kinds, e.Kind)
	}
	return kinds
}

func (r *rig) answerWith(answer uint32) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answer = answer
}

func (r *rig) standIn(_ netip.Addr, to netip.AddrPort) (net.Conn, error) {
	ours, theirs := net.Pipe()
	go func() {
		for buffer := make([]byte, packet.MaxSize); ; {
			size, err := theirs.Read(buffer)
			if err != nil {
				return
			}
			p := must(packet.Parse(buffer[:size]))
			r.mu.Lock()
			answer := r.answer
			r.requests = append(r.requests, request{p, to, time.Now()})
			r.mu.Unlock()
			code, cause := p.Code+1, radius.Attributes{}
			if answer != acknowledge {
				code, cause = p.Code+2, radius.Attributes{packet.Number(packet.ErrorCause, answer)}
			}
			if answer != keepSilent {
				_, _ = theirs.Write(must(packet.NewSecret(secret).Answer(nil, code, p, cause)))
			}
		}
	}()
	return ours, nil
}

// received returns the requests since the last call.
func (r *rig) received() []request {
	r.mu.Lock()
	defer r.mu.Unlock()
	all := r.requests
	r.requests = nil
	return all
}

// wantSent takes for each request its Filter-Id, its Cisco command or "disconnect".
func (r *rig) wantSent(want ...string) {
	r.t.Helper()
	var got []string
	for _, p := range r.received() {
		command, _ := packet.CiscoValue(p.Attributes, "subscriber:command")
		if p.Code == radius.CodeDisconnectRequest {
			command = []byte("disconnect")
		}
		got = append(got, string(command)+string(p.Get(packet.FilterID)))
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("sent %q, want %q", got, want)
	}
}
