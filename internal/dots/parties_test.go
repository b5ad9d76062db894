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

func TestAReloadWithdrawsWhatLeftTheScope(t *testing.T) {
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
	n.ok(n.addACLs(lab))
	near, far := packet(filter.TCP, "192.0.2.66", "198.51.100.100", 80), packet(filter.TCP, "192.0.2.66", "198.51.100.222", 80)
	want := verdicts{
		web("198.51.100.1"): dropped, near: dropped, far: dropped, web("198.51.100.200"): dropped, web("198.51.100.5"): dropped,
		web("203.0.113.1"): dropped, web("198.51.100.201"): dropped, web("2001:db8::1"): dropped,
	}
	n.sees(want)

	n.Reload(settings(shrink))
	n.equal([]dots.Status{n.get(soc, 2).Status, n.get(soc, 3).Status}, []dots.Status{dots.StatusWithdrawn, dots.StatusWithdrawn})
	filters := n.filters(soc)
	n.equal([]any{len(filters.Aliases), len(filters.ACLs), filters.ACLs[0].Name}, []any{0, 1, "domain"})
	n.refused(n.Check(lab), dots.Unauthorized)
	n.refuses(soc, 2, protect(3600, "198.51.100.2/32", "198.51.100.200/32"), dots.OutOfScope)
	for p := range want {
		want[p] = passes
	}
	want[web("198.51.100.1")], want[near] = dropped, dropped
	n.sees(want)

	// Once that is stored, the old scope brings nothing back.
	n.awaitEvent(store.MitigationEnded, "198.51.100.200/32 is not within")
	n.ok(n.Withdraw(t.Context(), soc, 99)) // It waits for that write to end.
	n.Reload(settings())
	n.mids(lab)
	n.equal([]any{n.get(soc, 2).Status, len(n.AllACLs())}, []any{dots.StatusWithdrawn, 1})
	n.create(soc, 3, dots.Request{Target: dots.Target{FQDNs: []string{"www.example"}}, Lifetime: 3600})
	n.pass(2 * time.Minute)
	n.mids(soc, 1, 3)
}
