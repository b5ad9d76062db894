package dots_test

import (
	"net/netip"
	"testing"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

// silence names the thing behind an outside port, and its victim.
func silence(port uint16) dots.Request {
	request := protect(100, "198.51.100.1/32")
	request.Source = dots.Source{Prefixes: prefixes("192.0.2.1/32"), Ports: filter.Only(port)}
	return request
}

func TestCallHomeSilencesOneThing(t *testing.T) {
	n := single(t)
	n.ok(n.addACLs(soc, list("a", dots.Immediate, entry("e", filter.Accept, "", "198.51.100.0/24"))))
	n.create(soc, 1, protect(100, "198.51.100.1/32"))
	request := silence(4001)
	request.Target.FQDNs = []string{"victim.example"}
	n.create(provider, 1, request)
	n.refresh(provider, 1, request)
	n.equal(n.located.Load(), int64(1))
	n.sees(verdicts{
		from("10.0.0.1", "198.51.100.1"): dropped, from("10.0.0.1", "198.51.100.2"): passes,
		from("10.0.0.2", "198.51.100.1"): passes, from("192.0.2.1", "198.51.100.1"): passes,
	})
	n.equal(n.awaitEvent(store.MitigationStarted, "of isp").MAC, camera)
	n.equal([]int{
		len(n.MitigationsOf(camera, nil)), len(n.MitigationsOf(acl.MAC{}, []netip.Addr{netip.MustParseAddr("10.0.0.1")})),
		len(n.MitigationsOf(acl.MAC{2, 0, 0, 0, 0, 2}, []netip.Addr{netip.MustParseAddr("10.0.0.2")})),
	}, []int{1, 1, 0})

	// Another port of the same outside address is another thing.
	pings := silence(4002)
	pings.Target.Protocols, pings.Source.ICMPTypes = []uint8{filter.ICMP}, filter.Only(8)
	n.create(provider, 2, pings)
	n.create(provider, 3, silence(4001))
	n.mids(provider, 2, 3)
	reply := packet(filter.ICMP, "10.0.0.2", "198.51.100.1", 0)
	ping := reply
	ping.ICMPType = 8
	n.sees(verdicts{ping: dropped, reply: passes, from("10.0.0.2", "198.51.100.1"): passes})

	n.Reload(settings(func(s *site.DOTS) { s.CallHome[0].Prefixes = prefixes("192.0.2.128/25") }))
	n.sees(verdicts{ping: passes, from("10.0.0.1", "198.51.100.1"): passes})
}

func TestCallHomeRefusals(t *testing.T) {
	n := single(t)
	for _, c := range []struct {
		reason dots.Reason
		spoil  func(*dots.Request)
	}{
		{dots.Missing, func(r *dots.Request) { r.Source.Prefixes = nil }},
		{dots.Missing, func(r *dots.Request) { r.Target = dots.Target{FQDNs: []string{"victim.example"}} }},
		{dots.Invalid, func(r *dots.Request) { r.Standby = true }},
		{dots.Invalid, func(r *dots.Request) { r.Target.Aliases = []string{"a"} }},
		{dots.Invalid, func(r *dots.Request) { r.Source.ICMPTypes = filter.Only(256) }},
		{dots.Invalid, func(r *dots.Request) { r.Target.Prefixes = prefixes("2001:db8::1/128") }},
		{dots.OutOfScope, func(r *dots.Request) { r.Source.Prefixes = prefixes("203.0.113.1/32") }},
		{dots.OutOfScope, func(r *dots.Request) { r.Source.Ports = nil }},
	} {
		request := silence(4001)
		c.spoil(&request)
		n.refuses(provider, 1, request, c.reason)
	}
	// From a customer a source is a hint, and the whole target is protected.
	n.create(soc, 1, silence(4001))
	n.sees(verdicts{web("198.51.100.1"): dropped})
}

func TestCallHomeMayWaitForApproval(t *testing.T) {
	n := single(t, func(s *site.DOTS) { s.CallHome[0].Approval = true })
	stale := n.create(provider, 1, silence(4003))
	n.ok(n.Withdraw(t.Context(), provider, 1))
	one, two := n.create(provider, 1, silence(4001)), n.create(provider, 2, silence(4002))
	n.refused(n.Approve(t.Context(), "admin", stale.ID), dots.NotFound)
	n.equal([]any{one.Status, n.refresh(provider, 2, silence(4002)).Waiting, n.Stats().Waiting}, []any{dots.StatusSettingUp, true, 2})

	n.ok(n.Approve(t.Context(), "admin", one.ID))
	n.awaitStatus(provider, 1, dots.StatusMitigating)
	n.sees(verdicts{from("10.0.0.1", "198.51.100.1"): dropped, from("10.0.0.2", "198.51.100.1"): passes})
	n.equal(n.awaitEvent(store.MitigationApproved, "").Actor, "admin")

	n.ok(n.Revoke(t.Context(), "admin", two.ID, "a backup"))
	legitimate := &dots.Conflict{Cause: dots.CauseLegitimateTraffic}
	n.equal([]any{n.get(provider, 2).Status, n.get(provider, 2).Conflict}, []any{dots.StatusWithdrawn, legitimate})
	for _, mid := range []uint32{2, 3} {
		refusal := n.refuses(provider, mid, silence(4002), dots.Conflicting)
		n.equal([]any{refusal.Conflict, refusal.Message}, []any{legitimate, "the site has rejected this request"})
	}
	n.refused(n.Approve(t.Context(), "admin", two.ID), dots.Invalid)
	n.awaitEvent(store.MitigationRejected, "a backup")
}
