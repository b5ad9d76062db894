package fleet

import (
	"fmt"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/rollout"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

// settleWithin bounds the wait for files and names that are not there yet.
const settleWithin = 30 * time.Second

// brakes are what decides whether a change that is not urgent may go out.
type brakes struct {
	memory
	limits site.Push
	// These hold for one step.
	windowOpen, settling bool
	broken               int

	// proven is the last revision that has passed the canaries, and trial the one that is with them.
	proven, trial int
	verdict       rollout.Verdict
	// tally and successes count from the start of the present change. The cap does
	// not apply to revisions up to accepted.
	tally               rollout.Tally
	successes, accepted int
	listsThings         bool
}

func (f *Fleet) revise() {
	f.revision++
	f.successes = 0
}

// review brings the brakes up to date.
func (f *Fleet) review(now time.Time, settling bool) {
	f.limits, f.windowOpen = f.site.Push.WithDefaults(), f.site.Push.Windows.Open(now)
	if !settling || len(f.units) == 0 {
		f.settlingFrom = time.Time{}
	} else if f.settlingFrom.IsZero() {
		f.settlingFrom = now
	}
	f.settling = settling && now.Sub(f.settlingFrom) < settleWithin

	underWay := false
	f.broken = 0
	for _, u := range f.queue {
		if u.visit == nil && u.held != nil && u.held.digest == u.wanted.digest && !u.stale && !u.drifted {
			u.held, u.relief, u.urgent, u.refusal = u.wanted, nil, false, ""
		}
		underWay = underWay || u.err == nil && (u.revising(u.wanted) || u.stale && u.wanted.revision < f.siteRevision)
		if u.broke && !u.excused {
			f.broken++
		}
	}
	if !underWay {
		f.successes = 0
		for _, u := range f.queue {
			u.surveyed, u.cutOff = 0, 0
		}
	}
	f.tallyCutOff()
	f.reviewCanaries(now)
}

func (f *Fleet) tallyCutOff() {
	f.tally = rollout.Tally{}
	for _, u := range f.queue {
		switch {
		case f.isAccepted(u):
		case u.surveyed == u.wanted.revision:
			f.tally.CutOff += u.cutOff
		case u.unsurveyed():
			f.tally.Unread += len(u.wanted.placed)
		}
	}
}

// isAccepted reports whether the operator has let a switch's change past the cap, here or on an earlier leader.
func (f *Fleet) isAccepted(u *unit) bool {
	return u.wanted.revision <= f.accepted || u.wanted.digest == u.accepted
}

// survey notes what a plan cuts off, and stops the rollout before the first thing is if the whole passes the cap.
func (f *Fleet) survey(u *unit, revision, cutOff int) {
	if u.surveyed != revision || u.cutOff != cutOff {
		u.surveyed, u.cutOff = revision, cutOff
		f.tallyCutOff()
	}
	if f.tally.Over(f.limits) && cutOff > 0 && f.stopped.IsZero() {
		f.overCap = true
		f.halt(fmt.Sprintf("the change would take traffic from %d things or more, and max-cut-off is %d", f.tally.CutOff, f.limits.MaxCutOff))
	}
}

// canaries returns those that others wait for.
func (f *Fleet) canaries() []*unit {
	return slices.DeleteFunc(slices.Clone(f.queue[:min(len(f.queue), len(f.limits.Canaries))]), func(u *unit) bool { return !u.canary || u.excused })
}

// reviewCanaries tries one revision at a time, so that a stream of changes does not keep all from passing.
func (f *Fleet) reviewCanaries(now time.Time) {
	if f.proven == f.revision {
		return
	}
	var canaries []rollout.Canary
	for _, u := range f.canaries() {
		if f.trial == 0 {
			u.tried = u.revised
		}
		if u.tried.After(now) {
			u.tried, u.revised = now, now // The clock was set back.
		}
		c := rollout.Canary{Name: u.Name, State: rollout.InStep, Changed: u.tried, Seen: u.checked}
		if u.err != nil {
			c.State = rollout.Failed
		} else if f.trial == 0 && (u.pressed || u.revising(u.wanted)) || f.trial != 0 && u.drifted {
			c.State = rollout.Planned
		}
		if at, needed := c.Recheck(f.limits); needed && u.checkAt.After(at) {
			u.checkAt = at
		}
		canaries = append(canaries, c)
	}
	if f.verdict = rollout.Judge(f.limits, canaries); f.verdict.Reached && f.trial == 0 {
		f.trial = f.revision
	}
	if f.verdict.Proven {
		f.proven, f.trial = f.trial, 0
	}
}

// brake returns why a switch may get only removals and quarantine now, or "".
func (f *Fleet) brake(u *unit, h *holding, now time.Time) string {
	switch {
	case !f.stopped.IsZero():
		return "the rollout is stopped"
	case f.edition.outdated:
		return whyOutdated
	case !f.windowOpen:
		return "no change window is open"
	case f.settling:
		return "files or names are still being looked up"
	case u.revising(h) && u.surveyed == h.revision && u.cutOff > 0 && f.tally.Unread > 0 && f.tally.MayBeOver(f.limits):
		return "other switches are being read, to count the things that the change cuts off"
	case !u.canary && u.revising(h) && h.revision > f.proven:
		return f.whyUnproven()
	}
	if next := f.budget.Next(u.key, f.limits.UpdatesPerHour, now); next.After(now) {
		return fmt.Sprintf("its %d updates an hour are spent until %s", f.limits.UpdatesPerHour, next.UTC().Format(time.RFC3339))
	}
	return ""
}

// whyUnproven names a canary that has failed, since the wait for it has no end of its own.
func (f *Fleet) whyUnproven() string {
	if f.verdict.Objection != "" {
		return f.verdict.Objection + "; mend it, or go on without it with mudroom rollout resume"
	}
	return "the canaries have not passed this change"
}

// guard returns why a plan may take nothing away until the operator says so, or "".
func (f *Fleet) guard(u *unit, o *rollout.Outcome) string {
	switch {
	case u.mayRemove:
	case f.hadListed && !f.listsThings && (o.Unbinds || o.Urgent && !quarantinesOnly(o)):
		return "the inventory has become empty"
	case !f.known[u.key] && (o.Unbinds || liftsQuarantine(o)):
		return "it holds ACLs that this store knows no thing for"
	}
	return ""
}

func quarantinesOnly(o *rollout.Outcome) bool {
	return !slices.ContainsFunc(o.Plan.Changes, func(c push.Change) bool { return c.New == "" || !deniesAll(c.After) })
}

// liftsQuarantine reports whether a port that passes nothing is to get an ACL that does.
func liftsQuarantine(o *rollout.Outcome) bool {
	return slices.ContainsFunc(o.Plan.Changes, func(c push.Change) bool {
		return len(c.Interfaces) > 0 && c.Old != "" && c.Old != c.New && deniesAll(c.Before) && !deniesAll(c.After)
	})
}

func deniesAll(rules []acl.Rule) bool {
	return !slices.ContainsFunc(rules, func(r acl.Rule) bool { return r.Action == acl.Permit })
}

func (f *Fleet) halt(reason string) {
	if f.stopped.IsZero() {
		f.stopped = store.Ruling{Actor: identity.Actor, Time: f.config.Now(), Reason: store.Clean(reason)}
		f.config.Log.Error("the rollout is stopped; go on with mudroom rollout resume", "why", reason)
		f.remember(store.Event{Kind: store.RolloutStopped, Message: reason})
	}
}
