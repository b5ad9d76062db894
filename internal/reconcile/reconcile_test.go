package reconcile_test

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"testing"
	"time"
	"weak"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/reconcile"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
)

func TestAnArrivalIsOneBinding(t *testing.T) {
	w := newWorld(t, "")
	w.publish(0, sameMaker, "accept")
	w.put(thing(1, urlOf(0)))
	w.step()
	w.expect(1, addressOf(2), acl.Deny)

	second := thing(2, urlOf(0))
	second.Addresses = append(second.Addresses, store.Address{Addr: addressOf(3)})
	w.put(second)
	if w.Standing(second).Confirmed {
		t.Error("confirmed before the enforcer was told")
	}
	if c := w.step(); len(c.Bind) != 1 || len(c.Policies) != 0 || len(c.Bind[0].Claimed) != 1 {
		t.Errorf("the change is %+v", c)
	}
	if s := w.Standing(second); !s.Confirmed || s.State != reconcile.Enforced || s.Policy != w.held.bindings[second.MAC].Policy {
		t.Errorf("the standing is %+v", s)
	}
	w.expect(1, addressOf(2), acl.Permit)
	w.expect(1, addressOf(3), acl.Deny)

	w.remove(macOf(2))
	w.step()
	w.expect(1, addressOf(2), acl.Deny)
}

func TestANameTouchesOnlyItsUsers(t *testing.T) {
	w := newWorld(t, "")
	w.publish(0, cloud, "accept")
	w.publish(1, other, "accept")
	w.put(thing(1, urlOf(0)))
	w.put(thing(2, urlOf(1)))
	w.step()
	server := netip.MustParseAddr("192.0.2.1")
	w.expect(1, server, acl.Deny)
	w.answer("cloud.example", server)
	if c := w.step(); len(c.Policies) != 1 || len(c.Bind) != 0 {
		t.Errorf("the change has %d policies and %d bindings", len(c.Policies), len(c.Bind))
	}
	w.expect(1, server, acl.Permit)
	w.remove(macOf(1))
	w.remove(macOf(2))
	if w.step(); len(w.used)+len(w.held.policies) != 0 {
		t.Errorf("with no things, there are names %v and %d policies", w.used, len(w.held.policies))
	}
}

func TestQuarantineHoldsInMonitorMode(t *testing.T) {
	w := newWorld(t, "mode: monitor\nmodel-modes: {'https://maker0.example/m1.json': enforce}")
	w.publish(0, sameMaker, "accept")
	w.publish(1, sameMaker, "accept")
	held := thing(3, urlOf(0))
	held.Quarantine.Actor = "noc"
	for want, d := range map[reconcile.State]*store.Device{
		reconcile.Monitored: thing(1, urlOf(0)), reconcile.Enforced: thing(2, urlOf(1)), reconcile.Quarantined: held,
	} {
		w.put(d)
		w.step()
		s := w.Standing(d)
		if s.State != want || w.held.policies[s.Policy].Monitor != (want == reconcile.Monitored) {
			t.Errorf("want %s, got %+v", want, s)
		}
	}
	w.expect(3, netip.MustParseAddr("10.0.0.53"), acl.Deny)
	w.expect(2, addressOf(3), acl.Deny)
	w.expect(2, addressOf(1), acl.Permit)
}

func TestAKeptPolicyStands(t *testing.T) {
	w := newWorld(t, "")
	w.publish(0, local, "accept")
	d := thing(1, urlOf(1))
	d.Kept = urlOf(0)
	w.put(d)
	w.step()
	w.expect(1, addressOf(9), acl.Permit)
}

func TestAnotherSignerGetsTheFallback(t *testing.T) {
	w := newWorld(t, "")
	w.publish(0, sameMaker, "accept")
	d := thing(1, urlOf(0))
	d.Signer = mudurl.Signer{Text: "somebody else"}
	w.files[d.URL].Signer = &x509.Certificate{}
	w.put(d)
	w.put(thing(2, urlOf(0)))
	w.step()
	w.expect(1, addressOf(2), acl.Deny)
	w.expect(2, addressOf(1), acl.Deny)
	if s := w.Standing(d); s.State != reconcile.Pending || s.Why == "" {
		t.Errorf("the standing is %+v", s)
	}
}

func TestInventedURLsShareOnePolicy(t *testing.T) {
	w := newWorld(t, "")
	for n := 1; n < 100; n++ {
		w.put(thing(n, must(mudurl.Parse(fmt.Sprintf("https://x%d.example/a", n)))))
	}
	if w.step(); len(w.held.policies) != 1 {
		t.Errorf("there are %d policies", len(w.held.policies))
	}
}

func TestASiteRuleExpires(t *testing.T) {
	w := newWorld(t, "rules: [{permit: any, peer: [10.0.9.9], expires: 2027-01-02}]")
	w.publish(0, sameMaker, "accept")
	w.put(thing(1, urlOf(0)))
	w.now = w.site.Facts.Rules[0].Expires.Add(-time.Second)
	w.step()
	w.expect(1, netip.MustParseAddr("10.0.9.9"), acl.Permit)
	w.now = w.now.Add(time.Second)
	w.step()
	w.expect(1, netip.MustParseAddr("10.0.9.9"), acl.Deny)
	w.now = w.now.Add(-time.Hour)
	w.Reload(w.site)
	w.step()
	w.expect(1, netip.MustParseAddr("10.0.9.9"), acl.Deny)
}

func TestAFailedChangeIsRepaired(t *testing.T) {
	w := newWorld(t, "")
	d := thing(1, urlOf(0))
	w.put(d)
	w.held.failure = errors.New("busy")
	if w.Step(t.Context()) == nil || w.Repair(t.Context()) == nil || w.Trouble() == nil || w.Standing(d).Confirmed {
		t.Error("the failure does not show")
	}
	w.held.failure, w.held.drift = nil, []string{"a chain was gone"}
	if err := w.Repair(t.Context()); err != nil || w.Trouble() != nil || !w.Standing(d).Confirmed || len(w.held.bindings) != 1 {
		t.Errorf("after repair: %v, %+v", err, w.Standing(d))
	}
	if len(w.told) != 2 || w.told[0].Kind != store.EnforcerFailed || w.told[1].Kind != store.DriftRepaired {
		t.Errorf("the events are %+v", w.told)
	}
}

func TestASightingFreesTheOlderCopyAndChangesNothing(t *testing.T) {
	w := newWorld(t, "")
	w.publish(0, sameMaker, "accept")
	first := thing(1, urlOf(0))
	older := weak.Make(first)
	w.ThingsChanged(map[acl.MAC]*store.Device{first.MAC: first})
	w.step()
	w.ThingSeen(thing(1, urlOf(0)))
	if c := w.step(); len(c.Bind)+len(c.Policies) != 0 {
		t.Errorf("the change is %+v", c)
	}
	if runtime.GC(); older.Value() != nil {
		t.Error("the older copy is kept")
	}

	w.ThingSeen(thing(1, urlOf(0)))
	w.remove(macOf(1))
	if w.step(); len(w.held.bindings) != 0 {
		t.Error("an earlier sighting has undone a removal")
	}
}
