package dots_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/blocker/blockertest"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/testenv"
)

func from(source, destination string) filter.Packet {
	return packet(filter.TCP, source, destination, 80)
}

func TestOnlyItsOwnClientsMitigationActivatesAnACL(t *testing.T) {
	n := single(t)
	limit := entry("e", filter.Limit, "192.0.2.4/32", "198.51.100.0/24")
	limit.Rule.Rate = 1000
	n.ok(n.addACLs(soc,
		list("default", 0, entry("e", filter.Drop, "192.0.2.1/32", "")),
		list("off", dots.Deactivated, entry("e", filter.Drop, "192.0.2.2/32", "")),
		list("now", dots.Immediate, limit)))
	n.create(socTwo, 1, protect(100, "198.51.100.8/32"))
	n.create(soc, 1, standby("198.51.100.9/32"))
	want := verdicts{
		web("198.51.100.8"): dropped, from("192.0.2.1", "198.51.100.1"): passes, from("192.0.2.1", "203.0.113.1"): passes,
		from("192.0.2.2", "198.51.100.1"): passes, from("192.0.2.4", "198.51.100.1"): blockertest.Limited,
	}
	n.sees(want)
	n.equal(n.filters(soc).ACLs[0].State.Status, dots.StatusStandby)

	n.create(soc, 2, protect(10, "198.51.100.10/32"))
	want[from("192.0.2.1", "198.51.100.1")] = dropped
	n.sees(want)
	state := func() dots.ACLState { return n.filters(soc).ACLs[0].State }
	testenv.Await(t, "the ACL's status", func() bool { return state().Status == dots.StatusMitigating })
	n.equal(state().Counts, []blocker.Count{{}})
	n.device.count(state().ID, 7)
	testenv.Await(t, "the ACL's counters", func() bool { return state().Counts[0].Matched.Packets == 7 })

	// New rules are not in force until the blocker has them.
	n.device.with(func() {
		n.ok(n.edit(soc, func(f *dots.Filters) { f.ACLs[0] = list("default", 0, entry("e", filter.Drop, "192.0.2.0/31", "")) }))
		n.equal(state().Status, dots.StatusSettingUp)
	})
	testenv.Await(t, "the changed ACL's status", func() bool { return state().Status == dots.StatusMitigating })

	n.pass(10 * time.Second)
	want[from("192.0.2.1", "198.51.100.1")] = passes
	n.sees(want)
}

func TestACLsApplyInTheirOrderAndExemptOnlyFromTheirOwnClient(t *testing.T) {
	n := single(t)
	friend := from("192.0.2.1", "198.51.100.1")
	n.ok(n.addACLs(soc, list("drop", dots.Immediate, entry("e", filter.Drop, "192.0.2.0/24", "198.51.100.0/24")),
		list("accept", dots.Immediate, entry("e", filter.Accept, "192.0.2.1/32", "198.51.100.0/24"))))
	n.create(soc, 1, protect(100, "198.51.100.1/32"))
	n.sees(verdicts{friend: dropped})
	n.ok(n.edit(soc, func(f *dots.Filters) { slices.Reverse(f.ACLs) }))
	n.equal(n.filters(soc).ACLs[0].Name, "accept")
	n.sees(verdicts{friend: passes, web("198.51.100.1"): dropped})

	opposite := list("drop", dots.Immediate, entry("mine", filter.Drop, "192.0.2.1/32", "198.51.100.0/24"))
	n.changesNothing(dots.Conflicting, func() error { return n.addACLs(socTwo, opposite) })
	narrower := list("narrower", dots.Immediate, opposite.Entries[0])
	narrower.Entries[0].Rule.Match.DestinationPorts = filter.Only(22)
	n.ok(n.addACLs(socTwo, narrower))
	n.Reload(settings(func(s *site.DOTS) { s.Conflicts = site.ConflictsAllow }))
	n.ok(n.addACLs(socTwo, opposite))
	n.sees(verdicts{friend: dropped})
}

func TestNoClientMayVoidAnothersAccept(t *testing.T) {
	n := single(t)
	rule := func(action filter.Action, source string) dots.Entry {
		return entry(string(action)+source, action, source, "")
	}
	friend, rest := rule(filter.Accept, "192.0.2.0/28"), rule(filter.Drop, "")
	put := func(client dots.Client, entries ...dots.Entry) func() error {
		return func() error {
			return n.edit(client, func(f *dots.Filters) {
				f.ACLs = nil
				for _, e := range entries {
					f.ACLs = append(f.ACLs, list(e.Rule.Name, 0, e))
				}
			})
		}
	}
	n.ok(put(soc, friend, rest)())
	n.changesNothing(dots.Conflicting, put(socTwo, rule(filter.Drop, "192.0.2.0/24")))
	n.changesNothing(dots.Conflicting, put(socTwo, rest, friend))
	n.changesNothing(dots.Conflicting, put(socTwo, rule(filter.Accept, "192.0.2.99/32")))
	n.ok(put(socTwo, rule(filter.Drop, "192.0.2.1/32"))())
	n.ok(put(socTwo, friend, rest)())
	n.ok(put(lab, rest)())
}

func TestAnAcceptListIsBlamedForAnAttackThatGoesOn(t *testing.T) {
	n := single(t)
	n.ok(n.addACLs(soc, list("friends", 0, entry("e", filter.Accept, "192.0.2.1/32", "")),
		list("elsewhere", 0, entry("e", filter.Accept, "192.0.2.1/32", "198.51.100.2/32")),
		list("unused", 0, entry("e", filter.Accept, "192.0.2.2/32", "")), list("drops", 0, entry("e", filter.Drop, "192.0.2.3/32", ""))))
	request := protect(100, "198.51.100.1/32")
	n.create(soc, 1, request)
	n.awaitStatus(soc, 1, dots.StatusMitigating)
	matched := blocker.Traffic{Rules: []blocker.Count{{Matched: blocker.Volume{Packets: 1, Bytes: 100}}}}
	acls := n.filters(soc).ACLs
	n.device.with(func() {
		n.device.traffic = map[string]blocker.Traffic{acls[0].State.ID: matched, acls[1].State.ID: matched, acls[3].State.ID: matched}
	})
	testenv.Await(t, "the counters", func() bool { return slices.Equal(n.filters(soc).ACLs[0].State.Counts, matched.Rules) })
	update := func(status dots.AttackStatus) *dots.Conflict {
		m, err := n.Efficacy(t.Context(), soc, 1, request, status)
		n.ok(err)
		return m.Conflict
	}
	var none *dots.Conflict
	n.equal([]*dots.Conflict{n.get(soc, 1).Conflict, update(dots.AttackMitigated)}, []*dots.Conflict{none, none})
	n.equal(update(dots.UnderAttack), &dots.Conflict{Status: dots.ConflictThisActive, Cause: dots.CauseAcceptList, ACLs: []string{"friends"}})

	changed, stop := n.Watch(soc)
	defer stop()
	n.ok(n.edit(soc, func(f *dots.Filters) { f.ACLs = f.ACLs[1:] }))
	n.equal([]any{n.get(soc, 1).Conflict, rung(changed)}, []any{none, true})
}

func TestBadEditsChangeNothing(t *testing.T) {
	n := single(t)
	good := entry("e", filter.Drop, "", "198.51.100.0/24")
	n.ok(n.addACLs(soc, list("a", 0, good)))
	flags, only6 := good, entry("e", filter.Drop, "", "")
	flags.Rule.Match.TCPFlags, only6.Family = &filter.Bits{Mask: 2}, filter.IPv6
	var huge []dots.Entry
	for i := range dots.MaxEntries {
		e := entry(fmt.Sprint(i), filter.Drop, "", "")
		e.Rule.Match.SourcePorts = slices.Repeat(filter.Only(10000), dots.MaxRanges)
		huge = append(huge, e)
	}
	for reason, acls := range map[dots.Reason][]dots.ACL{
		dots.Exists:      {list("a", 0, good)},
		dots.Unsupported: {list("b", dots.Deactivated, flags)},
		dots.OutOfScope:  {list("b", 0, entry("e", filter.Accept, "", "203.0.113.0/24"))},
		dots.Missing:     {list("", 0, good), list("b", dots.Immediate, entry("e", filter.Drop, "192.0.2.0/24", ""))},
		dots.Invalid: {
			list("b\n", 0), list("b", 4), list("b", 0, good, good), list("b", 0, entry("e", filter.Redirect, "", "")),
			list("b", 0, entry("e", filter.Drop, "", "224.0.0.0/24")), list("b", 0, append(huge, good)...), list("b", 0, huge...),
			{Name: "b", Sent: make([]byte, dots.MaxSent+1)},
		},
	} {
		for i, a := range acls {
			t.Log(reason, i)
			n.changesNothing(reason, func() error { return n.addACLs(soc, list("fine", 0, good), a) })
		}
	}
	n.changesNothing(dots.OutOfScope, func() error { return n.addACLs(lab, list("b", 0, only6)) })
	n.changesNothing(dots.OutOfScope, func() error { return n.addAlias(soc, "b", dots.Target{FQDNs: []string{"other.example"}}) })
	n.changesNothing(dots.Missing, func() error { return n.addAlias(soc, "b", dots.Target{}) })
	n.changesNothing(dots.Invalid, func() error { return n.addAlias(soc, "b", dots.Target{Aliases: []string{"b"}}) })
	n.changesNothing(dots.Unauthorized, func() error { return n.addACLs(provider) })
	n.changesNothing(dots.NotFound, func() error {
		return n.edit(socTwo, func(f *dots.Filters) { f.Registered, f.ACLs = false, []dots.ACL{list("b", 0)} })
	})
	own := errors.New("the door's own")
	n.equal(n.Edit(t.Context(), soc, func(f *dots.Filters) error { f.ACLs[0].Name = "changed"; return own }), own)
	n.equal(n.filters(soc).ACLs[0].Name, "a")
	n.equal(n.Abilities(soc.Party).Fields, filter.AllFields&^filter.TCPFlags)
}

func TestFiltersLastAWeekUnlessRenewed(t *testing.T) {
	n := single(t)
	n.ok(n.addAlias(soc, "a", dots.Target{Prefixes: prefixes("198.51.100.0/24")}))
	n.ok(n.addACLs(soc, list("a", dots.Immediate, entry("e", filter.Drop, "", "198.51.100.1/32")),
		list("b", dots.Immediate, entry("e", filter.Drop, "", "198.51.100.2/32"))))
	n.pass(dots.FilterLifetime - time.Minute)
	n.ok(n.edit(soc, func(f *dots.Filters) { f.ACLs[1].End = time.Time{} }))
	n.sees(verdicts{web("198.51.100.1"): dropped, web("198.51.100.2"): dropped})
	n.pass(time.Minute)
	filters := n.filters(soc)
	n.equal([]any{len(filters.Aliases), len(filters.ACLs), filters.ACLs[0].End.Sub(n.now())}, []any{0, 1, dots.FilterLifetime - time.Minute})
	n.sees(verdicts{web("198.51.100.1"): passes, web("198.51.100.2"): dropped})
	n.awaitEvent(store.FiltersChanged, `the alias "a" was removed: its time is up`)
}

func TestDeregisteringRemovesAllThatAClientHas(t *testing.T) {
	n := single(t)
	n.create(soc, 1, protect(100, "198.51.100.1/32"))
	_, err := n.Filters(t.Context(), soc)
	n.refused(err, dots.NotFound)
	n.ok(n.addAlias(soc, "a", dots.Target{Prefixes: prefixes("198.51.100.0/24")}))
	n.ok(n.addACLs(soc, list("a", dots.Immediate, entry("e", filter.Drop, "", "198.51.100.2/32"))))
	n.create(socTwo, 1, protect(100, "198.51.100.3/32"))
	n.equal(len(n.Registered(t.Context(), soc.Party)), 1)
	n.sees(verdicts{web("198.51.100.1"): dropped, web("198.51.100.2"): dropped})

	n.ok(n.edit(soc, func(f *dots.Filters) { f.Registered = false }))
	n.sees(verdicts{web("198.51.100.1"): passes, web("198.51.100.2"): passes, web("198.51.100.3"): dropped})
	n.ok(n.Check(dots.Client{Party: lab.Party, CUID: soc.CUID}))
}

func TestFilterControl(t *testing.T) {
	n := single(t)
	n.ok(n.addACLs(soc, list("a", dots.Deactivated, entry("e", filter.Drop, "192.0.2.1/32", ""))))
	n.ok(n.addACLs(socTwo, list("other", dots.Deactivated)))
	control := func(controls ...dots.Control) dots.Request {
		request := protect(100, "198.51.100.9/32")
		request.Controls = controls
		return request
	}
	on := dots.Control{ACL: "a", Activation: dots.Immediate}
	idle := control(on)
	idle.Standby = true
	if refusal := n.refuses(soc, 1, idle, dots.Invalid); !strings.Contains(refusal.Message, "active mitigation") {
		t.Error(refusal)
	}
	n.create(soc, 1, control(dots.Control{ACL: "a"}))
	n.equal(n.filters(soc).ACLs[0].Activation, dots.WhenMitigating)
	n.ok(n.edit(soc, func(f *dots.Filters) { f.ACLs[0].Activation, f.ACLs[0].End = dots.Deactivated, time.Time{} }))
	n.equal(n.get(soc, 1).Controls, []dots.Control{{ACL: "a", Activation: dots.Deactivated}})
	n.pass(time.Minute)
	n.refuses(soc, 1, control(on), dots.Invalid)
	n.refuses(soc, 0, control(on), dots.Conflicting)
	n.refuses(soc, 2, control(on, on), dots.Invalid)
	n.refuses(soc, 2, control(dots.Control{ACL: "a", Activation: 4}), dots.Invalid)
	n.refuses(soc, 2, control(on, dots.Control{ACL: "other"}), dots.NotFound)
	n.Reload(settings(func(s *site.DOTS) { s.Customers[0].ACLBlockers = []string{"absent"} }))
	if refusal := n.refuses(soc, 2, control(on), dots.Unavailable); !strings.Contains(refusal.Message, `"a"`) {
		t.Error(refusal)
	}
	n.Reload(settings())

	n.create(soc, 2, control(on))
	n.refresh(soc, 2, control(on))
	a := n.filters(soc).ACLs[0]
	n.equal([]any{a.Activation, a.End}, []any{dots.Immediate, n.now().Add(dots.FilterLifetime)})
	n.pass(100 * time.Second)
	n.sees(verdicts{web("198.51.100.9"): passes, from("192.0.2.1", "198.51.100.1"): dropped})
}
