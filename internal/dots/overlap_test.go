package dots_test

import (
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

func TestTheHigherMIDWins(t *testing.T) {
	n := single(t)
	narrow := protect(100, "198.51.100.1/32")
	narrow.Target.Ports = filter.Only(22)
	n.create(soc, 10, narrow)
	n.create(soc, 11, protect(100, "198.51.100.2/32", "198.51.100.99/32"))
	n.create(soc, 12, protect(100, "198.51.100.50/32"))
	n.sees(verdicts{web("198.51.100.99"): dropped})
	wide := protect(100, "198.51.100.0/28")
	wide.Target.Ports = filter.Only(80)
	n.create(soc, 20, wide)
	n.mids(soc, 12, 20)
	n.sees(verdicts{web("198.51.100.99"): passes, web("198.51.100.3"): dropped})
	n.awaitEvent(store.MitigationEnded, "mid 20 replaced it")

	// It would replace mid 12, but it loses to mid 20, so mid 12 stays.
	n.equal(n.refuses(soc, 15, protect(100, "198.51.100.0/24"), dots.Conflicting).Conflict,
		&dots.Conflict{Cause: dots.CauseOverlappingTargets, MID: new(uint32(20)), Scope: dots.Target{Prefixes: prefixes("198.51.100.0/28")}})

	// A name overlaps with itself, whatever it resolves to.
	byName := dots.Request{Target: dots.Target{FQDNs: []string{"www.example"}}, Lifetime: 100}
	n.hosts.Store("www.example", "198.51.100.50")
	n.create(soc, 30, byName)
	n.hosts.Store("www.example", "198.51.100.61")
	n.create(soc, 31, byName)
	n.mids(soc, 20, 31)
}

func TestByDefaultTheLaterClientIsRefused(t *testing.T) {
	n := single(t, func(s *site.DOTS) { s.WindDown = time.Minute })
	first := protect(100, "198.51.100.0/24", "2001:db8::/48")
	n.create(soc, 1, first)
	n.pass(30 * time.Second)
	n.equal(n.refuses(lab, 1, protect(100, "198.51.100.200/32", "203.0.113.1/32"), dots.Conflicting).Conflict, &dots.Conflict{
		Status: dots.ConflictOtherActive, Cause: dots.CauseOverlappingTargets, RetryTimer: 70, Scope: dots.Target{Prefixes: prefixes("198.51.100.200/32")},
	})
	n.refuses(socTwo, 2, protect(100, "2001:db8::1/128"), dots.Conflicting)
	n.ok(n.Withdraw(t.Context(), soc, 1))
	n.create(lab, 1, protect(dots.Indefinite, "198.51.100.200/32"))
	n.equal(n.refuses(soc, 1, first, dots.Conflicting).Conflict.RetryTimer, uint32(3600))
}

func TestConflictsMayBeAllowed(t *testing.T) {
	n := single(t, func(s *site.DOTS) { s.Conflicts = site.ConflictsAllow })
	n.create(soc, 1, protect(100, "198.51.100.0/24"))
	want := &dots.Conflict{Status: dots.ConflictThisActive, Cause: dots.CauseOverlappingTargets, Scope: dots.Target{Prefixes: prefixes("198.51.100.200/32")}}
	n.equal(n.create(lab, 1, protect(200, "198.51.100.200/32")).Conflict, want)
	n.equal(n.get(soc, 1).Conflict, want)
	n.pass(100 * time.Second)
	n.equal(n.get(lab, 1).Conflict, (*dots.Conflict)(nil))
	n.sees(verdicts{web("198.51.100.200"): dropped, web("198.51.100.1"): passes})
}

func TestConflictsMaySuspendAll(t *testing.T) {
	n := single(t, func(s *site.DOTS) { s.Conflicts = site.ConflictsRejectAll })
	request := protect(100, "198.51.100.200/32")
	n.create(soc, 1, request)
	n.sees(verdicts{web("198.51.100.200"): dropped})
	want := []any{dots.StatusWithdrawn, int64(145), &dots.Conflict{Status: dots.ConflictAllInactive, Cause: dots.CauseOverlappingTargets, RetryTimer: 100, Scope: request.Target}}
	for _, m := range []dots.Mitigation{n.create(lab, 1, request), n.get(soc, 1), n.refresh(soc, 1, request), n.create(lab, 2, request)} {
		n.equal([]any{m.Status, m.Lifetime, m.Conflict}, want)
	}
	n.sees(verdicts{web("198.51.100.200"): passes})
	n.pass(100 * time.Second)
	n.equal(n.refresh(soc, 1, request).Conflict, (*dots.Conflict)(nil))
	n.sees(verdicts{web("198.51.100.200"): dropped})
	n.pass(45 * time.Second)
	n.mids(lab)
}

func standby(texts ...string) dots.Request {
	request := protect(dots.Indefinite, texts...)
	request.Standby = true
	return request
}

func TestAStandbyRequestStartsWhenItsSessionIsLost(t *testing.T) {
	n := single(t)
	quiet := dots.Client{Party: soc.Party, CUID: "no heartbeats"}
	n.create(soc, 1, protect(3600, "198.51.100.1/32"))
	n.awaitStatus(soc, 1, dots.StatusMitigating)
	m := n.create(soc, 2, standby("198.51.100.0/28"))
	n.equal([]any{m.Status, m.Start}, []any{dots.StatusStandby, time.Time{}})
	n.create(soc, 3, standby("198.51.100.200/32"))
	n.create(lab, 1, protect(90, "198.51.100.200/32"))
	n.create(socTwo, 1, standby("198.51.100.16/28"))
	n.create(quiet, 1, standby("198.51.100.32/28"))
	n.Heard(dots.Client{Party: soc.Party}, "key", time.Minute)
	n.Heard(quiet, "key", 0)
	n.pass(59 * time.Second)
	n.Heard(socTwo, "key", time.Hour)
	n.pass(time.Second)

	n.equal(n.awaitStatus(soc, 2, dots.StatusMitigating).Start, n.now())
	n.equal([]dots.Status{n.get(soc, 1).Status, n.get(soc, 3).Status}, []dots.Status{dots.StatusWithdrawn, dots.StatusStandby})
	// The one that conflicted starts when the other client's has ended.
	n.pass(10 * time.Minute)
	n.awaitStatus(soc, 3, dots.StatusMitigating)
	n.Heard(soc, "key", time.Minute)
	n.refresh(soc, 2, standby("198.51.100.0/28"))
	n.sees(verdicts{web("198.51.100.2"): dropped, web("198.51.100.17"): passes, web("198.51.100.33"): passes})

	// An immediate request takes its place again.
	n.create(soc, 4, protect(3600, "198.51.100.1/32"))
	n.equal(n.get(soc, 2).Status, dots.StatusWithdrawn)
	n.sees(verdicts{web("198.51.100.1"): dropped, web("198.51.100.2"): passes})
	changed, stop := n.Watch(soc)
	defer stop()
	n.pass(5 * time.Second)
	n.equal(n.get(soc, 2).Status, dots.StatusStandby)
	n.equal(rung(changed), true)
}
