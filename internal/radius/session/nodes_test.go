package session_test

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/radius/coa"
	"github.com/mudroom/mudroom/internal/radius/grant"
	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/radius/pause"
	"github.com/mudroom/mudroom/internal/radius/session"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

// pair is two nodes on one PostgreSQL, each with a stand-in switch that shows what it
// sends. b reaches the database through link.
type pair struct {
	t      *testing.T
	config store.Config
	a, b   *rig
	link   *storetest.Link
}

func newPair(t *testing.T, clientKeys string, things int) *pair {
	t.Parallel()
	config := storetest.Postgres(t)
	p := &pair{t: t, config: config, link: storetest.NewLink(t, config)}
	p.a, p.b = openNode(t, config, clientKeys), openNode(t, p.link.Config, clientKeys)
	t.Cleanup(p.link.Mend)
	for n := 1; n <= things; n++ {
		p.a.addThing(n)
		p.b.addThing(n)
	}
	testenv.Await(t, "the nodes to meet", func() bool { return p.a.Peers() == 1 && p.b.Peers() == 1 })
	return p
}

func openNode(t testing.TB, config store.Config, clientKeys string) *rig {
	db := storetest.Open(t, config)
	db.Announce(store.Node{Name: "twin"})
	r := openRig(t, db, clientKeys, func(r *rig) coa.Dial { return r.standIn })
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { r.things.Run(ctx) })
	t.Cleanup(func() {
		cancel()
		running.Wait()
	})
	return r
}

func (p *pair) cutOff() {
	p.settle()
	testenv.Await(p.t, "the node to be in touch", p.b.IsInTouch)
	p.link.Cut()
	testenv.Await(p.t, "the outage to show", func() bool { return p.b.store.Down() != nil })
}

// settle mends the link and waits until a whole exchange causes no write, which nodes
// that answer writes with writes never reach.
func (p *pair) settle() {
	p.t.Helper()
	p.link.Mend()
	ctx := p.t.Context()
	writes := func() int64 { return p.a.store.Stats().Writes + p.b.store.Stats().Writes }
	testenv.Await(p.t, "the nodes to come to rest", func() bool {
		before := writes()
		for _, r := range []*rig{p.a, p.b, p.a, p.b} {
			if r.store.CatchUp(ctx) != nil || r.things.Flush(ctx) != nil || r.Stats().Unsaved > 0 {
				return false
			}
		}
		return writes() == before
	})
}

func (p *pair) set(n int, g *grant.Grant) {
	p.a.set(n, g, true)
	p.b.set(n, g, true)
}

func (r *rig) awaitGrant(n int, want string) {
	r.t.Helper()
	if !testenv.Eventually(func() bool { all := r.Of(mac(n)); return len(all) == 1 && all[0].Grant == want && all[0].Confirmed }) {
		r.t.Fatalf("thing %d has the sessions %+v, want one that confirms %s", n, r.Of(mac(n)), want)
	}
}

// awaitSilence lets as many hours pass as it takes.
func (r *rig) awaitSilence(n int) {
	r.t.Helper()
	testenv.Await(r.t, "the silence", func() bool {
		if !r.session(n).Silent && r.IsInTouch() {
			r.Pass(time.Hour)
		}
		return r.session(n).Silent
	})
}

func (p *pair) wantRecords(want int) {
	p.t.Helper()
	p.a.equal(len(must(store.Records[struct{}](p.t.Context(), p.a.store, "radius-session"))), want)
}

func TestASwitchMayAskOneNodeAndAccountToAnother(t *testing.T) {
	const things = 300
	p := newPair(t, "coa-method: push", things)
	account := func(r *rig, n int, status uint32) {
		r.account(n, status, id(fmt.Sprint("s", n)), address(fmt.Sprintf("10.0.%d.%d", 4+n/200, 1+n%200)))
	}
	// The accounting comes after the news of the grant, before it, and with the database away.
	p.a.admit(1)
	p.settle()
	account(p.b, 1, start)
	for n := 2; n < things-1; n++ {
		both := []*rig{p.a, p.b}
		both[n%2].admit(n)
		account(both[1-n%2], n, start)
	}
	p.cutOff()
	p.a.admit(things - 1)
	account(p.b, things-1, start)
	p.b.admit(things)
	account(p.a, things, start)
	p.settle()
	for _, r := range []*rig{p.a, p.b} {
		for n := 1; n <= things; n++ {
			r.awaitGrant(n, "lamp1")
			r.equal(r.session(n).ID, fmt.Sprint("s", n))
			r.equal(len(r.addresses(n)), 1)
		}
		r.wantSent()
	}
	p.wantRecords(things)

	account(p.a, 1, stop)
	p.settle()
	p.b.equal(len(p.b.Of(mac(1)))+len(p.b.addresses(1)), 0)
	p.b.account(0, accountingOn)
	p.settle()
	p.a.equal(p.a.Stats().Sessions+p.a.things.Stats().Addresses, 0)
	p.wantRecords(0)
}

func TestOneNodeSendsEachChangeThoughTheirGrantsDiffer(t *testing.T) {
	p := newPair(t, "coa-method: push", 3)
	p.a.join(1)
	p.b.join(2)
	p.b.join(3)
	p.settle()
	p.a.set(1, grantOf("lamp", "2"), false)
	p.b.set(1, grantOf("lamp", "other"), false)
	p.a.awaitGrant(1, "lamp2")
	p.set(2, grantOf("quarantine", ""))
	p.a.awaitGrant(2, "quarantine")
	p.settle()
	p.a.wantSent("lamp2")
	p.b.wantSent("quarantine")

	p.b.answerWith(404)
	p.set(3, grantOf("lamp", "2"))
	testenv.Await(t, "the other node to show the failure", func() bool { return p.a.Stats().CoAFailing == 1 })
	p.b.answerWith(acknowledge)
	p.a.awaitGrant(3, "lamp2")
	p.a.equal(p.a.session(3).CoA.State, session.Acknowledged)
	p.a.wantSent()
}

func TestASwitchMayAuthenticateAgainAtAnotherNode(t *testing.T) {
	p := newPair(t, "coa-method: reauthenticate", 1)
	p.a.join(1)
	p.settle()
	p.a.set(1, grantOf("lamp", "2"), false)
	p.b.set(1, grantOf("lamp", "other"), false)
	testenv.Await(t, "the request", func() bool { return p.a.Stats().CoAAcknowledged == 1 })
	p.b.admit(1)
	p.settle()
	p.a.account(1, interim, id("s1"))
	p.settle()
	p.b.awaitGrant(1, "lampother")
	p.a.equal(p.a.session(1).Grant, "lampother")
	p.a.wantSent("reauthenticate")
	p.b.wantSent()
}

func TestADeadNodesSessionsAreChangedAndAStaleOneUndoesNothing(t *testing.T) {
	p := newPair(t, "coa-method: push", 2)
	p.b.join(1)
	p.b.join(2)
	p.cutOff()
	p.b.set(1, grantOf("lamp", "2"), false)
	p.a.check(p.a.things.Quarantine(t.Context(), identity.Ruling{Actor: "noc", MAC: mac(1)}))
	p.a.set(1, grantOf("quarantine", ""), true)
	p.a.awaitGrant(1, "quarantine")
	p.a.wantSent("quarantine")

	// A switch that speaks to the node that is cut off still gets its changes.
	p.b.account(2, interim, id("s2"))
	p.set(2, grantOf("lamp", "2"))
	p.b.awaitGrant(2, "lamp2")
	p.b.wantSent("lamp2")

	p.a.awaitGrant(2, "lamp2")
	p.b.set(1, grantOf("quarantine", ""), true)
	p.settle()
	p.b.awaitGrant(1, "quarantine")
	p.b.wantSent()
}

func TestNodesThatToldASwitchDifferentThingsTellItAgain(t *testing.T) {
	p := newPair(t, "coa-method: push", 1)
	p.a.join(1)
	p.cutOff()
	p.b.admit(1)
	p.a.set(1, grantOf("quarantine", ""), true)
	p.a.awaitGrant(1, "quarantine")
	p.a.wantSent("quarantine")
	p.link.Mend()
	testenv.Await(t, "the change to go again", func() bool { return p.a.Stats().CoAAcknowledged+p.b.Stats().CoAAcknowledged > 1 })
	p.a.awaitGrant(1, "quarantine")
	p.settle()
	p.a.wantSent("quarantine")
	p.b.wantSent()
}

func TestWhatBeganAndEndedWhileTheDatabaseHungIsStoredAfterwards(t *testing.T) {
	const things = 600
	p := newPair(t, "", 1)
	p.b.join(1, address("10.0.4.1"))
	p.settle()
	p.link.Hang()
	for n := 2; n <= things; n++ {
		p.b.join(n)
	}
	testenv.Await(t, "the outage to show", func() bool { return p.b.store.Down() != nil })
	p.b.account(1, stop, id("s1"))
	p.b.account(2, stop, id("s2"))
	p.b.account(3, interim, id("s3"), address("10.0.4.1"))
	p.settle()
	p.wantRecords(things - 2)
	p.a.equal([]any{p.a.Stats().Sessions, p.a.addresses(1), p.a.addresses(3)}, "[598 [] [10.0.4.1]]")
}

func TestSessionsOutliveEveryNode(t *testing.T) {
	p := newPair(t, "coa-method: push", 1)
	p.a.join(1)
	p.settle()
	p.a.stop()
	p.a.check(p.a.store.Close())
	p.b.stop()
	p.b.set(1, grantOf("lamp", "2"), false)
	p.b.restart("coa-method: push")
	p.b.awaitGrant(1, "lamp2")
	p.b.wantSent("lamp2")
}

func TestNoNodeSilencesWhatAnotherHears(t *testing.T) {
	p := newPair(t, "", 3)
	east, west := named("east"), named("west")
	p.a.join(1, east)
	p.a.join(2, west)
	p.a.join(3, named("dead"))
	// A node that was out of touch, as on a busy machine, takes longer.
	for round := 0; round < 12 || !p.a.session(3).Silent || !p.b.session(3).Silent; round++ {
		if p.settle(); round == 60 {
			t.Fatal("a session of which no node hears does not fall silent")
		}
		p.a.Pass(10 * time.Minute)
		p.b.Pass(10 * time.Minute)
		p.a.account(1, interim, id("s1"), east)
		p.a.account(99, interim, id("laptop"), west)
	}
	p.settle()
	for _, r := range []*rig{p.a, p.b} {
		r.equal([]bool{r.session(1).Silent, r.session(2).Silent}, "[false false]")
	}
}

func TestAClockThatIsSetChangesNoSession(t *testing.T) {
	for _, jump := range []time.Duration{400 * 24 * time.Hour, -400 * 24 * time.Hour} {
		simulate(t, "coa-method: push", func(r *rig) {
			r.join(1, address("10.0.4.1"))
			r.join(2, address("10.0.4.2"))
			r.set(2, grantOf("quarantine", ""), true)
			r.skew.Store(int64(jump))
			r.pass(time.Minute)
			r.wantSent("quarantine")
			r.account(1, interim, id("s1"), address("10.0.4.3"))
			r.pass(59 * time.Minute)
			r.equal(fmt.Sprint(r.addresses(1), r.addresses(2)), "[10.0.4.3] [10.0.4.2]")
			r.pass(2 * time.Minute)
			r.equal(r.Stats().Silent, 2)
		})
	}
}

func TestANodeWithAWrongClockLosesNoSession(t *testing.T) {
	p := newPair(t, "coa-method: push", 2)
	p.b.skew.Store(int64(400 * 24 * time.Hour))
	p.a.join(1, address("10.0.4.1"))
	p.b.join(2, address("10.0.4.2"), packet.Text(packet.NASPortID, "Gi1/0/2"))
	p.settle()
	p.a.Pass(time.Minute)
	p.b.Pass(time.Minute)
	p.a.account(2, interim, id("s2"), address("10.0.4.3"))
	p.set(1, grantOf("lamp", "2"))
	p.set(2, grantOf("lamp", "2"))
	p.a.awaitGrant(2, "lamp2")
	p.b.awaitGrant(1, "lamp2")
	p.settle()
	p.b.equal(fmt.Sprint(p.b.addresses(1), p.b.addresses(2), p.b.Stats().Sessions), "[10.0.4.1] [10.0.4.3] 2")
}

func TestWhatWasHeardInAnOutageOutlastsAnotherNodesSilence(t *testing.T) {
	p := newPair(t, "", 1)
	p.b.join(1, address("10.0.4.1"))
	p.cutOff()
	p.b.Pass(50 * time.Minute)
	p.b.account(1, interim, id("s1"))
	p.a.Pass(2 * time.Hour)
	p.a.awaitSilence(1)
	testenv.Await(t, "the silence to be stored", func() bool { return p.a.Stats().Unsaved == 0 })
	p.settle()
	for _, r := range []*rig{p.a, p.b} {
		r.equal([]any{r.session(1).Silent, r.addresses(1)}, "[false [10.0.4.1]]")
	}
}

func TestAfterAnOutageOtherNodesHaveTimeToSayWhatTheyHeard(t *testing.T) {
	p := newPair(t, "", 1)
	p.a.join(1)
	p.cutOff()
	p.b.Pass(2 * time.Hour)
	p.b.Pass(30 * time.Second)
	p.link.Mend()
	testenv.Await(t, "the node to be back", p.b.IsInTouch)
	p.b.Pass(31 * time.Second)
	p.b.equal(p.b.session(1).Silent, false)
	p.b.awaitSilence(1)
}

func TestNewsOfASessionDoesNotBringItsDeadOwnerBack(t *testing.T) {
	p := newPair(t, "", 1)
	dead := openNode(t, p.config, "")
	dead.join(1)
	testenv.Await(t, "the session", func() bool { return len(p.a.Of(mac(1))) == 1 && len(p.b.Of(mac(1))) == 1 })
	dead.stop()
	dead.check(dead.store.Close())
	testenv.Await(t, "the node to be given up", func() bool { return p.a.Peers() == 1 && p.b.Peers() == 1 })
	for n := 1; n <= 3; n++ {
		p.b.account(1, interim, id("s1"), address(fmt.Sprint("10.0.4.", n)))
		testenv.Await(t, "the news", func() bool { return fmt.Sprint(p.a.session(1).Addresses) == fmt.Sprintf("[10.0.4.%d]", n) })
		if p.a.Peers() > 1 {
			t.Fatal("the dead node counts as up")
		}
	}
}

func TestANodeSendsNoChangeFromBeforeAPause(t *testing.T) {
	simulate(t, "coa-method: push", func(r *rig) {
		r.pauses = pause.New()
		r.restart("coa-method: push")
		r.join(1)
		r.set(1, grantOf("lamp", "stale"), false)
		r.pass(time.Minute)
		r.wantSent()
		ctx, cancel := context.WithCancel(r.t.Context())
		defer cancel()
		go r.pauses.Run(ctx, func() { r.set(1, grantOf("quarantine", ""), true) })
		r.pass(time.Minute)
		r.wantSent("quarantine")
	})
}

// BenchmarkPowerCut has 100,000 things authenticate, until the store and any other node have their sessions.
func BenchmarkPowerCut(b *testing.B) {
	const things = 100_000
	for _, kind := range []string{"sqlite", "two-nodes"} {
		b.Run(kind, func(b *testing.B) {
			var answering time.Duration
			for range b.N {
				b.StopTimer()
				var nodes []*rig
				if kind == "sqlite" {
					nodes = []*rig{newRig(b, "", func(r *rig) coa.Dial { return r.standIn })}
				} else {
					config := storetest.Postgres(b)
					nodes = []*rig{openNode(b, config, ""), openNode(b, config, "")}
				}
				g := grantOf("lamp", "1")
				for _, r := range nodes {
					for n := range things {
						r.set(n, g, false)
					}
				}
				b.StartTimer()
				began := time.Now()
				for n := range things {
					nodes[n%len(nodes)].admit(n, packet.Text(packet.NASPortID, "Gi1/0/1"), named(fmt.Sprint("switch-", n/50)))
				}
				answering += time.Since(began)
				for _, r := range nodes {
					testenv.Await(b, "the sessions", func() bool { return r.Stats().Sessions == things && r.Stats().Unsaved == 0 })
				}
			}
			b.ReportMetric(answering.Seconds()/float64(b.N), "s-answering/op")
		})
	}
}
