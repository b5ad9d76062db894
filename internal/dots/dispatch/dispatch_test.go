package dispatch

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// leading runs a test on a leader that has no orders yet.
func leading(t *testing.T, capacities []int, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, capacities...)
		r.Replace(nil)
		defer r.lead()()
		test(r)
	})
}

func TestLowestLoadThenGreatestCapacity(t *testing.T) {
	leading(t, []int{1, 3}, func(r *rig) {
		r.add(order("1"), order("2"), order("3"), order("4"), order("5"), order("6"))
		r.holds("2", "134")
		r.is("2", Active, "a", "")
		r.is("5", Unplaced, "", "raise the capacity of a or b")
		r.Change(nil, []string{"2"})
		r.holds("5", "134")
		r.is("5", Active, "a", "")
		if got := r.Blockers(); got[0].Load != 1 || got[1].Load != 3 {
			r.Errorf("got %+v", got)
		}
	})
}

func TestOnlyAbleAndAllowedBlockers(t *testing.T) {
	leading(t, []int{0, 0}, func(r *rig) {
		r.fakes[1].abilities.Fields |= filter.Length
		long := order("3")
		long.Rules = []filter.Rule{{Action: filter.Drop, Match: filter.Match{Length: filter.Only(1500)}}}
		r.add(order("1", "b"), order("2", "b"), long)
		r.holds("", "123")
		long.Blockers = []string{"a"}
		r.add(order("1", "a"), long)
		r.holds("1", "2")
		r.is("3", Unplaced, "", "a: it cannot match on length")
		if r.Check(long) == nil || r.Abilities(blocker.ACL, long.Blockers).Fields.Has(filter.Length) ||
			!r.Abilities(blocker.ACL, nil).Fields.Has(filter.Length) || r.Abilities(blocker.CallHome, nil).Fields != 0 {
			r.Error("the abilities are not those of the named blockers")
		}
	})
	leading(t, nil, func(r *rig) {
		r.add(order("1"))
		r.is("1", Unplaced, "", "no blocker is set up")
	})
}

func TestStartTouchesNothingUntilTheOrdersAreKnown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 0, 1)
		r.fakes[0].held, r.fakes[1].held = []string{"ended"}, []string{"2"}
		defer r.lead()()
		r.pass(time.Minute)
		r.holds("ended", "2")
		kept := order("2")
		kept.Last = Outcome{State: Active, Blocker: "b"}
		r.Replace([]Order{order("0"), order("1"), kept})
		r.holds("01", "2")
		r.Replace([]Order{kept})
		r.holds("", "2")
	})
}

func TestFailureShowsAndIsRetried(t *testing.T) {
	leading(t, []int{0}, func(r *rig) {
		a := r.fakes[0]
		r.add(order("1"))
		a.set(func(b *behaviour) { b.applyError = errors.New("no route") })
		r.add(order("2"))
		r.is("1", Failed, "a", "no route")
		r.is("2", Failed, "a", "no route")
		if r.pass(time.Minute); r.Blockers()[0].Error != "no route" || a.get().applies > 25 {
			r.Errorf("%+v after %d tries", r.Blockers(), a.get().applies)
		}

		a.set(func(b *behaviour) { b.applyError, b.inspectionError = nil, errors.New("no answer") })
		r.pass(defaultInterval)
		r.add(order("3"))
		r.is("3", Failed, "a", "no answer")
		a.set(func(b *behaviour) { b.inspectionError = nil })
		r.pass(defaultInterval)
		r.holds("123")
		r.is("2", Active, "a", "")

		a.set(func(b *behaviour) { b.held, b.drifted = nil, true })
		r.pass(defaultInterval)
		r.holds("123")
	})
}

func TestRefusalConcernsOneOrder(t *testing.T) {
	leading(t, []int{0, 0}, func(r *rig) {
		full := errors.New("the TCAM is full")
		r.fakes[0].set(func(b *behaviour) { b.refusals = blocker.Refusals{"1": full, "2": full} })
		r.add(order("1"), order("2", "a"), order("3", "a"))
		r.holds("3", "1")
		r.is("1", Active, "b", "")
		r.is("2", Failed, "a", "TCAM")
		r.is("3", Active, "a", "")
		r.fakes[0].set(func(b *behaviour) { b.refusals = nil })
		r.pass(defaultInterval)
		r.holds("23", "1")
		r.is("2", Active, "a", "")
	})
}

func TestSlowBlockerHoldsUpNoOther(t *testing.T) {
	leading(t, []int{0, 0}, func(r *rig) {
		stall := make(chan struct{})
		r.fakes[0].set(func(b *behaviour) { b.stall = stall })
		r.add(order("1"), order("2"))
		r.is("1", "", "", "")
		r.is("2", Active, "b", "")
		r.pass(patience)
		r.is("1", Active, "b", "")
		close(stall)
		r.pass(time.Minute)
		r.holds("", "12")
	})
}

func TestOrdersJoinTheirClientsAcceptWithNoGap(t *testing.T) {
	leading(t, []int{0, 0}, func(r *rig) {
		other, accept := order("2", "a"), order("0", "b")
		other.Client = "noc"
		accept.Kind, accept.Rules = blocker.ACL, []filter.Rule{{Action: filter.Accept}}
		r.add(order("1"), other)
		stall := make(chan struct{})
		r.fakes[1].set(func(b *behaviour) { b.stall = stall })
		r.add(accept)
		r.holds("21", "")
		close(stall)
		r.holds("2", "01")
		r.add(order("3"))
		r.holds("2", "013")
	})
}

func TestCountsNeverFall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 0)
		r.Replace([]Order{order("1"), order("2")})
		resign := r.lead()
		expect := func(counter, total, rate uint64) {
			t.Helper()
			r.fakes[0].set(func(b *behaviour) { b.dropped = map[string]uint64{"1": counter} })
			r.pass(defaultInterval)
			if got := r.is("1", Active, "a", ""); got.Traffic.Dropped() != (blocker.Volume{Packets: total, Bytes: 100 * total}) || got.Rate.Packets != rate {
				t.Fatalf("with the counter at %d: %+v", counter, got)
			}
		}
		expect(50, 50, 10)
		resign()
		defer r.lead()()
		expect(70, 70, 0)
		expect(71, 71, 1)
		expect(10, 81, 2)
		changed := order("1")
		changed.Rules = slices.Repeat(changed.Rules, 2)
		r.add(changed)
		expect(20, 101, 4)
		expect(20, 101, 0)

		_, before := r.reported()
		r.add(changed)
		r.pass(time.Minute)
		if _, after := r.reported(); after != before {
			t.Errorf("%d outcomes were reported with nothing new", after-before)
		}
	})
}

func TestEachNodeKeepsItsOwnKernel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 10, 10)
		r.fakes[0].abilities.Local = true
		go r.Follow(t.Context())
		r.Replace([]Order{order("1", "a"), order("2"), order("3")})
		r.holds("1", "")
		r.Learn(Outcome{ID: "2", State: Active, Blocker: "a"}, Outcome{ID: "3", State: Active, Blocker: "b"})
		r.holds("12", "")
		broken := errors.New("no permission")
		for _, trouble := range []behaviour{{applyError: broken, inspectionError: broken}, {refusals: blocker.Refusals{"2": broken}, drifted: true}} {
			r.fakes[0].set(func(b *behaviour) { *b = trouble })
			r.pass(defaultInterval)
			if !errors.Is(r.MirrorFailure("2"), broken) || r.MirrorFailure("3") != nil {
				t.Errorf("got %v and %v", r.MirrorFailure("2"), r.MirrorFailure("3"))
			}
		}
		r.fakes[0].set(func(b *behaviour) { *b = behaviour{} })
		if r.pass(defaultInterval); r.MirrorFailure("2") != nil {
			t.Error("the failure stays")
		}
		resign := r.lead()
		r.holds("12", "3")
		resign()
		r.Change(nil, []string{"1", "3"})
		r.holds("2", "3")
	})
}
