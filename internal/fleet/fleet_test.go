package fleet_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/compile"
	"github.com/mudroom/mudroom/internal/pipeline"
	"github.com/mudroom/mudroom/internal/push/drivers"
	"github.com/mudroom/mudroom/internal/rollout"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/switchsim"
	"github.com/mudroom/mudroom/internal/switchsim/remote"
)

func TestAChangeReachesOnlyItsSwitches(t *testing.T) {
	r := newRig(t, 3, "")
	r.start()
	r.want(0, 1, 80, true)
	r.want(0, 9, 80, false)
	r.want(2, 0, 443, true)
	r.want(2, 0, 80, false)
	r.wantConfirmed(0, true, "")

	for _, step := range []struct {
		do     func(int)
		passes bool
	}{{r.join, true}, {r.leave, false}} {
		step.do(9)
		r.settle()
		r.want(0, 9, 80, step.passes)
		r.want(1, 9, 80, step.passes)
		if step.passes {
			r.wantConfirmed(9, false, "no switch that is pushed to")
		}
		if visited, _ := r.touched(); !slices.Equal(visited, []int{0, 1}) {
			t.Errorf("the switches %v were visited, want only the lamps'", visited)
		}
	}
	r.Reload()
	r.settle()
	if visited, _ := r.touched(); visited != nil {
		t.Errorf("a reload that changed nothing visited %v", visited)
	}
	r.wantConfirmed(0, true, "")
	r.restart()
	r.settle()
	r.wantChanged()
}

func TestOnlyRemovalsPassABrake(t *testing.T) {
	for name, test := range map[string]struct {
		push, reason    string
		engage, release func(*rig)
	}{
		"window": {window, "window", func(r *rig) { r.advance(2 * time.Hour) }, func(r *rig) { r.advance(7*24*time.Hour - 2*time.Hour) }},
		"budget": {"updates-per-hour: 2", "spent", func(*rig) {}, func(r *rig) { r.advance(time.Hour) }},
		"stop":   {"", "stopped", func(r *rig) { r.must(r.Service.Fleet().Stop(r.t.Context(), "test", "")) }, (*rig).resume},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 3, test.push)
			r.start()
			r.join(8)
			r.settle()
			test.engage(r)
			r.join(9)
			r.awaitStates("waiting waiting in-step", test.reason)
			r.wantConfirmed(0, false, test.reason)
			r.wantConfirmed(2, true, "")

			r.leave(8)
			r.awaitStates("waiting waiting in-step", test.reason)
			r.want(0, 8, 80, false)
			r.want(0, 1, 80, true)
			r.quarantine(1)
			r.awaitStates("waiting in-step in-step", test.reason)
			r.want(1, 0, 80, false)
			r.want(0, 1, 80, false)
			r.want(0, 9, 80, false)
			r.wantConfirmed(1, true, "")

			// The brake outlasts a restart, after which a quarantine still passes it.
			r.restart()
			r.awaitStates("waiting in-step in-step", test.reason)
			r.quarantine(2)
			r.awaitStates("waiting in-step in-step", test.reason)
			r.want(2, 0, 443, false)
			r.want(0, 9, 80, false)

			test.release(r)
			r.settle()
			r.want(0, 9, 80, true)
		})
	}
}

const denyWeb = "rules: [{deny: tcp/80, peer: [10.20.4.0/24], for: lights.example}]"

func TestAFailedCanaryStopsTheRollout(t *testing.T) {
	r := newRig(t, 3, "canaries: [s1]")
	r.start()
	r.switches[1].RejectAll("eq ")
	r.writeSite("canaries: [s1]", denyWeb)
	r.Reload()
	r.awaitStates("waiting failed in-step", "stopped")
	r.want(0, 1, 80, true)
	r.wantConfirmed(1, false, remote.Refusal)
	if why := r.Service.Fleet().Stats().Stopped.Reason; !strings.Contains(why, "canary s1") || !strings.Contains(why, remote.Refusal) {
		t.Errorf("stopped because %q", why)
	}
	r.switches[1].RejectAll("")
	r.resume()
	r.settle()
	r.want(0, 1, 80, false)
	r.want(1, 0, 80, false)
	r.await("the events", func() bool {
		return len(r.events(store.RolloutStopped)) == 1 && len(r.events(store.SwitchRecovered)) == 1
	})
}

func TestOthersNameTheDeadCanaryThatTheyWaitFor(t *testing.T) {
	r := newRig(t, 2, "canaries: [s1]")
	r.must(os.WriteFile(r.switches[1].Login().PasswordFile, []byte("out of date"), 0o600))
	r.Open()
	r.awaitStates("waiting failed", "the canary s1 failed")
	r.resume()
	r.awaitStates("in-step failed", "")
}

func TestOthersWaitWhileACanaryIsWatched(t *testing.T) {
	r := newRig(t, 2, "canaries: [s1], canary-wait: 10m")
	r.Open()
	r.awaitStates("waiting in-step", "canaries")
	r.wantChanged(1)
	r.advance(10 * time.Minute)
	r.settle()
	r.wantChanged(0)
	// Churn is no change for the canaries.
	r.join(9)
	r.settle()
}

func TestFailuresStopTheRollout(t *testing.T) {
	r := newRig(t, 6, "max-failures: 2")
	for _, s := range r.switches {
		s.RejectAll("permit")
	}
	r.Open()
	r.await("the stop", func() bool {
		stats := r.Service.Fleet().Stats()
		return !stats.Stopped.IsZero() && stats.States["updating"] == 0
	})
	if failed := r.Service.Fleet().Stats().States["failed"]; failed != 2 {
		t.Errorf("%d switches were let fail", failed)
	}
}

func TestTheCapStopsAChangeThatCutsOff(t *testing.T) {
	r := newRig(t, 4, "")
	r.start()
	r.writeSite("max-cut-off: 2", denyWeb)
	r.Reload()
	r.awaitStates("waiting waiting waiting in-step", "stopped")
	r.wantChanged()
	if why := r.Service.Fleet().Stats().Stopped.Reason; !strings.Contains(why, "max-cut-off is 2") {
		t.Errorf("stopped because %q", why)
	}
	r.resume()
	r.settle()
	r.want(2, 0, 80, false)
}

func TestADeadSwitchDelaysNoOther(t *testing.T) {
	r := newRig(t, 2, "parallel: 1, max-failures: 1, timeout: 1h")
	silent, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	r.must(err)
	defer silent.Close()
	text, err := os.ReadFile(filepath.Join(r.Dir, "site.yaml"))
	r.must(err)
	r.Write("site.yaml", strings.Replace(string(text), r.switches[0].Login().Address, silent.Addr().String(), 1))
	r.Open()
	r.awaitStates("updating in-step", "")
	r.wantConfirmed(0, false, "has not confirmed")
}

func TestDriftIsReportedAndMended(t *testing.T) {
	r := newRig(t, 2, "")
	r.start()
	r.switches[1].Load()
	r.want(1, 0, 80, true)
	r.advance(15 * time.Minute)
	r.await("the mending", func() bool { return len(r.events(store.SwitchUpdated)) == 3 })
	r.settle()
	r.want(1, 0, 80, false)
	r.wantChanged(1)
	if events := r.events(store.SwitchDrifted); len(events) != 1 || !strings.HasPrefix(events[0].Message, "s1 has drifted: mud-camera-") {
		t.Errorf("got %+v", events)
	}
}

func TestAnEmptyInventoryRemovesNothing(t *testing.T) {
	r := newRig(t, 3, "")
	r.start()
	r.writeInventory(func(int) bool { return false })
	r.Reload()
	r.awaitStates("waiting waiting waiting", "inventory has become empty")
	r.restart()
	r.awaitStates("waiting waiting waiting", "inventory has become empty")
	r.wantChanged()
	r.resume()
	r.settle()
	r.want(2, 0, 80, true)
}

func TestALostStoreRemovesNothing(t *testing.T) {
	r := newRig(t, 4, "")
	r.start()
	r.quarantine(0)
	r.settle()
	r.must(r.Service.Close())
	r.touched()
	// Thing 1 is forgotten, as is the quarantine, and the camera's file is out of reach.
	for _, name := range []string{"state", "cache", "mirror/eyes.example"} {
		r.must(os.RemoveAll(filepath.Join(r.Dir, name)))
	}
	r.writeInventory(func(n int) bool { return n != 1 })
	r.Open()
	r.awaitStates("waiting waiting in-step in-step", "this store")
	r.want(0, 2, 80, false)
	r.want(1, 9, 80, false)
	r.want(3, 0, 443, true)
	r.wantConfirmed(3, false, "")
}

func TestAFullSwitchKeepsItsMembers(t *testing.T) {
	r := newRig(t, 2, "")
	r.start()
	entries := 0
	r.switches[0].With(func(s *switchsim.Switch) { entries = strings.Count(s.String(), "\n") })
	r.join(120)
	r.extra[0] = fmt.Sprintf("max-entries: %d", entries+10)
	r.writeSite("", "")
	r.Reload()
	r.settle()
	text, err := os.ReadFile(filepath.Join(r.Dir, "devices.csv"))
	r.must(err)
	for n := 10; n < 110; n++ {
		text = fmt.Appendf(text, "%s,%s,%s,,,\n", mac(n), lampURL, address(n))
	}
	r.Write("devices.csv", string(text))
	r.Reload()
	r.settle()
	r.want(0, 120, 80, true)
	r.want(0, 10, 80, true)
	r.want(0, 109, 80, false)
	r.wantConfirmed(0, false, "admit no more members")
	r.leave(120)
	r.settle()
	r.want(0, 120, 80, false)
}

func TestARouterHoldsTheThingsOfItsSwitches(t *testing.T) {
	r := newRig(t, 3, "")
	r.extra[0], r.extra[1] = "attach: routed, router: s1", "attach: routed, router: s1"
	r.writeSite("", "")
	r.start()
	routes := func() (passes bool) {
		r.switches[1].With(func(s *switchsim.Switch) { passes = permits(s, 0, 1, 80) })
		return passes
	}
	if r.wantConfirmed(0, true, ""); !routes() {
		t.Error("the router drops what the lamp may send")
	}
	r.quarantine(0)
	r.settle()
	if r.wantChanged(1); routes() {
		t.Error("the router passes a quarantined thing")
	}
}

func TestPushingBeginsAndEndsWithAReload(t *testing.T) {
	r := newRig(t, 2, "automatic: false")
	r.Open()
	r.wantConfirmed(0, false, "no enforcer")
	r.writeSite("", "")
	r.Reload()
	r.settle()
	r.wantChanged(0, 1)
	r.writeSite("automatic: false", denyWeb)
	r.Reload()
	r.awaitStates("", "")
	r.wantChanged()
}

func TestASwitchHoldsEveryACLThatRADIUSMayName(t *testing.T) {
	r := newRig(t, 2, "")
	r.Write("secret", "a secret that is long enough")
	r.writeSite("", `radius: {listen: "127.0.0.1:0", accounting: "127.0.0.1:0", clients: [{network: 127.0.0.1/32, secret-file: secret, dialect: filter-id}]}`)
	r.start()
	r.join(9)
	r.settle()
	r.switches[1].With(func(s *switchsim.Switch) {
		for _, want := range []string{"mud-lamp-", "mud-camera-", "mud-fallback-", address(9).String()} {
			if !strings.Contains(s.String(), want) {
				t.Errorf("the camera's switch lacks %s:\n%s", want, s)
			}
		}
	})
}

func TestTheServiceSendsWhatApplyWould(t *testing.T) {
	r := newRig(t, 3, "")
	r.extra[1] = "attach: split"
	r.writeSite("", "unknown: restrict\nthing-networks: [10.20.4.0/24]\nmodel-modes: {\""+cameraURL+"\": monitor}")
	r.start()
	r.want(2, 0, 80, true)
	result, err := pipeline.Run(t.Context(), pipeline.Request{Site: r.Service.Site(), Offline: true, Now: r.Now()})
	r.must(err)
	switches, err := compile.ForPush(result, compile.Live{})
	r.must(err)
	for _, s := range switches {
		if o := rollout.Visit(t.Context(), drivers.Open, s, func(*rollout.Outcome) string { return "no" }); o.State != rollout.InStep {
			t.Errorf("%s: %v, %+v", s.Name, o.Err, o.Plan)
		}
	}
}

func TestAQuarantinePassesAChangeThatTheSwitchRefuses(t *testing.T) {
	for name, restart := range map[string]bool{"at once": false, "after a restart": true} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 2, "")
			r.start()
			text, err := os.ReadFile(filepath.Join(r.Dir, "devices.csv"))
			r.must(err)
			r.switches[1].RejectAll("mud-lamp-")
			r.Write("devices.csv", fmt.Sprintf("%s%s,%s,,s1,Gi1/0/2,10\n", text, mac(9), lampURL))
			if r.Reload(); restart {
				r.restart()
			}
			r.awaitStates("in-step failed", "")
			r.advance(time.Minute)
			r.quarantine(1)
			r.await("the quarantine", func() bool {
				r.advance(time.Second)
				return !r.passes(1, 0, 443)
			})
		})
	}
}
