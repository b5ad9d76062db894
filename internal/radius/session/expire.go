package session

import (
	"slices"
	"time"
)

const (
	// afterlife is how long late records of an ended session are known as such.
	afterlife = 5 * time.Minute
	// silentLife is how long a silent session is still sent its changes.
	silentLife = 30 * 24 * time.Hour
	// sweep bounds the wait, so that a new session need not wake the loop.
	sweep = time.Second
	// periodsOfSilence is how many periodic records must be missed for a session to end.
	periodsOfSilence = 3
)

// rhythm tells periodic accounting from that which comes only with news.
type rhythm struct {
	last   time.Time
	gap    time.Duration
	alikes int
}

// beat notes an interim update, and reports whether the last three gaps were about equal.
func (r *rhythm) beat(at time.Time) bool {
	// Periods are a minute or more (RFC 2869 §5.16), less the switch's jitter.
	const shortest = 45 * time.Second
	gap := at.Sub(r.last)
	if gap < shortest {
		return false
	}
	if r.alikes++; (gap - r.gap).Abs() > gap/10 {
		r.alikes = 1
	}
	r.last, r.gap = at, gap
	return r.alikes >= 3
}

// expiry returns when an entry goes silent, or is forgotten. Many switches send
// no periodic accounting, so a thing's session lasts while its switch says
// anything at all, unless there is cause to doubt it.
func (t *Table) expiry(e *entry) time.Time {
	switch {
	case t.site.Radius.ClientAt(e.From) == nil && t.answersFor(e):
		return t.opened
	case e.ended:
		return e.formerEnd.Add(afterlife)
	}
	// Nothing could be heard while the service was down.
	heard := later(e.Heard, t.opened)
	if !e.relayed.IsZero() {
		heard = later(heard, e.relayed.Add(t.heardLag()))
	}
	if e.Silent {
		return later(e.Heard, e.relayed).Add(t.site.Radius.Silence + silentLife)
	}
	if e.Started && !e.Periodic && !e.bystander && !e.Unreported && !t.hasMoved(e) {
		heard = later(heard, e.nas.heard)
	}
	return heard.Add(t.site.Radius.Silence)
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// hasMoved reports whether a thing has begun another session since this one was last heard of.
func (t *Table) hasMoved(e *entry) bool {
	return slices.ContainsFunc(t.byMAC[e.MAC], func(other *entry) bool { return other != e && !other.ended && other.Since.After(e.Heard) })
}

// expire ends the sessions that are due, and returns the time until it should be called again.
func (t *Table) expire() time.Duration {
	if t.config.Rush.Wait() == 0 {
		t.withdrawOwed()
	}
	var due []*entry
	t.mu.Lock()
	now := t.now()
	for len(due) < stride {
		e, isDue := t.expiries.Pop(now)
		if !isDue {
			break
		}
		due = append(due, e)
	}
	t.mu.Unlock()
	for _, e := range due {
		t.expireOne(e)
	}
	if len(due) == stride {
		return 0
	}
	return sweep
}

func (t *Table) expireOne(e *entry) {
	t.reporting.Lock()
	defer t.reporting.Unlock()
	isThing := t.config.Things.Get(e.MAC) != nil
	t.mu.Lock()
	now, hadAddresses := t.now(), len(e.Addresses) > 0
	switch {
	case e.removed:
	case t.expiry(e).After(now):
		t.expiries.Set(e, t.expiry(e))
	case e.stored && t.mayLackNews(now):
		t.expiries.Set(e, now.Add(backlogTime))
	case !e.isLive() || !isThing || t.hasMoved(e) || t.site.Radius.ClientAt(e.From) == nil:
		t.remove(e)
	default:
		t.silence(e)
	}
	lostAddresses := hadAddresses && len(e.Addresses) == 0
	t.mu.Unlock()
	if lostAddresses {
		t.withdraw(e.MAC)
	}
}

// silence ends a session of which no end was reported. The switch may still have it.
func (t *Table) silence(e *entry) {
	before := e.record
	e.Silent, e.Addresses, e.Heard = true, nil, later(e.Heard, t.now().Add(-t.site.Radius.Silence))
	t.expiries.Set(e, t.expiry(e))
	t.update(e, &before, nil)
}
