package members

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
)

func host(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)}) }
func macOf(n int) acl.MAC   { return acl.MAC{2, 0, 0, 0, byte(n >> 8), byte(n)} }

func member(n int, classes ...string) enforcers.Binding {
	return enforcers.Binding{Addresses: []netip.Addr{host(n)}, Classes: classes}
}

func rule(action acl.Action, classes ...string) acl.Rule {
	r := acl.Rule{Action: action}
	for _, name := range classes {
		r.Peers = append(r.Peers, acl.NewClass(name, nil, nil))
	}
	return r
}

// prefixes is a budget of so many prefixes.
func prefixes(most int) func(acl.Policy) error {
	return func(p acl.Policy) error {
		count := 0
		for _, r := range p.From {
			for _, set := range r.Peers {
				count += len(set.Prefixes(acl.IPv4))
			}
		}
		if count > most {
			return errors.New("too large")
		}
		return nil
	}
}

func permits(p acl.Policy, n int) bool {
	action, _ := p.Decide(acl.FromThing, acl.Packet{Peer: host(n)})
	return action == acl.Permit
}

func TestOnlyWhatNarrowsIsPressing(t *testing.T) {
	x := NewIndex()
	permit, deny := []Class{{"a", acl.Permit}}, []Class{{"a", acl.Deny}}
	pending := member(1, "a")
	pending.OnlyDenies = true
	for _, step := range []struct {
		name              string
		binding           enforcers.Binding
		pressing, waiting []Class
	}{
		{"joins", member(1, "a"), deny, permit},
		{"stays", member(1, "a"), nil, nil},
		{"becomes pending", pending, permit, nil},
		{"only claims its address", enforcers.Binding{Claimed: pending.Addresses, Classes: pending.Classes}, nil, nil},
		{"leaves", enforcers.Binding{}, nil, deny},
	} {
		x.Bind(macOf(1), step.binding)
		if pressing, waiting := x.TakePressing(), x.TakeWaiting(); !slices.Equal(pressing, step.pressing) || !slices.Equal(waiting, step.waiting) {
			t.Errorf("a thing %s: %v are pressing and %v waiting", step.name, pressing, waiting)
		}
	}
	if len(x.classes)+len(x.bindings) > 0 {
		t.Errorf("with no things, the index holds %v and %v", x.classes, x.bindings)
	}
}

func TestASmallClassIsNotStarved(t *testing.T) {
	x := NewIndex()
	for n := range 100 {
		x.Bind(macOf(n), member(2*n, "large"))
	}
	x.Bind(macOf(500), member(500, "small"))
	got, err := x.Fit(acl.Policy{From: []acl.Rule{rule(acl.Permit, "large"), rule(acl.Permit, "small")}}, nil, true, prefixes(10))
	if err != nil || !permits(got.Policy, 500) || len(got.Admitted["large"]) != 9 || !slices.Equal(got.Full, []string{"large"}) {
		t.Errorf("admitted %v, full %v: %v", got.Admitted, got.Full, err)
	}
}

func TestFittingNeverWidensAndKeepsTheBudget(t *testing.T) {
	const hosts = 40
	crowded := 0
	for seed := range uint64(100) {
		random, x := rand.New(rand.NewPCG(seed, 3)), NewIndex()
		class := func() string { return string(rune('a' + random.IntN(3))) }
		p := acl.Policy{}
		for range 4 {
			p.From = append(p.From, rule(acl.Action(random.IntN(2)), []string{class(), class()}[:1+random.IntN(2)]...))
		}
		p.From = append(p.From, rule(acl.Action(random.IntN(2))))
		budget, bound := prefixes(random.IntN(30)), map[int]enforcers.Binding{}
		var kept Admitted
		for range 60 {
			n, admit := random.IntN(hosts), random.IntN(2) == 0
			b := member(n, []string{class(), class()}[:random.IntN(3)]...)
			b.OnlyDenies = random.IntN(5) == 0
			bound[n] = b
			x.Bind(macOf(n), b)
			got, err := x.Fit(p, kept, admit, budget)
			if err != nil || budget(got.Policy) != nil {
				t.Fatalf("seed %d: over budget: %v", seed, err)
			}
			whole := len(got.Full)+len(got.Dropped) == 0
			if kept = got.Admitted; !whole {
				crowded++
			}
			for n := range hosts {
				if is, want := permits(got.Policy, n), slowlyPermits(p, bound[n]); is && !want || is != want && whole && admit {
					t.Fatalf("seed %d: host %d is permitted: %v, in %+v", seed, n, is, got)
				}
			}
		}
	}
	if crowded < 500 {
		t.Errorf("only %d policies were over budget", crowded)
	}
}

func slowlyPermits(p acl.Policy, peer enforcers.Binding) bool {
	for _, r := range p.From {
		lacks := func(set *acl.Set) bool {
			return !slices.Contains(peer.Classes, set.Name()) || peer.OnlyDenies && r.Action == acl.Permit
		}
		if !slices.ContainsFunc(r.Peers, lacks) {
			return r.Action == acl.Permit
		}
	}
	return false
}

func TestPaceAllowsABurstAndSurvivesAClockSetBack(t *testing.T) {
	var p Pace
	now := time.Unix(1_800_000_000, 0)
	for i := range burst {
		if wait := p.Admit(now); wait != 0 {
			t.Fatalf("batch %d waits %s", i, wait)
		}
	}
	now = now.Add(-time.Hour)
	if wait := p.Admit(now); wait != batchEvery {
		t.Errorf("after the burst, the wait is %s", wait)
	}
	if wait := p.Admit(now.Add(batchEvery)); wait != 0 {
		t.Errorf("after that wait, the wait is %s", wait)
	}
}

func TestAMemberThatTheClassHoldsByItselfIsNoNews(t *testing.T) {
	x := NewIndex()
	fit := func(own ...netip.Prefix) acl.Policy {
		p := acl.Policy{From: []acl.Rule{{Action: acl.Permit, Match: acl.Match{Peers: []*acl.Set{acl.NewClass("a", own, nil)}}}}}
		fitted, err := x.Fit(p, nil, true, prefixes(100))
		if err != nil {
			t.Fatal(err)
		}
		return fitted.Policy
	}
	isNews := func(n int, b enforcers.Binding) bool {
		x.Bind(macOf(n), b)
		return slices.Contains(slices.Concat(x.TakePressing(), x.TakeWaiting()), Class{"a", acl.Permit})
	}
	first := netip.PrefixFrom(host(0), 24)
	if fit(first); isNews(1, member(1, "a")) || !isNews(300, member(300, "a")) || !permits(fit(first), 300) {
		t.Error("only the member outside the prefix should be news")
	}
	if !permits(fit(), 1) || !isNews(1, enforcers.Binding{}) || permits(fit(), 1) {
		t.Error("a policy without the prefix has missed a member that came or left")
	}
	x.ForgetFits()
	if fit(first); isNews(2, member(2, "a")) {
		t.Error("a forgotten fit still counts")
	}
}
