package dots_test

import (
	"bytes"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

func TestARestartKeepsWhatRemainsAndRemovesWhatEnded(t *testing.T) {
	t.Parallel()
	storetest.Each(t, func(t *testing.T, config store.Config) {
		t.Parallel()
		w := &world{TB: t}
		w.hosts.Store("www.example", "198.51.100.5")
		n := w.open(config, settings()).lead()
		n.ok(n.addAlias(soc, "a", dots.Target{FQDNs: []string{"www.example"}, Protocols: []uint8{filter.TCP}}))
		a := list("a", dots.WhenMitigating, entry("e", filter.Drop, "", "198.51.100.4/32"))
		a.Sent, a.Entries[0].Rule.Match.Fragment = []byte("as sent"), &filter.Bits{Mask: filter.IsFragment, Not: true}
		n.ok(n.addACLs(soc, list("z", dots.Deactivated), a))
		n.create(soc, 0, dots.Request{Target: dots.Target{Aliases: []string{"a"}}, Lifetime: 1000})
		n.create(soc, 2, protect(100, "198.51.100.2/32"))
		n.create(lab, 1, protect(1000, "203.0.113.1/32"))
		n.create(provider, 1, silence(4001))
		n.refresh(provider, 1, dots.Request{Target: silence(4001).Target, Source: silence(4001).Source, Lifetime: dots.Indefinite})
		n.create(socTwo, 1, standby("198.51.100.3/32"))
		n.Heard(socTwo, "key", time.Minute)
		n.awaitRecords("dots-outcome", 5)
		n.awaitRecords("dots-presence", 1)
		before, filters := n.get(soc, 0), n.filters(soc)
		n.stop()

		w.pass(400 * time.Second)
		w.hosts.Clear()
		n = w.open(config, settings(func(s *site.DOTS) { s.Customers = s.Customers[:1] }))
		after := n.get(soc, 0)
		n.equal([]any{after.ID, after.Start, after.End, after.Lifetime, after.Matches()}, []any{before.ID, before.Start, before.End, int64(600), before.Matches()})
		n.equal(fmt.Sprint(n.filters(soc).ACLs[1].Entries[0].Rule.Match.Fragment, n.filters(soc).Aliases), fmt.Sprint(a.Entries[0].Rule.Match.Fragment, filters.Aliases))
		n.equal(n.filters(soc).ACLs[1].Sent, a.Sent)
		n.mids(soc, 0)
		// The blocker may have lost its rules meanwhile.
		if !n.store.Shared() {
			n.equal(after.Status, dots.StatusSettingUp)
		}
		w.device.with(func() {
			n.lead()
			n.awaitRecords("dots-outcome", 3)
			n.equal(n.get(soc, 0).Status, dots.StatusSettingUp)
		})
		n.awaitStatus(soc, 0, dots.StatusMitigating)
		n.sees(verdicts{
			web("198.51.100.5"): dropped, web("198.51.100.4"): dropped, from("10.0.0.1", "198.51.100.1"): dropped,
			web("198.51.100.2"): passes, web("203.0.113.1"): passes, web("198.51.100.3"): passes,
		})
		n.awaitEvent(store.MitigationEnded, "198.51.100.2/32 ended: its time is up")
		w.device.with(func() { n.equal(w.device.emptied, 0) })

		// The time in which no server ran is not the client's silence, and its heartbeat settings are remembered.
		n.equal(n.get(socTwo, 1).Status, dots.StatusStandby)
		w.pass(time.Minute)
		n.awaitStatus(socTwo, 1, dots.StatusMitigating)
		n.awaitRecords("dots-presence", 0)
	})
}

func TestADamagedRecordStopsTheStart(t *testing.T) {
	t.Parallel()
	s := storetest.New(t)
	w := &world{TB: t}
	w.ok(s.Write(t.Context(), "test", func(tx *store.Tx) error { tx.PutRecord("dots-mitigation", "x", struct{}{}); return nil }))
	_, err := dots.Open(t.Context(), dots.Config{Store: s, Settings: settings()})
	w.equal(errors.Is(err, store.ErrDamaged), true)
}

// pair returns a leader, and a node that does not ask to lead.
func pair(t *testing.T, changes ...func(*site.DOTS)) (leader, follower *node) {
	t.Parallel()
	w, config := &world{TB: t}, storetest.Postgres(t)
	leader = w.open(config, settings(changes...)).lead()
	config.Dir = t.TempDir()
	return leader, w.open(config, settings(changes...))
}

func TestAnyNodeTakesRequests(t *testing.T) {
	a, b := pair(t)
	// Each step rests on what the other node did just before.
	a.ok(a.addAlias(soc, "a", dots.Target{Prefixes: prefixes("198.51.100.1/32")}))
	request := dots.Request{Target: dots.Target{Aliases: []string{"a"}}, Lifetime: 100}
	b.create(soc, 1, request)
	a.refresh(soc, 1, request)
	b.create(soc, 2, protect(100, "198.51.100.2/32"))
	a.ok(a.Withdraw(t.Context(), soc, 2))
	b.create(socTwo, 1, protect(50, "198.51.100.2/32"))
	a.ok(a.addACLs(soc, list("a", 0)))
	b.equal(len(b.filters(soc).ACLs), 1)

	id := b.awaitStatus(soc, 1, dots.StatusMitigating).ID
	a.device.count(id, 9)
	testenv.Await(t, "the leader's counters", func() bool { return a.get(soc, 1).Dropped.Packets == 9 })
	a.pass(10 * time.Second)
	testenv.Await(t, "the other node's counters", func() bool { return b.get(soc, 1).Dropped.Packets == 9 })
	changed, stop := b.Watch(soc)
	defer stop()
	a.device.with(func() { a.device.failure = errors.New("the link is down") })
	b.equal(b.awaitStatus(soc, 1, dots.StatusBeyondCapability).Reason, "the link is down")
	b.equal(rung(changed), true)

	a.stop()
	b.device.with(func() { b.device.failure = nil })
	b.pass(40 * time.Second)
	b.lead()
	b.equal(b.awaitStatus(soc, 1, dots.StatusMitigating).Dropped.Packets, uint64(9))
	b.sees(verdicts{web("198.51.100.1"): dropped, web("198.51.100.2"): passes})
	b.awaitEvent(store.MitigationEnded, "its time is up")
	b.equal(len(b.events(store.MitigationEnded)), 2)
}

func TestALeaderWithAnOldSiteFileLosesNothing(t *testing.T) {
	a, b := pair(t)
	a.Reload(settings(shrink))
	b.ok(b.addAlias(lab, "a", dots.Target{Prefixes: prefixes("203.0.113.1/32")}))
	b.ok(b.addACLs(lab, list("a", dots.Immediate, entry("e", filter.Drop, "", "203.0.113.2/32"))))
	b.create(lab, 1, protect(100, "203.0.113.1/32"))
	b.create(soc, 1, protect(1, "198.51.100.1/32"))
	b.awaitStatus(soc, 1, dots.StatusMitigating)
	a.pass(time.Second)
	a.awaitEvent(store.MitigationEnded, "its time is up")
	b.equal([]any{b.get(lab, 1).Status, len(b.filters(lab).Aliases)}, []any{dots.StatusSettingUp, 1})
	a.Reload(settings())
	b.awaitStatus(lab, 1, dots.StatusMitigating)
	a.sees(verdicts{web("203.0.113.1"): dropped, web("203.0.113.2"): dropped})
}

func TestAFollowerKeepsItsOwnKernelAndShowsItsFailure(t *testing.T) {
	t.Parallel()
	config := storetest.Postgres(t)
	a := (&world{TB: t}).open(config, settings()).lead()
	config.Dir = t.TempDir()
	b := (&world{TB: t}).open(config, settings())
	b.leading.Go(func() { b.dispatcher.Follow(b.ctx) })
	a.create(soc, 1, protect(100, "198.51.100.1/32"))
	b.awaitStatus(soc, 1, dots.StatusMitigating)
	b.sees(verdicts{web("198.51.100.1"): dropped})

	b.device.with(func() { b.device.failure = errors.New("no permission") })
	b.equal(b.awaitStatus(soc, 1, dots.StatusBeyondCapability).Reason, "on this node: no permission")
	a.equal(a.get(soc, 1).Status, dots.StatusMitigating)
	b.device.with(func() { b.device.failure = nil })
	b.awaitStatus(soc, 1, dots.StatusMitigating)
	a.ok(a.Withdraw(t.Context(), soc, 1))
	b.sees(verdicts{web("198.51.100.1"): passes})
}

func TestNodesThatRaceAgreeOnOneWinner(t *testing.T) {
	const rounds = 8
	a, b := pair(t, func(s *site.DOTS) { s.Customers[0].MaxACLs, s.Customers[0].MaxClients = 3, 100 })
	race := func(onA, onB func() error, reason dots.Reason) (won int) {
		var errs [2]error
		var both sync.WaitGroup
		both.Go(func() { errs[0] = onA() })
		both.Go(func() { errs[1] = onB() })
		both.Wait()
		for _, err := range errs {
			if err == nil {
				won++
			} else {
				a.refused(err, reason)
			}
		}
		return won
	}
	ask := func(n *node, client dots.Client, mid int) func() error {
		return func() error {
			_, _, err := n.Mitigate(t.Context(), client, uint32(mid), protect(100, fmt.Sprintf("198.51.100.%d/32", 200+mid)))
			return err
		}
	}
	acls := 0
	for round := range rounds {
		a.equal(race(ask(a, soc, round), ask(b, lab, round), dots.Conflicting), 1)
		add := func(n *node, name string) func() error {
			return func() error { return n.addACLs(soc, list(fmt.Sprint(name, round), 0)) }
		}
		acls += race(add(a, "a"), add(b, "b"), dots.OverLimit)
	}
	a.equal(acls, 3)
	a.equal(a.filters(soc), b.filters(soc))
	a.equal([]int{len(a.AllMitigations()), len(b.AllMitigations())}, []int{rounds, rounds})
}

func TestANodeWhoseClockIsAheadMayReuseAMID(t *testing.T) {
	t.Parallel()
	config := storetest.Postgres(t)
	a := (&world{TB: t}).open(config, settings()).lead()
	config.Dir = t.TempDir()
	b := (&world{TB: t}).open(config, settings())
	b.pass(100 * time.Second)
	a.create(soc, 1, protect(100, "198.51.100.1/32"))
	b.create(soc, 1, protect(100, "198.51.100.2/32"))
	a.sees(verdicts{web("198.51.100.1"): passes, web("198.51.100.2"): dropped})
	a.awaitRecords("dots-mitigation", 1)
}

func TestASessionOnAnotherNodeIsNotLost(t *testing.T) {
	a, b := pair(t)
	a.create(lab, 1, protect(3600, "203.0.113.1/32"))
	a.awaitStatus(lab, 1, dots.StatusMitigating)
	a.create(soc, 1, standby("198.51.100.1/32"))
	a.create(socTwo, 1, standby("198.51.100.2/32"))
	a.Heard(dots.Client{Party: soc.Party}, "key", time.Minute)
	a.awaitRecords("dots-presence", 2)

	a.pass(50 * time.Second)
	b.refresh(soc, 1, standby("198.51.100.1/32"))
	b.Heard(soc, "key", time.Minute)
	testenv.Await(t, "the stored presence", func() bool {
		type presence struct {
			At time.Time `json:"at"`
		}
		p, _, err := store.Record[presence](t.Context(), a.store, "dots-presence", soc.Key())
		return err == nil && p.At.Equal(a.now())
	})
	a.pass(30 * time.Second)
	a.awaitStatus(socTwo, 1, dots.StatusMitigating)
	a.equal(a.get(soc, 1).Status, dots.StatusStandby)
	a.pass(45 * time.Second)
	b.awaitStatus(soc, 1, dots.StatusMitigating)
}

func TestWithoutTheStoreNothingStartsAndAllStillEnds(t *testing.T) {
	t.Parallel()
	link := storetest.NewLink(t, storetest.Postgres(t))
	n := (&world{TB: t}).open(link.Config, settings())
	// It goes on driving its blocker, as each node does its own kernel.
	n.leading.Go(func() { _ = n.Lead(n.ctx) })
	n.create(soc, 1, protect(100, "198.51.100.1/32"))
	n.create(soc, 2, protect(1000, "198.51.100.2/32"))
	n.create(soc, 3, protect(1000, "198.51.100.200/32"))

	link.Cut()
	testenv.Await(t, "the outage", func() bool { return n.store.Down() != nil })
	refusal := n.refuses(soc, 4, protect(100, "198.51.100.4/32"), dots.Unavailable)
	n.equal(errors.Is(refusal.Err, store.ErrUnavailable), true)
	n.refuses(soc, 1, protect(1000, "198.51.100.1/32"), dots.Unavailable)
	n.refuses(soc, 4, protect(100, "192.0.2.1/32"), dots.OutOfScope)
	for _, mid := range []uint32{2, 99} {
		n.changesNothing(dots.Unavailable, func() error { return n.Withdraw(t.Context(), soc, mid) })
	}
	n.pass(100 * time.Second)
	n.Reload(settings(shrink))
	n.mids(soc, 2, 3)
	n.sees(verdicts{web("198.51.100.1"): passes, web("198.51.100.2"): dropped, web("198.51.100.200"): passes, web("198.51.100.4"): passes})

	link.Mend()
	testenv.Await(t, "the store", func() bool { return n.store.Down() == nil })
	n.awaitRecords("dots-mitigation", 2)
	n.equal(len(n.events(store.MitigationEnded)), 1)
	n.create(soc, 4, protect(100, "198.51.100.4/32"))
}

func TestACommitWhoseAnswerWasLostIsTakenIn(t *testing.T) {
	t.Parallel()
	link := storetest.NewLink(t, storetest.Postgres(t))
	n := (&world{TB: t}).open(link.Config, settings())
	var wrote, lost atomic.Bool
	link.Filter(func(sent []byte) storetest.Fate {
		if bytes.Contains(sent, []byte("dots-mitigation/")) {
			wrote.Store(true)
		} else if wrote.Load() && bytes.Contains(sent, []byte("commit")) && lost.CompareAndSwap(false, true) {
			return storetest.LoseAnswer
		}
		return storetest.Pass
	})
	request := protect(100, "198.51.100.1/32")
	_, _, err := n.Mitigate(t.Context(), soc, 1, request)
	n.equal(errors.Is(n.refused(err, dots.Unavailable).Err, store.ErrUncertain), true)
	// The client repeats itself, and whether or not the first one landed, it has one mitigation.
	testenv.Await(t, "an answer", func() bool { _, _, err := n.Mitigate(t.Context(), soc, 1, request); return err == nil })
	n.mids(soc, 1)
	n.awaitRecords("dots-mitigation", 1)
}

// BenchmarkRequest times a new request and its withdrawal, each with its commit.
func BenchmarkRequest(b *testing.B) {
	for _, others := range []int{0, 1000, 4000} {
		b.Run(fmt.Sprint(others, " active"), func(b *testing.B) {
			n := (&world{TB: b}).open(storetest.SQLite(b), settings())
			for i := range others {
				n.create([]dots.Client{soc, socTwo}[i%2], uint32(i), protect(100, fmt.Sprintf("2001:db8:%x::/48", i)))
			}
			for b.Loop() {
				n.create(soc, 10000, protect(100, "198.51.100.1/32"))
				n.ok(n.Withdraw(b.Context(), soc, 10000))
			}
		})
	}
}
