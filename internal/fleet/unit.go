package fleet

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/internal/rollout"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/render"
)

// unit is one switch that is pushed to.
type unit struct {
	site.Switch
	key    string
	canary bool
	traits render.Traits
	// served are the switches whose things it may confine: itself, and those that it routes.
	served []string
	// routes means that it holds all things of its VLANs, and seesAll that its
	// ACL for unknown hosts must spare the things of all others.
	routes, seesAll bool
	// takesNames means that RADIUS names its ACLs, and asksRadius that it gets any answers.
	takesNames, asksRadius bool

	// stale means that wanted may be out of date, and pressed that a removal or a
	// quarantine may have reached the switch.
	stale, pressed bool
	// held is what it was last seen to hold, or nil. relief is that with only the
	// removals and quarantines since, or nil if there are none.
	wanted, held, relief *holding
	// urgent asks for a visit whatever the brakes say.
	urgent, drifted bool
	visit           *visit
	unbound         map[string]string

	// err is the last visit's failure, and broke means that it came during a change.
	err      error
	failures int
	broke    bool
	// excused means that the operator has resumed since it failed.
	excused bool
	// cutOff counts the things that the revision surveyed takes traffic from here.
	surveyed, cutOff int
	// refusal says why it may lose no ACL until the operator resumes, and refused what was to be sent.
	refusal   string
	refused   digest
	mayRemove bool

	// accepted is a change that the operator let past the cap on an earlier leader.
	accepted digest
	// presumed is what it held under the last leader, until it is read.
	presumed *holding
	// earlier is what a follower wanted until outdated, and the leader may yet report.
	earlier  *holding
	outdated time.Time

	// revised is when it last took a change that a person made, and tried when it took the one on trial.
	checked, updated, revised, tried, checkAt, retryAt time.Time
	// lapsed are the expired permits in held that it was pressed for.
	lapsed []string
}

// listUnits follows a new site.
func (c *campus) listUnits() {
	old := c.units
	c.units, c.queue, c.routers = map[string]*unit{}, nil, nil
	for key, listed := range c.site.Switches {
		if listed.Address == "" {
			continue
		}
		u := old[key]
		if u == nil {
			u = &unit{key: key}
		} else if u.Address != listed.Address || u.Target != listed.Target {
			u.held, u.presumed, u.relief, u.checkAt = nil, nil, nil, time.Time{}
		}
		// The reload may have mended its login.
		u.Switch, u.served, u.stale, u.retryAt = listed, []string{key}, true, time.Time{}
		u.traits, _ = listed.Target.Traits() // Compiling reports a switch that has none.
		u.canary, u.takesNames = rollout.IsCanary(c.site.Push, key), c.site.NamesFilters(listed)
		u.routes = u.traits.Routed && (listed.Router == "" || strings.EqualFold(listed.Router, key))
		u.seesAll, u.asksRadius = u.traits.ReplacesAll, false
		for _, addr := range listed.SendsFrom() {
			u.asksRadius = u.asksRadius || !c.site.Radius.AccountingOnly && c.site.Radius.ClientAt(addr) != nil
		}
		if c.units[key], c.queue = u, append(c.queue, u); u.routes {
			c.routers = append(c.routers, u)
		}
	}
	for key, listed := range c.site.Switches {
		if router := c.units[strings.ToLower(listed.Router)]; router != nil && router.key != key {
			router.served = append(router.served, key)
		}
	}
	slices.SortFunc(c.queue, func(a, b *unit) int {
		if a.canary == b.canary {
			return cmp.Compare(a.key, b.key)
		} else if a.canary {
			return -1
		}
		return 1
	})
}

func (u *unit) touch(pressing bool) { u.stale, u.pressed = true, u.pressed || pressing }

// forget drops all that was seen of the switch, since another node may have changed it.
func (u *unit) forget() {
	u.held, u.presumed, u.relief, u.visit, u.unbound = nil, nil, nil, nil, nil
	u.urgent, u.drifted, u.mayRemove, u.refusal, u.earlier = false, false, false, "", nil
	u.err, u.failures, u.broke, u.surveyed, u.cutOff = nil, 0, false, 0, 0
	u.checked, u.checkAt, u.retryAt = time.Time{}, time.Time{}, time.Time{}
}

// holdings returns what the switch holds, or may soon.
func (u *unit) holdings() []*holding {
	all := []*holding{u.wanted, u.held, nil, u.presumed}
	if u.visit != nil {
		all[2] = u.visit.holding
	}
	return slices.Compact(slices.DeleteFunc(all, func(h *holding) bool { return h == nil }))
}

func (u *unit) behind() bool { return u.held == nil || u.drifted || u.held.digest != u.wanted.digest }

// unsurveyed reports whether the switch may add to what the present change cuts off.
func (u *unit) unsurveyed() bool {
	return u.err == nil && u.refusal == "" && u.revising(u.wanted) && u.surveyed != u.wanted.revision
}

// revising reports whether a holding brings the switch a change that a person made.
func (u *unit) revising(h *holding) bool {
	return h == nil || u.held == nil || h.revision > u.held.revision
}
