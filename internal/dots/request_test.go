package dots_test

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/blocker/blockertest"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/testenv"
)

func TestAMitigationLastsForItsLifetime(t *testing.T) {
	n := single(t)
	changed, stop := n.Watch(soc)
	defer stop()
	other, stopOther := n.Watch(socTwo)
	defer stopOther()

	m := n.create(soc, 1, protect(100, "198.51.100.11/28"))
	n.equal([]any{m.Lifetime, m.Status, m.Start, m.Addresses}, []any{int64(100), dots.StatusSettingUp, n.now(), prefixes("198.51.100.0/28")})
	n.equal([]bool{rung(changed), rung(other), n.Mitigating(soc), n.Mitigating(socTwo), n.Mitigating(dots.Client{Party: soc.Party})},
		[]bool{true, false, true, false, true})
	n.equal(n.awaitStatus(soc, 1, dots.StatusMitigating).Blocker, "edge")
	n.sees(verdicts{web("198.51.100.15"): dropped, web("198.51.100.16"): passes})
	n.equal(n.awaitEvent(store.MitigationRequested, "198.51.100.0/28").Actor, "dots:soc")
	n.awaitEvent(store.MitigationStarted, "edge")

	n.pass(99500 * time.Millisecond)
	n.equal(n.get(soc, 1).Lifetime, int64(1))
	n.refuses(soc, 1, protect(100, "198.51.100.0/29"), dots.Invalid)
	again := n.refresh(soc, 1, protect(50, "198.51.100.0/28"))
	n.equal([]any{again.Lifetime, again.Start, again.Status}, []any{int64(50), m.Start, dots.StatusMitigating})

	rung(changed)
	n.pass(50 * time.Second)
	n.sees(verdicts{web("198.51.100.15"): passes})
	n.mids(soc)
	n.equal(rung(changed), true)
	n.awaitEvent(store.MitigationEnded, "its time is up")
	n.awaitRecords("dots-mitigation", 0)
	n.awaitRecords("dots-outcome", 0)
}

func TestLifetimesAreGrantedUpToTheLimit(t *testing.T) {
	n := single(t)
	n.equal(n.create(soc, 1, protect(dots.Indefinite, "198.51.100.1/32")).Lifetime, int64(dots.Indefinite))
	n.equal(n.create(soc, 2, protect(1<<32-1, "198.51.100.2/32")).Lifetime, int64(1<<32-1))
	n.pass(10000 * time.Hour)
	n.Reload(settings(func(s *site.DOTS) { s.MaxLifetime = time.Minute }))
	n.equal(n.refresh(soc, 1, protect(dots.Indefinite, "198.51.100.1/32")).Lifetime, int64(60))
	n.equal(n.refresh(soc, 2, protect(61, "198.51.100.2/32")).Lifetime, int64(60))
	n.equal(n.refresh(soc, 2, protect(59, "198.51.100.2/32")).Lifetime, int64(59))
}

func TestBadRequestsChangeNothing(t *testing.T) {
	n := single(t, func(s *site.DOTS) { s.Customers[1].Prefixes = prefixes("0.0.0.0/0", "::/0") })
	n.create(soc, 1, protect(100, "198.51.100.1/32"))
	n.hosts.Store("www.example", "198.51.100.5 192.0.2.5")
	n.hosts.Store("other.example", "198.51.100.5")
	own := prefixes("198.51.100.0/24")
	for reason, targets := range map[dots.Reason][]dots.Target{
		dots.Missing: {{}, {Ports: filter.Only(80)}, {Aliases: []string{""}}},
		dots.OutOfScope: {
			{Prefixes: prefixes("198.51.100.0/23")}, {Prefixes: prefixes("198.51.100.1/32", "203.0.113.1/32")}, {Prefixes: prefixes("2001:db8::/31")},
			{FQDNs: []string{"www.example"}}, {FQDNs: []string{"other.example"}}, {FQDNs: []string{"shop.example"}},
			{URIs: []string{"http://shop.example/cart"}}, {URIs: []string{"https://shop.example:8443"}}, {URIs: []string{"https://192.0.2.1"}},
		},
		dots.Invalid: {
			{Prefixes: []netip.Prefix{{}}}, {Prefixes: slices.Repeat(own, dots.MaxPrefixes+1)},
			{Prefixes: own, Ports: filter.Ranges{{Low: 81, High: 80}}}, {Prefixes: own, Ports: slices.Repeat(filter.Only(1), dots.MaxRanges+1)},
			{Aliases: []string{"unknown"}}, {FQDNs: []string{"a b"}}, {FQDNs: slices.Repeat([]string{"www.example"}, dots.MaxNames+1)},
			{URIs: []string{"www.example"}}, {URIs: []string{"gopher://www.example"}}, {URIs: []string{"tcp://www.example"}},
			{URIs: []string{"https://www.example:65536"}}, {URIs: []string{"https://www.example/\xff"}},
			{URIs: []string{"https://shop.example"}}, // It has no address.
		},
	} {
		for i, target := range targets {
			t.Log(reason, i)
			n.refuses(soc, 2, dots.Request{Target: target, Lifetime: 100}, reason)
		}
	}
	for _, barred := range []string{"127.0.0.1/32", "224.0.0.1/32", "255.255.255.255/32", "0.0.0.0/0", "::1/128", "ff02::1/128", "::ffff:198.51.100.1/128"} {
		n.refuses(lab, 2, protect(100, barred), dots.Invalid)
	}
	for _, lifetime := range []int64{0, -2, 1 << 32} {
		n.refuses(soc, 2, protect(lifetime, "198.51.100.1/32"), dots.Invalid)
	}
	for cuid, reason := range map[string]dots.Reason{"": dots.Missing, "a\x00": dots.Invalid, "\xff": dots.Invalid, strings.Repeat("a", 256): dots.Invalid} {
		n.refuses(dots.Client{Party: soc.Party, CUID: cuid}, 2, protect(100, "198.51.100.2/32"), reason)
	}
	for _, party := range []dots.Party{{Name: "nobody"}, {Name: "isp"}, {Name: "soc", CallHome: true}} {
		n.refused(n.Check(dots.Client{Party: party, CUID: "x"}), dots.Unauthorized)
	}
	n.equal(len(n.events(store.MitigationRequested)), 1)
	n.equal(n.Stats().Refused[dots.OutOfScope], uint64(9))
}

func TestADropIsNoWiderThanWasAsked(t *testing.T) {
	n := single(t, func(s *site.DOTS) { s.Customers[1].VRF = "65000:1" })
	n.hosts.Store("www.example", "198.51.100.5 2001:db8::5")
	n.hosts.Store("shop.example", "198.51.100.6")
	n.ok(n.addAlias(soc, "mail", dots.Target{Prefixes: prefixes("198.51.100.7/32"), Protocols: []uint8{filter.TCP}, Ports: filter.Only(25)}))
	for mid, target := range []dots.Target{
		{Prefixes: prefixes("198.51.100.1/32"), Ports: filter.Only(80)},
		{Prefixes: prefixes("198.51.100.2/32"), Ports: filter.Only(80), Protocols: []uint8{filter.UDP, filter.ICMP, 47}},
		{FQDNs: []string{"WWW.example."}, Protocols: []uint8{filter.UDP}},
		{URIs: []string{"HTTPS://Shop.example:443/other", "dns://198.51.100.8"}},
		{Prefixes: prefixes("198.51.100.9/32"), Aliases: []string{"mail"}},
	} {
		n.create(soc, uint32(mid), dots.Request{Target: target, Lifetime: 100})
	}
	n.create(lab, 1, protect(100, "203.0.113.0/24"))
	n.sees(verdicts{
		web("198.51.100.1"): dropped, to("198.51.100.1", filter.UDP, 80): dropped, to("198.51.100.1", filter.TCP, 81): passes, to("198.51.100.1", filter.ICMP, 0): passes,
		web("198.51.100.2"): passes, to("198.51.100.2", filter.UDP, 80): dropped, to("198.51.100.2", filter.UDP, 81): passes,
		to("198.51.100.2", filter.ICMP, 0): dropped, to("198.51.100.2", 47, 0): dropped, to("198.51.100.2", 50, 0): passes,
		to("198.51.100.5", filter.UDP, 1): dropped, to("2001:db8::5", filter.UDP, 1): dropped, web("2001:db8::5"): passes,
		to("198.51.100.6", filter.TCP, 443): dropped, to("198.51.100.6", filter.UDP, 443): passes, to("198.51.100.6", filter.TCP, 53): passes,
		to("198.51.100.8", filter.UDP, 53): dropped, to("198.51.100.8", filter.TCP, 443): passes,
		to("198.51.100.7", filter.TCP, 25): dropped, web("198.51.100.7"): passes, web("198.51.100.9"): dropped,
		web("198.51.100.10"): passes, web("203.0.113.200"): blockertest.Redirected,
	})

	addresses, err := n.Expand(t.Context(), soc, dots.Target{FQDNs: []string{"www.example"}, Aliases: []string{"mail"}})
	n.ok(err)
	n.equal(addresses, prefixes("198.51.100.5/32", "198.51.100.7/32", "2001:db8::5/128"))
	_, err = n.Expand(t.Context(), socTwo, dots.Target{Aliases: []string{"mail"}})
	n.refused(err, dots.Invalid)
}

func TestNamesAreFollowedOnlyWithinTheScope(t *testing.T) {
	n := single(t)
	n.hosts.Store("www.example", "198.51.100.5")
	n.hosts.Store("shop.example", "198.51.100.9")
	n.create(soc, 1, dots.Request{Target: dots.Target{FQDNs: []string{"www.example"}}, Lifetime: 3600})
	n.create(soc, 2, dots.Request{Target: dots.Target{URIs: []string{"https://shop.example"}}, Lifetime: 3600})
	shop := to("198.51.100.9", filter.TCP, 443)

	n.hosts.Delete("shop.example")
	n.hosts.Store("www.example", "198.51.100.6 203.0.113.6")
	n.pass(time.Minute)
	n.sees(verdicts{web("198.51.100.5"): passes, web("198.51.100.6"): dropped, web("203.0.113.6"): passes, shop: dropped})

	n.hosts.Store("www.example", "203.0.113.6")
	n.pass(time.Minute)
	n.awaitStatus(soc, 1, dots.StatusWithdrawn)
	n.sees(verdicts{web("198.51.100.6"): passes, web("203.0.113.6"): passes, shop: dropped})
}

func TestWindDownDoublesUpToFiveMinutes(t *testing.T) {
	n := single(t, func(s *site.DOTS) { s.WindDown = 120 * time.Second })
	request := protect(3600, "198.51.100.1/32")
	n.ok(n.Withdraw(t.Context(), soc, 1))
	n.create(soc, 1, request)
	for _, seconds := range []int64{120, 240, 300, 300} {
		n.equal(n.refresh(soc, 1, request).Lifetime, int64(3600))
		n.ok(n.Withdraw(t.Context(), soc, 1))
		n.pass(time.Second)
		n.ok(n.Withdraw(t.Context(), soc, 1))
		m := n.get(soc, 1)
		n.equal([]any{m.Status, m.Lifetime}, []any{dots.StatusWindingDown, seconds - 1})
	}
	_, err := n.Efficacy(t.Context(), soc, 1, request, dots.UnderAttack)
	n.refused(err, dots.NotFound)
	n.sees(verdicts{web("198.51.100.1"): dropped})
	n.pass(299 * time.Second)
	n.mids(soc)
	n.sees(verdicts{web("198.51.100.1"): passes})

	// It never outlasts the lifetime, and does not keep its mid or its target from being used.
	n.create(soc, 5, protect(10, "198.51.100.1/32"))
	n.ok(n.Withdraw(t.Context(), soc, 5))
	n.equal(n.get(soc, 5).Lifetime, int64(10))
	n.create(soc, 5, protect(10, "198.51.100.2/32"))
	n.ok(n.Withdraw(t.Context(), soc, 5))
	n.create(soc, 0, protect(10, "198.51.100.2/32"))
	n.mids(soc, 0)

	n.Reload(settings())
	n.ok(n.Withdraw(t.Context(), soc, 0))
	n.mids(soc)
}

func TestEfficacyUpdates(t *testing.T) {
	n := single(t)
	update := func(mid uint32, request dots.Request, status dots.AttackStatus) func() error {
		return func() error { _, err := n.Efficacy(t.Context(), soc, mid, request, status); return err }
	}
	n.create(soc, 1, protect(100, "198.51.100.1/32", "198.51.100.2/32"))
	n.pass(10 * time.Second)
	same := protect(0, "198.51.100.2/32", "198.51.100.1/32")
	n.changesNothing(dots.NotFound, update(2, same, dots.UnderAttack))
	n.changesNothing(dots.Invalid, update(1, same, 0))
	n.changesNothing(dots.Invalid, update(1, protect(100, "198.51.100.1/32"), dots.UnderAttack))
	n.ok(update(1, same, dots.UnderAttack)())
	n.equal([]any{n.get(soc, 1).Lifetime, n.get(soc, 1).AttackStatus}, []any{int64(90), dots.UnderAttack})
	same.Lifetime = 200
	n.ok(update(1, same, dots.AttackMitigated)())
	n.equal([]any{n.get(soc, 1).Lifetime, n.get(soc, 1).AttackStatus}, []any{int64(200), dots.AttackMitigated})
}

func TestStatusClaimsOnlyWhatABlockerConfirmed(t *testing.T) {
	n := single(t, func(s *site.DOTS) { s.Customers[1].RequestBlockers, s.Customers[1].ACLBlockers = nil, nil })
	n.equal(n.create(lab, 1, protect(3600, "203.0.113.1/32")).Status, dots.StatusBeyondCapability)
	n.ok(n.addACLs(lab, list("a", dots.Immediate, entry("e", filter.Drop, "", "203.0.113.2/32"))))
	n.equal([]any{n.filters(lab).ACLs[0].State.Status, n.Abilities(lab.Party)}, []any{dots.StatusBeyondCapability, blocker.Abilities{}})
	n.ok(n.addACLs(lab, list("b", dots.Deactivated, entry("e", filter.Drop, "", "203.0.113.2/32"))))
	n.equal(n.filters(lab).ACLs[1].State.Reason, "there is no blocker for it, so it is only recorded")

	n.device.with(func() { n.device.failure = errors.New("the link is down") })
	id := n.create(soc, 1, protect(3600, "198.51.100.1/32")).ID
	n.equal(n.awaitStatus(soc, 1, dots.StatusBeyondCapability).Reason, "the link is down")
	n.awaitEvent(store.BlockerFailed, "the link is down")
	changed, stop := n.Watch(soc)
	defer stop()
	n.device.with(func() { n.device.failure = nil })
	n.equal(n.awaitStatus(soc, 1, dots.StatusMitigating).Counted, n.now())
	n.equal(rung(changed), true)
	n.awaitEvent(store.BlockerRecovered, "edge")
	n.sees(verdicts{web("198.51.100.1"): dropped, web("203.0.113.1"): passes, web("203.0.113.2"): passes})

	n.pass(10 * time.Second)
	n.device.count(id, 50)
	testenv.Await(t, "the counters", func() bool { return n.get(soc, 1).Dropped.Packets == 50 })
	n.equal([]any{n.get(soc, 1).Average, rung(changed)}, []any{blocker.Volume{Packets: 5, Bytes: 500}, false})
	stats := n.Stats()
	n.equal([]any{stats.Mitigations, stats.Dropped.Bytes, stats.Clients, stats.Accepted},
		[]any{map[dots.Status]int{dots.StatusMitigating: 1, dots.StatusBeyondCapability: 1}, uint64(5000), 2, uint64(4)})
	n.pass(5 * time.Minute)
	n.equal(n.get(soc, 1).Status, dots.StatusAttackStopped)
	n.device.count(id, 51)
	n.awaitStatus(soc, 1, dots.StatusMitigating)

	n.Reload(settings(func(s *site.DOTS) { s.Customers[0].RequestBlockers = nil }))
	n.equal(n.get(soc, 1).Status, dots.StatusBeyondCapability)
	n.sees(verdicts{web("198.51.100.1"): passes, web("203.0.113.1"): dropped, web("203.0.113.2"): dropped})
}

func TestOnlyWhatIsFilteredWindsDown(t *testing.T) {
	n := single(t, func(s *site.DOTS) { s.WindDown, s.Customers[1].RequestBlockers = time.Minute, nil })
	n.create(lab, 1, protect(3600, "203.0.113.1/32"))
	n.ok(n.Withdraw(t.Context(), lab, 1))
	n.mids(lab)

	n.create(soc, 1, protect(3600, "198.51.100.1/32"))
	n.ok(n.Withdraw(t.Context(), soc, 1))
	n.device.with(func() { n.device.failure = errors.New("the link is down") })
	n.awaitStatus(soc, 1, dots.StatusBeyondCapability)
	n.device.with(func() { n.device.failure = nil })
	n.awaitStatus(soc, 1, dots.StatusWindingDown)
}

func TestAnOperatorsWithdrawalOutlastsARefresh(t *testing.T) {
	n := single(t, func(s *site.DOTS) { s.WindDown = time.Minute })
	request := protect(dots.Indefinite, "198.51.100.1/32")
	id := n.create(soc, 1, request).ID
	n.ok(n.addACLs(soc, list("a", dots.Immediate, entry("e", filter.Drop, "", "198.51.100.2/32"))))
	n.sees(verdicts{web("198.51.100.1"): dropped, web("198.51.100.2"): dropped})
	n.refused(n.Approve(t.Context(), "admin", id), dots.Invalid)
	n.refused(n.Revoke(t.Context(), "admin", "unknown", ""), dots.NotFound)
	n.refused(n.Revoke(t.Context(), "admin", id, strings.Repeat("x", 2000)), dots.Invalid)

	n.ok(n.Revoke(t.Context(), "admin", id, "a false alarm"))
	n.ok(n.Revoke(t.Context(), "admin", n.AllACLs()[0].State.ID, ""))
	n.sees(verdicts{web("198.51.100.1"): passes, web("198.51.100.2"): passes})
	n.equal(n.awaitEvent(store.MitigationEnded, "a false alarm").Actor, "admin")
	m, err := n.MitigationByID(id)
	n.ok(err)
	n.equal([]any{m.Status, m.Lifetime, len(n.AllACLs())}, []any{dots.StatusWithdrawn, int64(3600), 0})
	n.refuses(soc, 1, request, dots.Invalid)
	n.create(soc, 2, request)
}
