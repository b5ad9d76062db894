package fleet_test

import (
	"context"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/fleet"
	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/push/drivers"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/switchsim"
	"github.com/mudroom/mudroom/internal/switchsim/remote"
)

// pair is two nodes on one PostgreSQL. The rig speaks to the one that followed at first.
type pair struct {
	*rig
	database      string
	first, second *node
}

type node struct {
	*service.Service
	logins atomic.Int64
	// cutOff fails every write to a switch, as the end of the process would.
	cutOff atomic.Bool
}

func newPair(t *testing.T) *pair {
	return &pair{rig: newRig(t, 3, ""), database: storetest.Postgres(t).Database}
}

func (p *pair) open(name string) *node {
	n := &node{}
	opened, err := service.Open(p.t.Context(), service.Config{
		Node: name, StateDir: filepath.Join(p.Dir, name), Database: p.database, Offline: true, Now: p.Now,
		LoadSite: func() (*site.Site, error) { return site.Load(filepath.Join(p.Dir, "site.yaml")) },
		OpenSwitch: func(ctx context.Context, s site.Switch) (push.Session, error) {
			n.logins.Add(1)
			leads := push.LeaseOf(ctx)
			return drivers.Open(push.WithLease(ctx, func() bool {
				if n.cutOff.Load() {
					<-ctx.Done()
					return false
				}
				return leads()
			}), s)
		},
	})
	p.must(err)
	p.t.Cleanup(func() { p.must(opened.Close()) })
	n.Service, p.Service = opened, opened
	return n
}

func (p *pair) start() {
	p.t.Helper()
	p.first = p.open("first")
	p.settle()
	p.second = p.open("second")
	p.settle()
	p.touched()
}

// takeOver ends the leader.
func (p *pair) takeOver() {
	p.t.Helper()
	p.must(p.first.Close())
	p.await("the take-over", func() bool { return p.second.logins.Load() > 0 })
}

// deny has both nodes load a site in which lamps may not reach a port.
func (p *pair) deny(brakes string) {
	p.writeSite(brakes, "rules: [{deny: tcp/23}]")
	p.must(p.second.Reload(p.t.Context(), "test"))
	p.must(p.first.Reload(p.t.Context(), "test"))
}

func (p *pair) awaitStopped(on *node, stopped bool) {
	p.t.Helper()
	p.await("the rollout's state", func() bool { return on.Fleet().Stats().Stopped.IsZero() != stopped })
}

func TestOnlyTheLeaderPushesAndBothShowTheSwitches(t *testing.T) {
	p := newPair(t)
	p.start()
	p.wantConfirmed(0, true, "")
	p.join(7)
	p.await("the new member", func() bool { return p.passes(0, 7, 80) && p.passes(1, 7, 80) })
	p.quarantine(1)
	p.await("the quarantine", func() bool { return !p.passes(1, 7, 80) })
	p.settle()
	p.wantConfirmed(1, true, "")

	p.switches[0].Close()
	p.leave(7)
	p.awaitStates("failed in-step in-step", "")
	p.wantConfirmed(0, false, "has not confirmed")
	p.await("the same views", func() bool {
		return slices.EqualFunc(p.first.Fleet().Switches(), p.second.Fleet().Switches(), func(a, b fleet.Switch) bool {
			return a.State == b.State && a.Reason == b.Reason && a.Things == b.Things && a.Updates == b.Updates &&
				a.Checked.UnixMicro() == b.Checked.UnixMicro() && a.Updated.UnixMicro() == b.Updated.UnixMicro()
		})
	})
	if logins := p.second.logins.Load(); logins > 0 {
		t.Errorf("the follower logged in %d times", logins)
	}
}

func TestAStopOnAFollowerHoldsAndOutlastsATakeOver(t *testing.T) {
	p := newPair(t)
	p.start()
	p.join(8)
	p.await("the new member", func() bool { return p.passes(0, 8, 80) && p.passes(1, 8, 80) })
	p.settle()
	p.touched()
	p.must(p.second.Fleet().Stop(t.Context(), "noc", "exams"))
	p.join(7)
	p.awaitStates("waiting waiting in-step", "stopped")
	p.takeOver()
	p.awaitStates("waiting waiting in-step", "stopped")
	if stop := p.second.Fleet().Stats().Stopped; stop.Actor != "noc" || stop.Reason != "exams" {
		t.Errorf("the stop is now %+v", stop)
	}
	p.wantChanged()

	// The new leader knows what the switch holds, so a member can leave while another waits.
	p.leave(8)
	p.await("the removal", func() bool { return !p.passes(0, 8, 80) })
	p.want(0, 7, 80, false)

	third := p.open("third")
	p.awaitStopped(third, true)
	p.resume()
	p.settle()
	p.want(0, 7, 80, true)
	if stops, resumes := p.events(store.RolloutStopped), p.events(store.RolloutResumed); len(stops) != 1 || len(resumes) != 1 {
		t.Errorf("the log has %v and %v", stops, resumes)
	}
}

func TestANewLeaderFinishesHalfAPush(t *testing.T) {
	p := newPair(t)
	p.start()
	p.switches[0].Watch(func(_ string, step remote.Step, s *switchsim.Switch) {
		if !permits(s, 0, 1, 80) || permits(s, 0, 2, 80) {
			t.Error("a step is outside both the old policy and the new")
		}
		if step.Changed {
			p.first.cutOff.Store(true)
		}
	})
	p.deny("")
	p.await("half of the push", p.first.cutOff.Load)
	p.want(0, 1, 23, true)
	p.takeOver()
	p.await("the rest", func() bool { return !p.passes(0, 1, 23) && !p.passes(1, 0, 23) })
	p.settle()
	if failures := p.events(store.SwitchFailed); len(failures) > 0 || !p.second.Fleet().Stats().Stopped.IsZero() {
		t.Errorf("the take-over counts as %v", failures)
	}
}

func TestTheCanarysWaitOutlastsATakeOver(t *testing.T) {
	const brakes = "canaries: s0, canary-wait: 1h"
	p := newPair(t)
	p.start()
	p.deny(brakes)
	p.awaitStates("in-step waiting waiting", "canaries")
	p.takeOver()
	p.await("the canary read again", func() bool { return p.second.Fleet().Stats().Visits >= 5 })
	p.awaitStates("in-step waiting waiting", "canaries")
	p.want(1, 0, 23, true)
	p.advance(time.Hour)
	p.settle()
	p.want(1, 0, 23, false)
}

func TestOneResumeLetsAChangePastTheCap(t *testing.T) {
	const capped = "max-cut-off: 1"
	t.Run("after a take-over", func(t *testing.T) {
		p := newPair(t)
		p.start()
		p.deny(capped)
		p.awaitStopped(p.second, true)
		p.takeOver()
		p.resume()
		p.settle()
		p.want(0, 1, 23, false)
	})
	t.Run("before a take-over", func(t *testing.T) {
		p := newPair(t)
		p.start()
		p.deny(capped)
		p.awaitStates("waiting waiting waiting", "stopped")
		p.first.cutOff.Store(true)
		p.resume()
		p.awaitStates("updating updating updating", "")
		p.takeOver()
		p.settle()
		p.want(0, 1, 23, false)
	})
}

func TestANewLeaderDoesNotUndoASiteChangeThatItMissed(t *testing.T) {
	missed := func(t *testing.T) *pair {
		p := newPair(t)
		p.start()
		p.writeSite("", "rules: [{deny: tcp/23}]")
		p.must(p.first.Reload(t.Context(), "test"))
		p.await("the deny", func() bool { return !p.passes(0, 1, 23) && !p.passes(1, 0, 23) })
		p.await("the follower's doubt", func() bool { return !p.second.Fleet().Testify(mac(0)).Confirmed })
		p.await("the leader in step", func() bool { return p.first.Fleet().Stats().States[fleet.InStep] == 3 })
		p.takeOver()
		p.awaitStates("waiting waiting waiting", "other site files")
		p.want(0, 1, 23, false)
		return p
	}
	t.Run("until it is reloaded", func(t *testing.T) {
		p := missed(t)
		p.quarantine(1)
		p.await("the quarantine", func() bool { return !p.passes(1, 0, 80) })
		p.must(p.second.Reload(t.Context(), "test"))
		p.settle()
		p.want(0, 1, 23, false)
	})
	t.Run("until the rollout is resumed", func(t *testing.T) {
		p := missed(t)
		p.resume()
		p.settle()
		p.want(0, 1, 23, true)
	})
}

func TestANewLeaderDoesNotFreeAThingThatItsInventoryLacks(t *testing.T) {
	p := newPair(t)
	p.writeInventory(func(n int) bool { return n != 2 })
	p.start()
	p.writeInventory(func(int) bool { return true })
	p.must(p.first.Reload(t.Context(), "test"))
	p.await("the camera's ACL", func() bool { return !p.passes(2, 0, 80) })
	p.takeOver()
	p.await("every switch read", func() bool {
		return !slices.ContainsFunc(p.second.Fleet().Switches(), func(s fleet.Switch) bool { return s.State == fleet.Updating })
	})
	p.want(2, 0, 80, false)
}

func TestANewLeaderPushesASiteChangeThatOnlyItHas(t *testing.T) {
	p := newPair(t)
	p.start()
	p.writeSite("", "rules: [{deny: tcp/23}]")
	p.must(p.second.Reload(t.Context(), "test"))
	p.takeOver()
	p.await("the deny", func() bool { return !p.passes(0, 1, 23) })
}

// A leader that wakes from a pause has a live context, and only its lease to tell it.
func TestALeaderWhoseLeaseHasEndedSendsNothing(t *testing.T) {
	b := newBare(t)
	b.rig.switches[0].With(func(s *switchsim.Switch) {
		s.SetPort("Gi1/0/1", switchsim.Port{Access: true, VLAN: 10, MACs: []acl.MAC{mac(0)}})
	})
	var ended, refused atomic.Bool
	b.rig.switches[0].Watch(func(_ string, step remote.Step, _ *switchsim.Switch) { ended.Store(ended.Load() || step.Changed) })
	b.learn(0, "Gi1/0/1")
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		b.Run(push.WithLease(ctx, func() bool { refused.Store(ended.Load()); return !refused.Load() }))
	})
	b.rig.await("a refused write", refused.Load)
	b.rig.switches[0].AwaitLogouts()
	b.rig.want(0, 9, 80, true)
	if s, _ := b.Switch("s0"); s.State == fleet.Failed || strings.Contains(s.Reason, "lead") {
		t.Errorf("the switch is blamed: %+v", s)
	}
	cancel()
	running.Wait()
	b.run()
	b.settle()
	b.rig.want(0, 9, 80, false)
}
