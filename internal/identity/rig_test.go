package identity_test

import (
	"context"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/inventory"
	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/watch"
	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/resolve"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func url(path string) mudurl.URL { return must(mudurl.Parse("https://maker.example/" + path)) }
func mac(n int) acl.MAC          { return acl.MAC{2, 0, 0, 0, byte(n >> 8), byte(n)} }
func ruling(n int) identity.Ruling {
	return identity.Ruling{Actor: "noc", MAC: mac(n)}
}

type files struct{ enforced sync.Map }

func (f *files) Get(u mudurl.URL) (m refresh.Model, ok bool) {
	if v, ok := f.enforced.Load(u); ok {
		m.Enforced, _ = v.(*refresh.Version)
	}
	return m, true
}
func (*files) Want(mudurl.URL, bool) refresh.Model { return refresh.Model{} }
func (*files) Release(mudurl.URL)                  {}

type rig struct {
	*identity.Registry
	t     *testing.T
	dir   string
	store *store.Store
	files files
	// elapsed has passed, and the clock was set forward by skew.
	elapsed, skew atomic.Int64
	// hubMoves is added to the address of every name.
	hubMoves atomic.Int32
	stop     func()
	// bound follows Changed, as an enforcer would.
	bound map[acl.MAC]*store.Device
}

func newRig(t *testing.T, siteKeys, rows string) *rig {
	return openRig(t, store.Config{Dir: t.TempDir()}, siteKeys, rows)
}

func openRig(t *testing.T, config store.Config, siteKeys, rows string) *rig {
	r := &rig{t: t, dir: t.TempDir(), stop: func() {}}
	r.store = must(store.Open(t.Context(), config))
	t.Cleanup(func() {
		r.stop()
		r.store.Close()
	})
	r.restart(siteKeys, rows)
	return r
}

func (r *rig) now() time.Time {
	return time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(r.elapsed.Load()))
}

func (r *rig) clock() time.Time { return r.now().Add(time.Duration(r.skew.Load())) }

func (r *rig) pass(d time.Duration) {
	r.elapsed.Add(int64(d))
	r.Expire()
}

func (r *rig) writeSite(siteKeys, rows string) *site.Site {
	for name, text := range map[string]string{
		"things.csv": "mac,mud_url,ip,source\n" + rows,
		"site.yaml": "local-networks: [10.0.0.0/16]\nthing-networks: [10.0.4.0/24, '2001:db8:4::/64']\ngateways: [10.0.4.1]\n" +
			"controllers: {'https://c.example/c': [hub.example]}\ninventory: things.csv\n" + siteKeys,
	} {
		r.check(os.WriteFile(filepath.Join(r.dir, name), []byte(text), 0o600))
	}
	return must(site.Load(filepath.Join(r.dir, "site.yaml")))
}

func (r *rig) reload(siteKeys, rows string) {
	s := r.writeSite(siteKeys, rows)
	r.Reload(s, must(inventory.Read(s.Inventory, s.Assign...)))
}

func (r *rig) restart(siteKeys, rows string) {
	r.stop()
	s := r.writeSite(siteKeys, rows)
	r.bound = map[acl.MAC]*store.Device{}
	r.Registry = identity.New(identity.Config{
		Store: r.store, Site: s, Files: &r.files, Now: r.clock, Steady: r.now, Changed: r.changed,
		Answer: func(string) resolve.Answer {
			return resolve.Answer{Addresses: []netip.Addr{netip.AddrFrom4([4]byte{10, 0, 4, 2 + byte(r.hubMoves.Load())})}}
		},
	}, must(r.store.Load(r.t.Context())).Devices)
	r.Reload(s, must(inventory.Read(s.Inventory, s.Assign...)))
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	r.stop = func() {
		cancel()
		running.Wait()
	}
}

// changed fails the test if any one change leaves an address with two things.
func (r *rig) changed(devices map[acl.MAC]*store.Device) {
	for mac, d := range devices {
		if r.bound[mac] = d; d == nil {
			delete(r.bound, mac)
		}
	}
	seen := map[netip.Addr]bool{}
	for _, d := range r.bound {
		for _, a := range d.Addresses {
			if seen[a.Addr] {
				r.t.Errorf("two things have %s", a.Addr)
			}
			seen[a.Addr] = true
		}
	}
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) publish(path string, v *refresh.Version) {
	r.files.enforced.Store(url(path), v)
	r.FileChanged(url(path))
}

func (r *rig) announce(n int, path string) {
	r.t.Helper()
	r.check(r.Observe(watch.Observation{MAC: mac(n), Source: watch.DHCP, URL: url(path)}))
}

func (r *rig) lease(n int, addr string, seesRenewals bool) error {
	return r.Observe(watch.Observation{
		MAC: mac(n), Source: watch.DHCP, Trusted: true, SeesRenewals: seesRenewals,
		Gained: []watch.Address{{Addr: netip.MustParseAddr(addr), Expires: r.clock().Add(time.Hour)}},
	})
}

func (r *rig) claim(n int, addr string) error {
	return r.Observe(watch.Observation{MAC: mac(n), Source: watch.ARP, Gained: []watch.Address{{Addr: netip.MustParseAddr(addr)}}})
}

func (r *rig) wantAddresses(n int, want ...string) {
	r.t.Helper()
	var got []string
	for _, a := range r.Get(mac(n)).Addresses {
		got = append(got, a.Addr.String())
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("thing %d has %v, want %v", n, got, want)
	}
}

// wantURLs takes the paths of a thing's URL, the one that waits and the one that is kept.
func (r *rig) wantURLs(n int, paths ...string) {
	r.t.Helper()
	var want [3]mudurl.URL
	for i, path := range paths {
		if path != "" {
			want[i] = url(path)
		}
	}
	if d := r.Get(mac(n)); want != [3]mudurl.URL{d.URL, d.Waiting.URL, d.Kept} {
		r.t.Errorf("thing %d has %q, waits for %q and keeps %q; want %q", n, d.URL, d.Waiting.URL, d.Kept, paths)
	}
}
