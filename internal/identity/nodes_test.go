package identity_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
	"github.com/mudroom/mudroom/mud"
	"github.com/mudroom/mudroom/mudurl"
)

// pair is two nodes on one PostgreSQL. b reaches it through link.
type pair struct {
	t    *testing.T
	a, b *rig
	link *storetest.Link
}

func newPair(t *testing.T, rows string) *pair {
	t.Parallel()
	config := storetest.Postgres(t)
	p := &pair{t: t, link: storetest.NewLink(t, config)}
	p.a, p.b = openRig(t, config, "", rows), openRig(t, p.link.Config, "", rows)
	t.Cleanup(p.link.Mend)
	return p
}

func (p *pair) cutOff() {
	p.settle()
	p.link.Cut()
	testenv.Await(p.t, "the outage to show", func() bool { return p.b.store.Down() != nil })
}

// settle mends the link and waits until a whole exchange causes no write, which nodes
// that answer writes with writes never reach. Both must then have what the store has.
func (p *pair) settle() {
	p.t.Helper()
	p.link.Mend()
	writes := func() int64 { return p.a.store.Stats().Writes + p.b.store.Stats().Writes }
	testenv.Await(p.t, "the nodes to come to rest", func() bool {
		before := writes()
		for _, r := range []*rig{p.a, p.b, p.a, p.b} {
			if r.store.CatchUp(p.t.Context()) != nil || r.Flush(p.t.Context()) != nil {
				return false
			}
		}
		return writes() == before && p.a.Stats().Unsaved+p.b.Stats().Unsaved == 0
	})
	var stored []*store.Device
	for _, d := range must(p.a.store.Load(p.t.Context())).Devices {
		stored = append(stored, &d)
	}
	for _, r := range []*rig{p.a, p.b} {
		if got, want := summary(r.List(acl.MAC{}, 1e6)), summary(stored); got != want {
			p.t.Fatalf("a node has\n%s\nand the store\n%s", got, want)
		}
	}
}

func summary(devices []*store.Device) (text string) {
	for _, d := range devices {
		text += fmt.Sprintln(d.MAC, d.URL, d.Trust, d.Waiting.URL, d.Kept, d.Rejected, d.Apart, d.Excused, d.Name, d.Labels, d.Quarantine.Actor, d.Approval.Actor)
		for _, a := range d.Addresses {
			text += fmt.Sprintln(" ", a.Addr, a.Source)
		}
	}
	return text
}

func (r *rig) put(entry identity.Entry) {
	r.t.Helper()
	_, err := r.Put(r.t.Context(), "noc", entry)
	r.check(err)
}

func TestWhatOneNodeLearnsOrIsToldReachesTheOther(t *testing.T) {
	p := newPair(t, "02:00:00:00:00:09,https://maker.example/listed,10.0.4.9,\n")
	p.a.announce(1, "a")
	p.a.check(p.a.lease(1, "10.0.4.11", true))
	p.b.put(identity.Entry{MAC: mac(2), URL: url("b")})
	testenv.Await(t, "the news", func() bool { return p.a.Get(mac(2)) != nil && p.b.Owner(netip.MustParseAddr("10.0.4.11")) != nil })
	p.settle()
	p.b.check(p.b.lease(2, "10.0.4.11", true))
	p.b.check(p.b.Delete(t.Context(), "noc", mac(1)))
	p.settle()
	p.a.wantAddresses(2, "10.0.4.11")
	p.a.wantURLs(9, "listed")
	if p.a.Get(mac(1)) != nil || p.a.bound[mac(1)] != nil || p.a.bound[mac(2)].URL != url("b") {
		t.Errorf("the first node enforces %v", p.a.bound)
	}
}

func TestAStaleNodeUndoesNothingAndLosesNothing(t *testing.T) {
	p := newPair(t, "")
	const quarantined, removed, assigned, approved, rejected, released, addressed, fresh, rival = 1, 2, 3, 4, 5, 6, 7, 8, 9
	for n := quarantined; n <= addressed; n++ {
		p.a.announce(n, "a/first")
	}
	p.a.announce(approved, "b/next")
	p.a.announce(rejected, "a/next")
	p.a.check(p.a.Quarantine(t.Context(), ruling(released)))
	p.cutOff()

	p.a.check(errors.Join(p.a.Quarantine(t.Context(), ruling(quarantined)), p.a.Delete(t.Context(), "noc", mac(removed)),
		p.a.Approve(t.Context(), ruling(approved)), p.a.Reject(t.Context(), ruling(rejected)), p.a.Release(t.Context(), ruling(released))))
	p.a.put(identity.Entry{MAC: mac(assigned), URL: url("given")})
	p.a.put(identity.Entry{MAC: mac(addressed), Addresses: []netip.Addr{netip.MustParseAddr("10.0.4.99")}})

	p.b.pass(time.Minute)
	p.b.announce(fresh, "a/first")
	for n := quarantined; n <= fresh; n++ {
		p.b.check(p.b.lease(n, fmt.Sprint("10.0.4.1", n), true))
	}
	p.b.check(p.b.lease(rival, "10.0.4.99", true))
	p.b.announce(assigned, "c/other")
	p.b.announce(approved, "c/other")
	p.b.publish("a/next", &refresh.Version{File: &mud.File{}})
	p.b.wantURLs(rejected, "a/next")

	before := summary(p.b.List(acl.MAC{}, 100))
	_, err := p.b.Put(t.Context(), "noc", identity.Entry{MAC: mac(fresh), URL: url("refused")})
	for _, err := range []error{err, p.b.Quarantine(t.Context(), ruling(fresh)), p.b.Release(t.Context(), ruling(released)), p.b.Delete(t.Context(), "noc", mac(fresh))} {
		p.b.wantError(err, store.ErrUnavailable)
	}
	if after := summary(p.b.List(acl.MAC{}, 100)); after != before {
		t.Errorf("refused writes have changed\n%s\ninto\n%s", before, after)
	}

	p.settle()
	r := p.b
	if r.Get(mac(quarantined)).Quarantine.IsZero() || !r.Get(mac(released)).Quarantine.IsZero() || r.Get(mac(removed)) != nil || r.Get(mac(approved)).Approval.IsZero() {
		t.Errorf("an operator's change is undone:\n%s", summary(r.List(acl.MAC{}, 100)))
	}
	r.wantURLs(assigned, "given")
	r.wantURLs(approved, "b/next", "c/other")
	r.wantURLs(rejected, "a/first")
	r.wantURLs(fresh, "a/first")
	for _, n := range []int{quarantined, assigned, approved, rejected, released, fresh} {
		r.wantAddresses(n, fmt.Sprint("10.0.4.1", n))
	}
	r.wantAddresses(addressed, "10.0.4.17", "10.0.4.99")
	r.wantAddresses(rival)
}

func TestNodesThatActAtOnceLeaveOneOwnerAndUnmixedClasses(t *testing.T) {
	p := newPair(t, "")
	p.a.announce(1, "a")
	p.a.announce(2, "a")
	p.cutOff()
	p.a.check(p.a.lease(1, "10.0.4.7", true))
	p.a.check(p.a.lease(5, "10.0.4.50", true))
	p.a.announce(3, "both")
	p.b.pass(time.Second)
	p.b.check(p.b.lease(2, "10.0.4.7", true))
	p.b.check(p.b.lease(5, "10.0.4.51", true))
	p.b.check(p.b.Certify(mac(4), url("both"), mudurl.Signer{}))
	p.settle()
	p.a.wantAddresses(1)
	p.a.wantAddresses(2, "10.0.4.7")
	p.a.wantAddresses(5, "10.0.4.51")
	if !p.a.Get(mac(3)).Apart || p.a.Get(mac(4)).Apart {
		t.Error("a class mixes a claimed thing with a certified one")
	}
}

func TestAHangingDatabaseHoldsUpNoObservation(t *testing.T) {
	p := newPair(t, "")
	p.settle()
	p.link.Hang()
	for n := 1; n <= 500; n++ {
		p.b.announce(n, "a")
	}
	p.b.wantURLs(500, "a")
	testenv.Await(t, "the outage to show", func() bool { return p.b.store.Down() != nil })
	if p.b.Quarantine(t.Context(), ruling(1)) == nil || !p.b.Get(mac(1)).Quarantine.IsZero() {
		t.Error("a quarantine that cannot be stored is acknowledged, or applies")
	}
	p.settle()
	if p.a.Stats().Things != 500 || !p.a.Get(mac(1)).Quarantine.IsZero() {
		t.Errorf("the other node has %+v", p.a.Stats())
	}
}

func TestNoAcknowledgedChangeIsLostWhenBothNodesWriteTheSameThings(t *testing.T) {
	p := newPair(t, "")
	const things, labels = 4, 12
	var writers sync.WaitGroup
	for node, r := range []*rig{p.a, p.b} {
		for n := 1; n <= things; n++ {
			writers.Go(func() {
				random := rand.New(rand.NewPCG(uint64(node), uint64(n)))
				for i := range labels {
					r.elapsed.Add(int64(10 * time.Second))
					_ = r.lease(1+random.IntN(things), fmt.Sprint("10.0.4.", 10+random.IntN(things)), false)
					if _, err := r.Put(t.Context(), "noc", identity.Entry{MAC: mac(n), Labels: map[string]string{fmt.Sprint(node, "-", i): "x"}}); err != nil {
						t.Error(err)
					}
				}
			})
		}
	}
	writers.Wait()
	p.settle()
	for n := 1; n <= things; n++ {
		if got := p.a.Get(mac(n)).Labels; len(got) != 2*labels {
			t.Errorf("thing %d has only the labels %v", n, got)
		}
	}
}

func TestNoNodeForgetsWhatAnotherSees(t *testing.T) {
	p := newPair(t, "")
	p.a.announce(1, "a")
	p.a.announce(2, "a")
	for range 8 {
		p.settle()
		p.a.pass(time.Hour)
		p.b.pass(time.Hour)
		p.a.announce(1, "a")
	}
	p.settle()
	if d := p.b.Get(mac(1)); d == nil || p.b.now().Sub(d.FirstSeen) != 8*time.Hour || p.b.Get(mac(2)) != nil {
		t.Errorf("the things are\n%s", summary(p.b.List(acl.MAC{}, 100)))
	}
}

func TestAClockThatIsSetEndsNothingEarlyOrLate(t *testing.T) {
	for _, jump := range []time.Duration{400 * 24 * time.Hour, -400 * 24 * time.Hour, 40 * time.Minute, -40 * time.Minute} {
		t.Run(jump.String(), func(t *testing.T) {
			p := newPair(t, "")
			pass := func(d time.Duration) {
				p.settle()
				p.a.pass(d)
				p.b.pass(d)
				p.settle()
			}
			p.a.announce(1, "a")
			p.b.check(p.b.lease(2, "10.0.4.12", true))
			pass(time.Minute)
			p.b.skew.Store(int64(jump))
			p.a.check(p.a.lease(3, "10.0.4.13", true))
			p.b.check(p.b.lease(4, "10.0.4.14", true))
			p.b.announce(5, "a")
			pass(50 * time.Minute)
			if stats := p.a.Stats(); stats.Things != 5 || stats.Addresses != 3 {
				t.Errorf("within the leases there are %+v", stats)
			}
			pass(11 * time.Minute)
			if stats := p.a.Stats(); stats.Addresses != 0 {
				t.Errorf("after the leases there are %+v", stats)
			}
		})
	}
}

func TestALeaseEndsThoughTheNodeThatSawItIsGone(t *testing.T) {
	for _, skew := range []time.Duration{0, 40 * time.Minute, -40 * time.Minute, 400 * 24 * time.Hour} {
		t.Run(skew.String(), func(t *testing.T) {
			p := newPair(t, "")
			p.b.skew.Store(int64(skew))
			p.b.check(p.b.lease(1, "10.0.4.11", true))
			p.cutOff()
			p.a.pass(59 * time.Minute)
			p.a.wantAddresses(1, "10.0.4.11")
			p.a.pass(2 * time.Minute)
			p.a.wantAddresses(1)
		})
	}
}

func TestARenewalInAnOutageOutlastsAnotherNodesEndOfTheLease(t *testing.T) {
	p := newPair(t, "")
	const renewed, moved, heir = 1, 2, 3
	p.b.check(p.b.lease(renewed, "10.0.4.11", true))
	p.b.check(p.b.lease(moved, "10.0.4.12", true))
	p.cutOff()
	p.b.pass(30 * time.Minute)
	p.b.check(p.b.lease(renewed, "10.0.4.11", true))
	p.b.check(p.b.lease(moved, "10.0.4.12", true))
	p.b.pass(40 * time.Minute)
	p.a.pass(70 * time.Minute)
	p.a.wantAddresses(renewed)
	p.a.check(p.a.lease(heir, "10.0.4.12", true))
	p.a.check(p.a.Flush(t.Context()))
	p.settle()
	p.a.wantAddresses(renewed, "10.0.4.11")
	p.a.wantAddresses(moved)
	p.a.wantAddresses(heir, "10.0.4.12")
}
