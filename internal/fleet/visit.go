package fleet

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/rollout"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	// A login that takes longer than patience gives up its place, so that dead switches delay no other.
	patience = 2 * time.Second

	firstRetry, lastRetry = 5 * time.Second, 5 * time.Minute
	// recheckPorts is when a learned port that could not be bound is looked at again.
	recheckPorts = time.Minute
)

// purpose is why a switch is visited. Each has places of its own, so none waits for another.
type purpose int

const (
	toRelieve purpose = iota
	toUpdate
	toCheck
	purposes
)

// visit is one login. The Fleet's lock guards it.
type visit struct {
	unit    *unit
	holding *holding
	purpose purpose
	// free means that it holds only removals and quarantine.
	free bool
	// onlyReads means that it finds out whether the switch has the holding.
	onlyReads bool
	// outdated means that it began while this node's site files were.
	outdated bool
	began    time.Time

	loggedIn, judged, revises bool
	// question is a plan that waits for its answer.
	question *rollout.Outcome
	answer   chan string
	outcome  *rollout.Outcome
}

func (f *Fleet) startVisits(ctx context.Context, now time.Time) {
	var busy [purposes]int
	for v := range f.visits {
		if v.loggedIn || time.Since(v.began) < patience {
			busy[v.purpose]++
		}
	}
	// Switches that have failed come last.
	for _, failing := range [...]bool{false, true} {
		for _, u := range f.queue {
			if u.visit != nil || (u.err != nil) != failing || u.pressed || now.Before(u.retryAt) || ctx.Err() != nil {
				continue
			}
			if v := f.nextVisit(u, now); v != nil && busy[v.purpose] < f.limits.Parallel {
				busy[v.purpose]++
				f.begin(ctx, v)
			}
		}
	}
}

// nextVisit returns nil if the switch needs none now.
func (f *Fleet) nextVisit(u *unit, now time.Time) *visit {
	isRefused := func(h *holding) bool { return u.refusal != "" && u.refused == h.digest }
	mayUpdate := u.behind() && !isRefused(u.wanted) && f.brake(u, u.wanted, now) == ""
	switch {
	// Behind a brake, removals can only be told from the rest if the switch's state is known.
	case u.presumed != nil && u.presumed.digest != u.wanted.digest && !mayUpdate:
		return &visit{unit: u, holding: u.presumed, purpose: toRelieve, onlyReads: true}
	case u.urgent && u.relief != nil && (!mayUpdate || u.broke || u.revising(u.wanted) || u.relief.digest == u.wanted.digest):
		return &visit{unit: u, holding: u.relief, purpose: toRelieve, free: true}
	case u.urgent && (mayUpdate || !f.settling):
		return &visit{unit: u, holding: u.wanted, purpose: toRelieve}
	case mayUpdate, u.unsurveyed() && f.tally.MayBeOver(f.limits) && f.stopped.IsZero() && f.windowOpen && !f.settling && !f.edition.outdated:
		return &visit{unit: u, holding: u.wanted, purpose: toUpdate}
	case f.settling || now.Before(u.checkAt) && (u.err == nil || u.broke):
		return nil
	case u.held == nil:
		return &visit{unit: u, holding: u.wanted, purpose: toCheck}
	case u.relief != nil:
		return &visit{unit: u, holding: u.relief, purpose: toCheck, free: true}
	}
	return &visit{unit: u, holding: u.held, purpose: toCheck}
}

func (f *Fleet) begin(ctx context.Context, v *visit) {
	v.began, v.answer, v.outdated = time.Now(), make(chan string, 1), f.edition.outdated
	v.unit.visit, f.visits[v] = v, true
	note := func(change func()) {
		f.mu.Lock()
		defer f.mu.Unlock()
		change()
		f.bell.Ring()
	}
	open := func(ctx context.Context, s site.Switch) (push.Session, error) {
		defer note(func() { v.loggedIn = true })
		return f.config.Open(ctx, s)
	}
	ask := func(o *rollout.Outcome) string {
		f.catchUp(ctx)
		f.storeEdition(ctx)
		note(func() { v.question = o })
		select {
		case hold := <-v.answer:
			return hold
		case <-ctx.Done():
			return "the service is stopping"
		}
	}
	// An earlier holding has the login of an earlier site.
	s := *v.holding.compiled
	s.Switch = v.unit.Switch
	f.visitors.Go(func() {
		outcome := rollout.Visit(ctx, open, &s, ask)
		// A visit that the end of the lease cut short says nothing of the switch.
		if push.LeaseOf(ctx).Check() == nil && ctx.Err() == nil {
			note(func() { v.outcome = &outcome })
		}
	})
}

// answerVisits decides the plans that wait, as far as there is room for them.
func (f *Fleet) answerVisits(now time.Time) {
	room := rollout.Room(f.limits, f.broken, f.successes)
	for v := range f.visits {
		if v.revises {
			room--
		}
	}
	for v := range f.visits {
		if v.question == nil {
			continue
		}
		if hold, decided := f.judge(v, now, room > 0); decided {
			if v.question, v.judged = nil, true; v.revises {
				room--
			}
			v.answer <- hold
		}
	}
}

func (f *Fleet) judge(v *visit, now time.Time, hasRoom bool) (hold string, decided bool) {
	u, o := v.unit, v.question
	switch {
	case f.units[u.key] != u || u.Address != o.Switch.Address:
		return "the site has changed", true
	case v.onlyReads:
		return "it is only read", true
	case v.judged:
		return "", true // This is about the quarantines alone.
	case v.outdated && u.held == nil:
		// What looks like a removal may be a thing that only the newer files list.
		return whyOutdated, true
	}
	isCheck := u.held != nil && v.holding.digest == u.held.digest
	// A learned port that the switch now shows is no drift.
	if isCheck && !u.drifted && !u.broke && maps.Equal(o.Unbound, u.unbound) {
		f.counts.Drifts++
		f.config.Log.Warn("a switch has drifted", "switch", u.Name, "drift", summary(o.Plan))
		f.tell(u, store.SwitchDrifted, "has drifted: "+summary(o.Plan))
	}
	u.drifted = u.drifted || isCheck
	if why := f.guard(u, o); why != "" {
		if u.refusal == "" {
			f.tell(u, store.SwitchHeld, "loses no ACL until the rollout is resumed, since "+why)
		}
		u.refusal, u.refused = why, v.holding.digest
		return why, true
	}
	// Where the switch's last state is known, its relief says better what is a removal.
	if v.free = v.free || o.Urgent && (u.held == nil || isCheck); v.free {
		return "", true
	}
	if v.outdated {
		return whyOutdated, true
	}
	if v.purpose == toRelieve && u.broke {
		return "its quarantines must not fail with the rest", true
	}
	if u.revising(v.holding) && !f.settling {
		f.survey(u, v.holding.revision, o.CutOff)
	}
	if hold = f.brake(u, v.holding, now); hold != "" {
		return hold, true
	}
	v.revises = u.revising(v.holding) && hasRoom
	return "", v.revises || !u.revising(v.holding)
}

// summary names the first ACLs that a plan changes.
func summary(plan *push.Plan) string {
	const most = 5
	var names []string
	for _, c := range plan.Changes {
		names = append(names, c.Old, c.New)
	}
	slices.Sort(names)
	switch names = slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == "" }); {
	case len(names) == 0:
		return "leftovers, or a configuration that is not saved"
	case len(names) > most:
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}

func (f *Fleet) tell(u *unit, kind store.Kind, news string) {
	f.remember(store.Event{Kind: kind, Message: u.Name + " " + news, Details: map[string]string{"switch": u.Name}})
}

func (f *Fleet) endVisits() {
	now := f.config.Now()
	for v := range f.visits {
		if v.outcome == nil {
			continue
		}
		delete(f.visits, v)
		u := v.unit
		if u.visit = nil; f.units[u.key] != u || u.Address != v.outcome.Switch.Address || u.Target != v.outcome.Switch.Target {
			continue
		}
		if f.counts.Visits++; v.outcome.Err != nil {
			f.fail(v, now)
		} else if u.presumed = nil; v.onlyReads {
			u.recognise(v)
		} else {
			f.succeed(v, now)
		}
	}
}

// recognise takes a switch to hold what the last leader left, if it does.
func (u *unit) recognise(v *visit) {
	if v.outcome.State == rollout.InStep {
		u.held, u.unbound = v.holding, v.outcome.Unbound
		u.touch(true)
	}
}

func (f *Fleet) succeed(v *visit, now time.Time) {
	u, o := v.unit, v.outcome
	// A switch that was only read may still refuse the change that failed.
	if u.err != nil && (!u.broke || o.State != rollout.Held && v.holding.digest == u.wanted.digest) {
		f.config.Log.Info("a switch answers again", "switch", u.Name)
		f.tell(u, store.SwitchRecovered, "has recovered")
		u.err, u.failures, u.broke = nil, 0, false
	}
	if u.excused && u.err == nil {
		u.excused = false
		f.rememberSwitch(u)
	}
	u.checked, u.checkAt = now, now.Add(f.limits.ReadBack)
	if o.State == rollout.Applied || o.Quarantined {
		u.updated = now
		f.counts.Updates++
	}
	if o.State == rollout.Held {
		// The whole change was held back at the last moment, so the relief goes alone.
		u.urgent = u.urgent && u.relief != nil && u.relief.digest != v.holding.digest && u.refusal == ""
		u.pressed = u.pressed || o.Quarantined && u.held != nil && u.refusal == ""
		return
	}
	if o.State == rollout.Applied {
		f.config.Log.Info("a switch was updated", "switch", u.Name, "lines", len(o.Plan.Lines), "urgent", v.free)
		f.tell(u, store.SwitchUpdated, "was updated: "+summary(o.Plan))
		if !v.free {
			f.budget.Spend(u.key, now)
			f.rememberSwitch(u)
		}
	}
	if v.revises {
		f.successes++
	}
	if v.revises || u.held == nil && f.tookUnrecorded(u, v.holding) {
		u.revised = now
		f.rememberSwitch(u)
	}
	if len(o.Unbound) > 0 && v.purpose != toCheck {
		u.checkAt = now.Add(min(recheckPorts, f.limits.ReadBack))
	}
	if v.holding != u.held || v.holding == u.relief {
		u.relief, u.urgent, u.refusal, u.mayRemove = nil, false, "", u.mayRemove && v.holding.digest != u.wanted.digest
	}
	if u.held, u.drifted, u.unbound = v.holding, false, o.Unbound; !f.known[u.key] {
		f.known[u.key] = true
		f.rememberSwitch(u)
	}
}

func (f *Fleet) fail(v *visit, now time.Time) {
	u, o := v.unit, v.outcome
	f.counts.Failures++
	if u.err == nil || o.State == rollout.Failed && !u.broke {
		f.config.Log.Error("a switch failed", "switch", u.Name, "error", o.Err)
		f.tell(u, store.SwitchFailed, "failed: "+o.Err.Error())
	}
	u.err, u.retryAt = o.Err, now.Add(min(firstRetry<<min(u.failures, 10), lastRetry))
	if u.failures++; o.State != rollout.Failed {
		return
	}
	u.presumed = nil
	// A switch that refuses even its relief holds nothing that is known.
	if u.drifted = true; v.free && u.broke {
		u.held, u.relief = nil, nil
	}
	if !u.broke && !u.excused {
		f.broken++
		if u.canary {
			f.halt(fmt.Sprintf("the canary %s failed: %v", u.Name, o.Err))
		} else if f.broken >= f.limits.MaxFailures {
			f.halt(fmt.Sprintf("%d switches have failed, the last %s: %v", f.broken, u.Name, o.Err))
		}
	}
	u.broke = true
}
