package rollout

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/compile"
	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/site"
)

// Request is one change to many switches.
type Request struct {
	Switches []*compile.Switch
	Brakes   site.Push
	Open     Opener
	Now      func() time.Time
	// Budget is nil for none.
	Budget *Budget

	// DryRun sends nothing.
	DryRun bool
	// AnyTime ignores the windows and the budget.
	AnyTime bool
	// Doubt, unless "", says why things may be missing. No ACL is then taken off.
	Doubt string
	// Interrupt, once closed, lets changes in progress end and starts no more.
	Interrupt <-chan struct{}
	// Progress, unless nil, hears of each switch that is done, one at a time.
	Progress func(Outcome)
}

// Result is what became of a Request.
type Result struct {
	// Outcomes are in the order of the switches.
	Outcomes []Outcome
	// CutOff counts the things that the whole change cuts off, sent or not.
	CutOff int
	// Stopped says why the rollout was stopped, or is "".
	Stopped string
}

// slowLogin is when a switch that has not answered stops counting against parallel.
const slowLogin = time.Second

type run struct {
	Request
	gate  *gate
	slots chan struct{}
}

// Run serves the switches side by side. Removals and quarantine go as soon as
// they are seen; all else waits for the cap to be settled and for the canaries.
func Run(ctx context.Context, req Request) Result {
	req.Brakes = req.Brakes.WithDefaults()
	r := &run{Request: req, slots: make(chan struct{}, req.Brakes.Parallel)}
	r.gate = newGate(req.Brakes, req.Switches)
	var watcher, switches sync.WaitGroup
	done := make(chan struct{})
	watcher.Go(func() {
		select {
		case <-ctx.Done():
			r.gate.interrupt()
		case <-req.Interrupt:
			r.gate.interrupt()
		case <-done:
		}
	})

	outcomes := make([]Outcome, len(req.Switches))
	var reporting sync.Mutex
	for _, i := range r.order() {
		r.slots <- struct{}{}
		switches.Go(func() {
			outcomes[i] = r.serve(ctx, req.Switches[i])
			if req.Progress != nil {
				reporting.Lock()
				defer reporting.Unlock()
				req.Progress(outcomes[i])
			}
		})
	}
	switches.Wait()
	close(done)
	watcher.Wait()
	return Result{Outcomes: outcomes, CutOff: len(r.gate.cut), Stopped: r.gate.stopped}
}

// order puts switches with a quarantine first, and then the canaries.
func (r *run) order() []int {
	var ranks [3][]int
	for i, s := range r.Switches {
		rank := 2
		if slices.ContainsFunc(s.Things, func(t compile.Placed) bool { return t.Quarantined }) {
			rank = 0
		} else if IsCanary(r.Brakes, s.Name) {
			rank = 1
		}
		ranks[rank] = append(ranks[rank], i)
	}
	return slices.Concat(ranks[:]...)
}

// serve is called with a slot taken.
func (r *run) serve(ctx context.Context, s *compile.Switch) Outcome {
	o := r.visit(ctx, s)
	// The switch is logged out of meanwhile, since the wait may be long.
	for o.State == Held && o.Reason == waiting {
		if o.Reason = r.gate.wait(&o); o.Reason != "" {
			break
		}
		r.slots <- struct{}{}
		earlier := o
		o = r.visit(ctx, s)
		o.Quarantined, o.Removed = o.Quarantined || earlier.Quarantined, o.Removed || earlier.Removed
	}
	if o.State == Failed && len(o.urgent) > 0 && !o.Urgent {
		r.rescue(ctx, &o)
	}
	if r.DryRun && o.State == Held {
		o.State, o.Reason = Planned, r.standingReason(&o)
	}
	if !r.DryRun && IsCanary(r.Brakes, s.Name) {
		r.gate.canaryDone(r.watchCanary(ctx, &o))
	}
	return o
}

// visit gives up the caller's slot.
func (r *run) visit(ctx context.Context, s *compile.Switch) Outcome {
	release := sync.OnceFunc(func() { <-r.slots })
	defer release()
	open := func(ctx context.Context, listed site.Switch) (push.Session, error) {
		if r.gate.isInterrupted() {
			return nil, errInterrupted
		}
		defer time.AfterFunc(slowLogin, release).Stop()
		return r.Open(ctx, listed)
	}
	sending := false
	o := visit(ctx, open, s, func(o *Outcome) string {
		r.gate.surveyed(o)
		if r.DryRun {
			return "this is a dry run"
		}
		if reason := r.standingReason(o); reason != "" || o.Urgent {
			return reason
		}
		reason := r.gate.enter(o)
		if sending = reason == ""; sending {
			// The window may have closed during the wait.
			return r.standingReason(o)
		}
		return reason
	}, true)
	r.gate.surveyed(&o)
	r.gate.leave(&o, sending)
	if sending && o.State == Applied && r.Budget != nil {
		r.Budget.Spend(s.Name, r.Now())
	}
	return o
}

// rescue sends the removals and quarantines of a change that failed, in a new login.
func (r *run) rescue(ctx context.Context, o *Outcome) {
	if r.gate.isInterrupted() {
		return
	}
	again := visit(ctx, r.Open, o.Switch, func(part *Outcome) string {
		if !part.Urgent {
			return "it has failed"
		}
		return r.standingReason(part)
	}, true)
	o.Quarantined, o.Removed = o.Quarantined || again.Quarantined, o.Removed || again.Removed
}

// standingReason returns what holds a plan back, whatever other switches do.
func (r *run) standingReason(o *Outcome) string {
	now := r.Now()
	switch {
	case o.Unbinds && r.Doubt != "":
		return "it would lose ACLs, and " + r.Doubt
	case o.Urgent || r.AnyTime:
		return ""
	case !r.Brakes.Windows.Open(now):
		return "no change window is open until " + r.Brakes.Windows.Next(now).Format("Mon 2006-01-02 15:04 MST")
	case r.Budget == nil:
		return ""
	}
	if next := r.Budget.Next(o.Switch.Name, r.Brakes.UpdatesPerHour, now); next.After(now) {
		return fmt.Sprintf("its updates-per-hour (%d) are spent until %s", r.Brakes.UpdatesPerHour, next.Format("15:04 MST"))
	}
	return ""
}

// watchCanary reads a canary again after canary-wait, if it must.
func (r *run) watchCanary(ctx context.Context, o *Outcome) Canary {
	c := Canary{Name: o.Switch.Name, State: o.State, Seen: r.Now()}
	if o.State == Applied && !o.Urgent {
		c.Changed = c.Seen
	}
	at, needed := c.Recheck(r.Brakes)
	if !needed {
		return c
	}
	select {
	case <-time.After(at.Sub(c.Seen)):
	case <-r.gate.interrupted:
		return c
	}
	if again := Visit(ctx, r.Open, o.Switch, func(*Outcome) string { return "it is only read back" }); again.State != InStep {
		o.State, o.Err = Failed, fmt.Errorf("after canary-wait: %w", cmp.Or(again.Err, errors.New("it no longer holds the change")))
	}
	c.State, c.Seen = o.State, at
	return c
}
