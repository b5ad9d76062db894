package rollout

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/compile"
	"github.com/mudroom/mudroom/internal/site"
)

// waiting is the reason of a switch whose turn has not come yet.
const waiting = "it waits for other switches"

var errInterrupted = errors.New("the run was interrupted")

// gate holds the brakes that depend on what other switches do.
type gate struct {
	brakes      site.Push
	interrupted chan struct{}

	mu      sync.Mutex
	changed *sync.Cond
	stopped string
	// unread are the switches with no plan yet, and unreadThings the most that they could cut off.
	unread       map[*compile.Switch]bool
	unreadThings int
	cut          map[acl.MAC]bool

	canaries []Canary
	verdict  Verdict

	sending, applied, failed int
}

func newGate(brakes site.Push, switches []*compile.Switch) *gate {
	g := &gate{brakes: brakes, interrupted: make(chan struct{}), unread: map[*compile.Switch]bool{}, cut: map[acl.MAC]bool{}}
	g.changed = sync.NewCond(&g.mu)
	for _, s := range switches {
		g.unread[s] = true
		if g.unreadThings += len(s.Things); IsCanary(brakes, s.Name) {
			g.canaries = append(g.canaries, Canary{Name: s.Name, State: Planned})
		}
	}
	g.verdict = Judge(brakes, g.canaries)
	return g
}

func (g *gate) update(change func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	change()
	g.changed.Broadcast()
}

func (g *gate) stop(reason string) {
	if g.stopped == "" {
		g.stopped = reason
	}
}

func (g *gate) interrupt() {
	close(g.interrupted)
	g.update(func() { g.stop(errInterrupted.Error()) })
}

func (g *gate) isInterrupted() bool {
	select {
	case <-g.interrupted:
		return true
	default:
		return false
	}
}

func (g *gate) surveyed(o *Outcome) {
	g.update(func() {
		if maps.Copy(g.cut, o.cut); g.unread[o.Switch] {
			delete(g.unread, o.Switch)
			g.unreadThings -= len(o.Switch.Things)
		}
	})
}

func (g *gate) canaryDone(done Canary) {
	g.update(func() {
		g.canaries[slices.IndexFunc(g.canaries, func(c Canary) bool { return c.Name == done.Name })] = done
		g.verdict = Judge(g.brakes, g.canaries)
		g.stop(g.verdict.Objection)
	})
}

// reason needs the lock. The cap is settled once no unread switch could tip it,
// so a dead switch delays others only when its own things could.
func (g *gate) reason(o *Outcome) string {
	switch tally := (Tally{len(g.cut), g.unreadThings}); {
	case o.CutOff > 0 && tally.Over(g.brakes):
		return fmt.Sprintf("the change cuts off more things than max-cut-off (%d)", g.brakes.MaxCutOff)
	case g.stopped != "":
		return "the rollout stopped: " + g.stopped
	case o.CutOff > 0 && tally.MayBeOver(g.brakes), !g.verdict.Proven && !IsCanary(g.brakes, o.Switch.Name):
		return waiting
	}
	return ""
}

// wait returns "" when the switch's turn has come, or why it never will.
func (g *gate) wait(o *Outcome) string {
	g.mu.Lock()
	defer g.mu.Unlock()
	for g.reason(o) == waiting {
		g.changed.Wait()
	}
	return g.reason(o)
}

// Room returns how many switches may be taking a change at once: as many as may still
// fail, and one more for each success. So a change that all refuse reaches only max-failures of them.
func Room(brakes site.Push, failed, succeeded int) int {
	return max(brakes.MaxFailures-failed, 1) + succeeded
}

// Tally is what a change is known to cut off, and the most that unread switches could add.
type Tally struct{ CutOff, Unread int }

// Over reports whether the change passes max-cut-off.
func (t Tally) Over(brakes site.Push) bool { return t.CutOff > brakes.MaxCutOff }

// MayBeOver reports whether it cuts things off, and could pass max-cut-off once all switches are read.
func (t Tally) MayBeOver(brakes site.Push) bool {
	return t.CutOff > 0 && t.CutOff+t.Unread > brakes.MaxCutOff
}

// enter returns "" if the plan may be sent.
func (g *gate) enter(o *Outcome) string {
	g.mu.Lock()
	defer g.mu.Unlock()
	for g.reason(o) == "" && g.sending >= Room(g.brakes, g.failed, g.applied) {
		g.changed.Wait()
	}
	reason := g.reason(o)
	if reason == "" {
		g.sending++
	}
	return reason
}

func (g *gate) leave(o *Outcome, entered bool) {
	g.update(func() {
		if entered {
			g.sending--
		}
		if entered && o.State == Applied {
			g.applied++
		}
		if o.State == Failed {
			if g.failed++; g.failed >= g.brakes.MaxFailures {
				g.stop(fmt.Sprintf("max-failures (%d) was reached", g.brakes.MaxFailures))
			}
		}
	})
}
