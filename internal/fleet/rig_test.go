package fleet_test

import (
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/api/apitest"
	"github.com/mudroom/mudroom/internal/fleet"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/switchsim"
	"github.com/mudroom/mudroom/internal/switchsim/remote"
	"github.com/mudroom/mudroom/internal/testenv"
	"github.com/mudroom/mudroom/mudurl"
)

const (
	lampURL   = "https://lights.example/lamp.json"
	cameraURL = "https://eyes.example/camera.json"
	// The clock starts on a Monday at noon.
	window = `windows: ["Mon 00:00-13:00"], time-zone: UTC`
)

// TestMain runs more tests at once than there are cores, since they mostly wait.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	m.Run()
}

// rig is a real service and stand-in switches s0, s1, ... Thing n is on port 1
// of switch n: a camera on the last, and a lamp on the others. Lamps talk to
// their maker's things.
type rig struct {
	*apitest.Rig
	t        *testing.T
	switches []*remote.Server
	// extra holds more keys for each switch.
	extra map[int]string
	skew  atomic.Int64
}

func newRig(t *testing.T, switches int, push string) *rig {
	t.Parallel()
	r := &rig{Rig: apitest.New(t), t: t, extra: map[int]string{}}
	began := time.Now()
	r.Now = func() time.Time {
		return time.Date(2027, 1, 4, 12, 0, 0, 0, time.UTC).Add(time.Since(began) + time.Duration(r.skew.Load()))
	}
	for range switches {
		r.switches = append(r.switches, remote.Start(t, "ios", remote.Options{}))
	}
	r.writeSite(push, "")
	r.writeInventory(func(int) bool { return true })
	r.WriteModel(cameraURL, 443, 554)
	r.Write("mirror/lights.example/lamp.json", `{
		"ietf-mud:mud": {"mud-version": 1, "mud-url": "`+lampURL+`", "last-update": "2026-01-01T00:00:00Z", "is-supported": true,
			"from-device-policy": {"access-lists": {"access-list": [{"name": "out"}]}}},
		"ietf-access-control-list:acls": {"acl": [{"name": "out", "type": "ipv4-acl-type", "aces": {"ace": [
			{"name": "kin", "matches": {"ietf-mud:mud": {"same-manufacturer": [null]}, "ipv4": {"protocol": 6}}, "actions": {"forwarding": "accept"}}]}}]}}`)
	return r
}

func (r *rig) writeSite(push, more string) {
	text := "inventory: devices.csv\npush: {" + push + "}\n" + more + "\nswitches:\n"
	for n, s := range r.switches {
		l := s.Login()
		text += fmt.Sprintf("  s%d: {format: ios, address: %q, user: %q, password-file: %q, known-hosts: %q, %s}\n", n, l.Address, l.User, l.PasswordFile, l.KnownHosts, r.extra[n])
	}
	r.WriteSite(text)
}

func (r *rig) writeInventory(lists func(n int) bool) {
	text := "mac,mud_url,ip,switch,port,vlan\n"
	for n := range r.switches {
		url := lampURL
		if n == len(r.switches)-1 {
			url = cameraURL
		}
		if lists(n) {
			text += fmt.Sprintf("%s,%s,%s,s%d,Gi1/0/1,10\n", mac(n), url, address(n), n)
		}
	}
	r.Write("devices.csv", text)
}

func mac(n int) acl.MAC { return acl.MAC{2, 0, 0, 0, 1, byte(n)} }

func address(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 20, 4, byte(2*n + 2)}) }

func (r *rig) must(err error) {
	if r.t.Helper(); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) advance(by time.Duration) { r.skew.Add(int64(by)) }

// join adds a lamp that is on no switch.
func (r *rig) join(n int) {
	r.t.Helper()
	u, err := mudurl.Parse(lampURL)
	r.must(err)
	_, _, err = r.Service.PutDevice(r.t.Context(), "test", identity.Entry{MAC: mac(n), URL: u, Addresses: []netip.Addr{address(n)}})
	r.must(err)
}

func (r *rig) leave(n int) { r.must(r.Service.DeleteDevice(r.t.Context(), "test", mac(n))) }

func (r *rig) quarantine(n int) {
	_, err := r.Service.Quarantine(r.t.Context(), identity.Ruling{Actor: "test", MAC: mac(n)})
	r.must(err)
}

func (r *rig) resume() { r.must(r.Service.Fleet().Resume(r.t.Context(), "test", "")) }

func (r *rig) restart() {
	r.must(r.Service.Close())
	r.Open()
}

func (r *rig) await(what string, done func() bool) {
	r.t.Helper()
	if !testenv.Eventually(done) {
		r.t.Fatalf("never saw %s: %+v", what, r.Service.Fleet().Switches())
	}
}

// awaitStates takes the switches' states in order, and a part of the reason of those that wait.
func (r *rig) awaitStates(states, reason string) {
	r.t.Helper()
	r.await(states+" "+reason, func() bool {
		var got []string
		for _, s := range r.Service.Fleet().Switches() {
			if s.State != fleet.Waiting || strings.Contains(s.Reason, reason) {
				got = append(got, string(s.State))
			}
		}
		return strings.Join(got, " ") == states
	})
}

// settle returns once all switches are in step.
func (r *rig) settle() {
	r.t.Helper()
	r.awaitStates(strings.TrimSpace(strings.Repeat("in-step ", len(r.switches))), "")
}

func (r *rig) start() {
	r.t.Helper()
	r.Open()
	r.settle()
	r.touched()
}

// touched returns the switches that were logged in to, and those that were changed, since the last call.
func (r *rig) touched() (visited, changed []int) {
	for n, s := range r.switches {
		steps := s.Steps()
		if len(steps) > 0 {
			visited = append(visited, n)
		}
		if slices.ContainsFunc(steps, func(step remote.Step) bool { return step.Changed }) {
			changed = append(changed, n)
		}
	}
	return visited, changed
}

func (r *rig) wantChanged(want ...int) {
	r.t.Helper()
	if _, changed := r.touched(); !slices.Equal(changed, want) {
		r.t.Errorf("the switches %v were changed, want %v", changed, want)
	}
}

// passes reports whether switch n lets its thing open TCP to a port of another.
func (r *rig) passes(n, peer int, port uint16) (passes bool) {
	r.switches[n].With(func(s *switchsim.Switch) { passes = permits(s, n, peer, port) })
	return passes
}

func permits(s *switchsim.Switch, n, peer int, port uint16) bool {
	host := switchsim.Host{Port: "Gi1/0/1", VLAN: 10, MAC: mac(n), Addresses: [2]netip.Addr{address(n)}}
	policy := acl.Policy{From: s.Rules(host, acl.FromThing, switchsim.SYN)}
	action, _ := policy.Decide(acl.FromThing, acl.Packet{Peer: address(peer), Protocol: 6, ThingPort: 50000, PeerPort: port, Opener: acl.Thing})
	return action == acl.Permit
}

func (r *rig) want(n, peer int, port uint16, passes bool) {
	r.t.Helper()
	if got := r.passes(n, peer, port); got != passes {
		r.t.Errorf("on s%d, port %d of thing %d passes: %t", n, port, peer, got)
	}
}

func (r *rig) wantConfirmed(n int, want bool, gap string) {
	r.t.Helper()
	d, err := r.Service.Device(mac(n))
	r.must(err)
	if d.Confirmed != want || !strings.Contains(strings.Join(d.Gaps, "\n"), gap) {
		r.t.Errorf("thing %d is confirmed: %t, with the gaps %q; want %t and %q", n, d.Confirmed, d.Gaps, want, gap)
	}
}

func (r *rig) events(kind store.Kind) []store.Event {
	events, err := r.Service.Store().Events(r.t.Context(), store.Query{Kinds: []store.Kind{kind}})
	r.must(err)
	return events
}
