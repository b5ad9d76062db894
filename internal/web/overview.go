package web

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/fleet"
	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/reconcile"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store"
)

const shortList = 6

type overviewPage struct {
	// Nothing says that the user may read nothing at all.
	Nothing                     bool
	Things, Waiting, Quarantine int
	Unsupported                 int
	States, Statuses            []share

	// Updates are the models with a version that waits, and Failing those that cannot be fetched.
	Updates, Failing []service.Model
	Classes          []service.Controller
	Decisions        int
	// CallHome counts the providers' requests that wait, and Blockers are those that fail.
	CallHome int
	Blockers []gate.Blocker

	Switches, OutOfStep int
	Lagging             []fleet.Switch
	Stopped             store.Ruling

	Trend  trend
	Recent []violationRow
	Names  map[acl.MAC]string

	// Nodes is empty unless there are several.
	Nodes []service.Node

	MayExplain bool
}

func showOverview(r *request) error {
	v := r.view
	overview, err := v.Overview()
	if err != nil {
		if unlessDenied(err) != nil {
			return err
		}
		return r.showAs(statusOf(err), "overview", "Overview", overviewPage{Nothing: true})
	}
	p := overviewPage{
		Things: overview.Things, Waiting: overview.Waiting, Quarantine: overview.States[reconcile.Quarantined], Unsupported: overview.Statuses["unsupported"],
		States:   shares("state", thingStates(), func(word string) int { return overview.States[reconcile.State(word)] }),
		Statuses: shares("status", supportStatuses(), func(word string) int { return overview.Statuses[word] }),
	}
	if err := errors.Join(p.addDecisions(r), p.addDOTS(r), p.addSwitches(r), p.addViolations(r), p.addNodes(r)); err != nil {
		return err
	}
	return r.show("overview", "Overview", p)
}

func (p *overviewPage) addDecisions(r *request) error {
	models, modelsErr := r.view.Models()
	for _, m := range models {
		if m.Waiting != nil {
			p.Updates = append(p.Updates, m)
		}
		if m.Failure != "" {
			p.Failing = append(p.Failing, m)
		}
	}
	classes, err := r.view.Controllers()
	p.Classes = slices.DeleteFunc(classes, func(c service.Controller) bool { return !c.NeedsAddress() })
	p.Decisions = p.Waiting + len(p.Updates) + len(p.Classes) + len(p.Failing)
	return errors.Join(unlessDenied(modelsErr), unlessDenied(err))
}

func (p *overviewPage) addDOTS(r *request) error {
	if !r.readsDOTS() {
		return nil
	}
	all, mitigationsErr := r.view.Mitigations()
	p.CallHome = len(slices.DeleteFunc(all, func(m gate.Mitigation) bool { return !m.Waiting }))
	p.Decisions += p.CallHome
	state, err := r.view.DOTS()
	p.Blockers = slices.DeleteFunc(state.Blockers, func(b gate.Blocker) bool { return b.State != "failed" })
	return errors.Join(mitigationsErr, err)
}

func (p *overviewPage) addSwitches(r *request) error {
	switches, switchesErr := r.view.Switches()
	p.Switches = len(switches)
	lagging := slices.DeleteFunc(switches, func(s fleet.Switch) bool { return s.State == fleet.InStep })
	gravity := []fleet.State{fleet.Failed, fleet.Waiting, fleet.Updating}
	slices.SortStableFunc(lagging, func(a, b fleet.Switch) int { return slices.Index(gravity, a.State) - slices.Index(gravity, b.State) })
	p.OutOfStep, p.Lagging = len(lagging), lagging[:min(len(lagging), shortList)]
	rollout, err := r.view.Rollout()
	p.Stopped = rollout.Stopped
	return errors.Join(unlessDenied(switchesErr), unlessDenied(err))
}

func (p *overviewPage) addNodes(r *request) error {
	nodes, err := r.view.Nodes(r.Context())
	if len(nodes) > 1 {
		p.Nodes = nodes
	}
	return unlessDenied(err)
}

func (p *overviewPage) addViolations(r *request) error {
	span, length, bars := "7 days", 7*24*time.Hour, 42
	if r.form.Get("span") == "day" {
		span, length, bars = "24 hours", 24*time.Hour, 48
	}
	buckets, trendErr := r.view.ViolationTrend(r.Context(), r.now.Add(-length), bars)
	p.Trend, p.MayExplain = trendOf(buckets, span), r.view.MayRun(gate.OpExplain)
	recent, err := r.view.RecentViolations(r.Context(), shortList)
	p.Recent, p.Names = violationRows(recent), map[acl.MAC]string{}
	for _, v := range recent {
		if d, err := r.view.Device(v.MAC); err == nil {
			p.Names[v.MAC] = cmp.Or(d.Name, d.MAC.String())
		}
	}
	return errors.Join(r.unlessOutOfReach(trendErr), r.unlessOutOfReach(err))
}
