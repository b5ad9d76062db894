package dots_test

import (
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

func TestCustomersAreKnownByTheirCredentials(t *testing.T) {
	n := single(t, func(s *site.DOTS) { s.Customers[0].CommonName = "desk" })
	party, err := n.ByCommonName("DESK")
	n.equal([]any{party, err}, []any{soc.Party, nil})
	party, err = n.ByPSKIdentity("lab")
	n.equal([]any{party, err}, []any{lab.Party, nil})
	for _, name := range []string{"", "lab", "isp", "des\u212a"} {
		_, err := n.ByCommonName(name)
		n.refused(err, dots.Unauthorized)
	}
	for _, identity := range []string{"", "LAB", "desk"} {
		_, err := n.ByPSKIdentity(identity)
		n.refused(err, dots.Unauthorized)
	}
	n.equal([]int{len(n.Prefixes(soc.Party)), len(n.Prefixes(provider.Party))}, []int{2, 0})
}

func TestACUIDHasOneOwnerAtATime(t *testing.T) {
	n := single(t)
	thief := dots.Client{Party: lab.Party, CUID: soc.CUID}
	n.create(dots.Client{Party: soc.Party, CUID: soc.CUID, CDID: "ignored"}, 1, protect(100, "198.51.100.1/32"))
	n.equal(n.get(soc, 1).Client, soc)
	n.equal(n.refuses(thief, 2, protect(100, "203.0.113.1/32"), dots.Conflicting).Conflict, &dots.Conflict{Cause: dots.CauseCUIDCollision})
	n.changesNothing(dots.Conflicting, func() error { return n.Withdraw(t.Context(), thief, 1) })
	n.changesNothing(dots.Conflicting, func() error { return n.addACLs(thief) })
	_, err := n.Mitigations(thief)
	n.refused(err, dots.Conflicting)
	n.mids(provider)
	n.pass(100 * time.Second)
	n.create(thief, 1, protect(100, "203.0.113.1/32"))

	n.Reload(settings(func(s *site.DOTS) { s.Gateways = []string{"soc"} }))
	relayed := dots.Client{Party: soc.Party, CUID: "behind", CDID: "one"}
	n.equal(n.create(relayed, 1, protect(100, "198.51.100.1/32")).Client, relayed)
	relayed.CDID = "two"
	n.refused(n.Check(relayed), dots.Conflicting)
	relayed.CDID = ""
	n.ok(n.Check(relayed))
	// What the gateway keeps for itself is no domain's.
	n.create(socTwo, 1, protect(100, "198.51.100.2/32"))
	n.refused(n.Check(dots.Client{Party: soc.Party, CUID: socTwo.CUID, CDID: "one"}), dots.Conflicting)

	a, b := dots.Client{Party: dots.Party{Name: "a/b"}, CUID: "c"}, dots.Client{Party: dots.Party{Name: "a"}, CUID: "b/c"}
	n.equal(a.Key() == b.Key(), false)
}

func TestEachPartyHasItsOwnRate(t *testing.T) {
	n := single(t)
	admitted := func() (count int) {
		for n.Admit(soc.Party) == nil {
			count++
		}
		return count
	}
	n.equal(admitted(), 10)
	n.equal(n.refused(n.Admit(soc.Party), dots.TooFast).RetryAfter, time.Second)
	n.ok(n.Admit(lab.Party))
	n.pass(350 * time.Millisecond)
	n.equal(admitted(), 3)
	n.pass(time.Hour)
	n.equal(admitted(), 10)
	n.refused(n.Admit(dots.Party{Name: "nobody"}), dots.Unauthorized)
}

func TestLimitsCountAllOfACustomersClients(t *testing.T) {
	limited := func(most int) func(*site.DOTS) {
		return func(s *site.DOTS) {
			s.WindDown = time.Minute
			s.Customers[0].DOTSLimits = site.DOTSLimits{MaxMitigations: most, MaxACLs: most, MaxAliases: most, MaxClients: 2}
		}
	}
	n := single(t, limited(2))
	n.create(soc, 1, protect(100, "198.51.100.1/32"))
	n.create(socTwo, 1, protect(100, "198.51.100.2/32"))
	n.refuses(soc, 2, protect(100, "198.51.100.3/32"), dots.OverLimit)
	n.create(lab, 1, protect(100, "203.0.113.1/32"))
	n.create(soc, 2, protect(100, "198.51.100.0/31"))
	n.ok(n.Withdraw(t.Context(), soc, 2))
	third := dots.Client{Party: soc.Party, CUID: "third"}
	n.refuses(third, 1, protect(100, "198.51.100.3/32"), dots.OverLimit)
	n.changesNothing(dots.OverLimit, func() error { return n.addACLs(third) })
	n.create(soc, 3, protect(100, "198.51.100.3/32"))
	n.mids(soc, 3)

	target := dots.Target{Prefixes: prefixes("198.51.100.0/24")}
	for _, client := range []dots.Client{soc, socTwo} {
		n.ok(n.addACLs(client, list("a", 0)))
		n.ok(n.addAlias(client, "a", target))
	}
	n.changesNothing(dots.OverLimit, func() error { return n.addACLs(soc, list("b", 0)) })
	n.changesNothing(dots.OverLimit, func() error { return n.addAlias(soc, "b", target) })

	// What the settings shut out is not given up.
	n.Reload(settings(limited(2), func(s *site.DOTS) { s.Customers[0].Prefixes = prefixes("2001:db8::/32") }))
	n.refuses(soc, 4, protect(100, "2001:db8::1/128"), dots.OverLimit)

	// What is over a lowered limit stays, and can be renewed.
	n.Reload(settings(limited(1)))
	n.refresh(soc, 3, protect(100, "198.51.100.3/32"))
	n.ok(n.edit(soc, func(f *dots.Filters) { f.ACLs[0].End, f.Aliases[0].End = time.Time{}, time.Time{} }))
}

// shrink takes half of one customer's addresses and all its names, and the other customer.
func shrink(s *site.DOTS) {
	s.Customers = s.Customers[:1]
	s.Customers[0].Prefixes, s.Customers[0].FQDNs = prefixes("198.51.100.0/25"), nil
}

func TestAReloadStopsWhatLeftTheScopeAndLosesNothing(t *testing.T) {
	n := single(t, func(s *site.DOTS) { s.WindDown = time.Minute })
	n.hosts.Store("www.example", "198.51.100.5")
	n.create(soc, 1, protect(3600, "198.51.100.1/32"))
	n.create(soc, 2, protect(3600, "198.51.100.2/32", "198.51.100.200/32"))
	n.create(soc, 3, dots.Request{Target: dots.Target{FQDNs: []string{"www.example"}}, Lifetime: 3600})
	n.create(lab, 1, protect(3600, "203.0.113.1/32"))
	only6 := entry("e", filter.Drop, "", "")
	only6.Family = filter.IPv6
	n.ok(n.addAlias(soc, "far", dots.Target{Prefixes: prefixes("198.51.100.201/32")}))
	n.ok(n.addACLs(soc, list("far", dots.Immediate, entry("e", filter.Drop, "", "198.51.100.201/32")),
		list("domain", dots.WhenMitigating, entry("e", filter.Drop, "192.0.2.66/32", "")), list("six", dots.WhenMitigating, only6)))
	n.ok(n.addACLs(lab, list("a", dots.Immediate, entry("e", filter.Drop, "", "203.0.113.2/32"))))
	near, far := packet(filter.TCP, "192.0.2.66", "198.51.100.100", 80), packet(filter.TCP, "192.0.2.66", "198.51.100.222", 80)
	want := verdicts{
		web("198.51.100.1"): dropped, near: dropped, far: dropped, web("198.51.100.200"): dropped, web("198.51.100.5"): dropped,
		web("203.0.113.1"): dropped, web("198.51.100.201"): dropped, web("2001:db8::1"): dropped, web("203.0.113.2"): dropped,
	}
	n.sees(want)

	n.Reload(settings(shrink))
	n.equal([]dots.Status{n.get(soc, 2).Status, n.get(soc, 3).Status}, []dots.Status{dots.StatusWithdrawn, dots.StatusWithdrawn})
	filters := n.filters(soc)
	n.equal([]any{len(filters.Aliases), filters.ACLs[0].State.Status, filters.ACLs[2].State.Status}, []any{1, dots.StatusWithdrawn, dots.StatusWithdrawn})
	n.equal([]int{n.Stats().Mitigations[dots.StatusWithdrawn], n.Stats().ACLs[dots.StatusWithdrawn]}, []int{3, 3})
	n.refuses(soc, 4, dots.Request{Target: dots.Target{Aliases: []string{"far"}}, Lifetime: 3600}, dots.OutOfScope)
	n.refused(n.Check(lab), dots.Unauthorized)
	n.refuses(soc, 2, protect(3600, "198.51.100.2/32", "198.51.100.200/32"), dots.OutOfScope)
	for p := range want {
		want[p] = passes
	}
	want[web("198.51.100.1")], want[near] = dropped, dropped
	n.sees(want)

	// The leader has swept the store since, and the mended file brings everything back.
	n.create(soc, 4, protect(1, "198.51.100.4/32"))
	n.pass(10 * time.Minute)
	n.awaitEvent(store.MitigationEnded, "its time is up")
	n.Reload(settings())
	for p := range want {
		want[p] = dropped
	}
	n.sees(want)
	n.equal([]any{n.awaitStatus(soc, 2, dots.StatusMitigating).Lifetime, len(n.events(store.MitigationEnded))}, []any{int64(3000), 1})

	// Meanwhile each can be ended for good, and a former customer holds no cuid.
	id := n.get(lab, 1).ID
	n.Reload(settings(shrink))
	n.ok(n.Check(dots.Client{Party: soc.Party, CUID: lab.CUID}))
	n.ok(n.Revoke(t.Context(), "admin", id, ""))
	n.ok(n.Withdraw(t.Context(), soc, 3))
	n.create(soc, 5, protect(100, "198.51.100.2/32"))
	n.Reload(settings())
	n.mids(soc, 1, 5)
	n.equal(n.get(lab, 1).Status, dots.StatusWithdrawn)
}

func TestTheTimeInWhichACustomerWasShutOutIsNotItsSilence(t *testing.T) {
	n := single(t)
	n.create(soc, 1, standby("198.51.100.1/32"))
	n.create(lab, 1, standby("203.0.113.1/32"))
	n.awaitStatus(n.create(socTwo, 1, protect(3600, "198.51.100.2/32")).Client, 1, dots.StatusMitigating)
	n.Reload(settings(shrink))
	n.pass(5 * time.Minute)
	n.Reload(settings())
	n.pass(5 * time.Minute)
	n.awaitStatus(soc, 1, dots.StatusMitigating)
	n.ok(n.Withdraw(t.Context(), soc, 1))
	n.equal(n.get(lab, 1).Status, dots.StatusStandby)
	n.pass(5 * time.Minute)
	n.awaitStatus(lab, 1, dots.StatusMitigating)
}
