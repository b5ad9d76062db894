// Package blockertest holds every blocker to the same meaning, on seeded orders and packets.
package blockertest

import (
	"encoding/json"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/push"
)

// A Verdict is what a device does with a packet.
type Verdict string

// The verdicts.
const (
	Pass       Verdict = "pass"
	Dropped    Verdict = "dropped"
	Limited    Verdict = "limited"
	Redirected Verdict = "redirected"
)

// A Rig is one device, which starts with no rules of DOTS.
type Rig struct {
	// New returns a new blocker for the device, as after a restart.
	New func() blocker.Blocker
	// Verdicts says what the device does with each packet.
	Verdicts func([]filter.Packet) []Verdict
	// Damage removes some of the blocker's rules behind its back.
	Damage func()
	// LimitsPass is set if Verdicts sees only whether a packet arrives, as one below Rate does.
	LimitsPass bool
}

// Decide is the slow and obvious meaning of sorted orders. Where clients differ, a
// drop wins over a redirection, and that over a limit.
func Decide(orders []blocker.Order, p filter.Packet) Verdict {
	answers := answers(orders, p)
	for _, verdict := range []Verdict{Dropped, Redirected, Limited} {
		if slices.Contains(answers, verdict) {
			return verdict
		}
	}
	return Pass
}

// answers returns the verdict of each client that has a rule for the packet.
func answers(orders []blocker.Order, p filter.Packet) (verdicts []Verdict) {
	byAction := map[filter.Action]Verdict{filter.Drop: Dropped, filter.Accept: Pass, filter.Limit: Limited, filter.Redirect: Redirected}
	answered := map[string]bool{}
	for _, order := range orders {
		for _, rule := range order.Rules {
			if !answered[order.Client] && rule.Match.Matches(p) {
				answered[order.Client], verdicts = true, append(verdicts, byAction[rule.Action])
			}
		}
	}
	return verdicts
}

const rounds, ordersPerRound, packetsPerRound = 12, 8, 300

// Run checks what a blocker's orders mean as they come and go, and that it keeps
// them across a restart, repairs drift, and changes nothing once its lease has ended.
func Run(t *testing.T, rig Rig) {
	t.Helper()
	r := &run{T: t, rig: rig, seen: map[Verdict]int{}}
	r.restart()
	r.source = source{rand.New(rand.NewPCG(9132, 8783)), r.blocker.Abilities()}
	for range rounds {
		r.vary()
		r.apply()
		r.compare("after a change")
	}
	if r.seen[Pass] == 0 || r.seen[Dropped] == 0 {
		t.Fatalf("the seeded packets prove nothing: %v", r.seen)
	}
	r.expectDrift(false, "after the changes")

	r.restart()
	r.compare("while the service is down")
	r.vary()
	r.apply()
	r.compare("after a restart")
	r.expectDrift(false, "after a restart")

	rig.Damage()
	r.expectDrift(true, "after damage")
	r.apply()
	r.compare("after a repair")
	r.expectDrift(false, "after a repair")

	ended := push.WithLease(t.Context(), func() bool { return false })
	if err := r.blocker.Apply(ended, nil); !errors.Is(err, push.ErrLeaseEnded) {
		t.Fatalf("with no lease, Apply returned %v", err)
	}
	r.compare("after the lease ended")

	r.check(r.blocker.Close())
	r.orders = nil
	r.apply()
	r.compare("after all were withdrawn in a later term")
}

type run struct {
	*testing.T
	rig     Rig
	source  source
	blocker blocker.Blocker
	orders  []blocker.Order
	made    int
	seen    map[Verdict]int
}

func (r *run) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *run) restart() {
	if r.blocker != nil {
		r.check(r.blocker.Close())
	}
	opened := r.rig.New()
	r.blocker = opened
	r.Cleanup(func() { r.check(opened.Close()) })
}

// vary keeps some orders, withdraws some, gives some other rules, and adds others.
func (r *run) vary() {
	var next []blocker.Order
	for _, order := range r.orders {
		switch r.source.IntN(4) {
		case 0:
			next = append(next, order)
		case 1:
			changed := r.acceptable()
			changed.ID = order.ID
			next = append(next, changed)
		}
	}
	for len(next) < ordersPerRound {
		next = append(next, r.acceptable())
	}
	slices.SortFunc(next, blocker.Compare)
	r.orders = next
}

func (r *run) acceptable() blocker.Order {
	var err error
	for range 1000 {
		r.made++
		order := r.source.order(r.made)
		if err = r.blocker.Check(order); err == nil {
			return order
		}
	}
	r.Fatalf("the blocker refuses every order: %v", err)
	return blocker.Order{}
}

// apply lets a device refuse an order for the company that it keeps, and then expects nothing of it.
func (r *run) apply() {
	r.Helper()
	var refused blocker.Refusals
	for err := r.blocker.Apply(r.Context(), r.orders); err != nil; err = r.blocker.Apply(r.Context(), r.orders) {
		before := len(r.orders)
		if errors.As(err, &refused) {
			r.orders = refused.Rest(r.orders)
		}
		if len(r.orders) == before {
			r.Fatal(err)
		}
	}
}

func (r *run) expectDrift(want bool, when string) {
	r.Helper()
	reading, err := r.blocker.Inspect(r.Context())
	r.check(err)
	if reading.Drifted != want {
		r.Fatalf("%s, drift is %v", when, reading.Drifted)
	}
}

func (r *run) compare(when string) {
	r.Helper()
	packets := make([]filter.Packet, packetsPerRound)
	for i := range packets {
		packets[i] = r.source.packet()
	}
	verdicts := r.rig.Verdicts(packets)
	for i, p := range packets {
		got, want := verdicts[i], Decide(r.orders, p)
		if want == Limited && r.rig.LimitsPass {
			want = Pass
		}
		if r.seen[got]++; got != want {
			orders, err := json.Marshal(slices.DeleteFunc(slices.Clone(r.orders), func(o blocker.Order) bool { return len(answers([]blocker.Order{o}, p)) == 0 }))
			r.check(err)
			r.Fatalf("%s, %+v: got %s, want %s. The orders that match it:\n%s", when, p, got, want, orders)
		}
	}
}
