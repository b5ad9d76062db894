package names

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/resolve"
)

const (
	// minInterval and maxInterval bound the time between look-ups of a name.
	minInterval = 5 * time.Second
	maxInterval = time.Hour
	// absentInterval is for names with no address, and the longest between retries.
	absentInterval = time.Minute
	// reportGap merges a burst of changes. The first of a burst does not wait.
	reportGap = 10 * time.Millisecond
)

// Run looks names up, ages addresses out and reports changes, until ctx ends.
func (t *Tracker) Run(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { t.report.Loop(ctx, t.reportChanges) })
	t.work.Loop(ctx, func() time.Duration {
		t.mu.Lock()
		defer t.mu.Unlock()
		now := t.now()
		for n, ok := t.expiries.Pop(now); ok; n, ok = t.expiries.Pop(now) {
			t.settle(n)
		}
		return min(t.expiries.Until(now), t.start(ctx, &running, &t.lookups, &t.looking), t.start(ctx, &running, &t.retries, &t.retrying))
	})
}

// start begins the look-ups that are due, and returns the wait for the next.
func (t *Tracker) start(ctx context.Context, running *sync.WaitGroup, due *agenda.Agenda[*tracked], busy *int) time.Duration {
	for now := t.now(); *busy < maxLookups; {
		n, ok := due.Pop(now)
		if !ok {
			return due.Until(now)
		}
		if t.follows(n) {
			continue
		}
		resolver := t.resolver
		*busy++
		n.busy, n.asked = true, now
		running.Go(func() {
			answer := resolver.LookupAll(ctx, []string{n.name})[n.name]
			t.mu.Lock()
			defer t.mu.Unlock()
			*busy--
			n.busy = false
			t.work.Ring()
			if ctx.Err() == nil && t.resolver == resolver && t.names[n.name] == n && !t.follows(n) {
				t.record(n, answer)
			}
		})
	}
	return maxInterval // The end of a look-up rings.
}

func (t *Tracker) record(n *tracked, answer resolve.Answer) {
	t.asked++
	if len(answer.Addresses) > maxAddresses {
		answer.Err = fmt.Errorf("it has %d addresses, more than the limit of %d", len(answer.Addresses), maxAddresses)
	}
	now, wait := t.now(), absentInterval
	if answer.Err != nil {
		if n.failures == 0 {
			t.log.Warn("cannot look a name up", "name", n.name, "last_good_stands", n.err == nil, "error", answer.Err)
		}
		if n.err != nil {
			n.err = answer.Err
		}
		wait = min(minInterval<<min(n.failures, 8), absentInterval)
		n.failures++
		t.failed++
	} else {
		if n.failures > 0 {
			t.log.Info("a name is answered again", "name", n.name)
		}
		n.failures = 0
		n.accept(answer.Addresses, answer.TTL, now)
		if len(answer.Addresses) > 0 {
			wait = min(max(answer.TTL, minInterval), maxInterval)
		}
	}
	t.ask(n, now.Add(wait))
	t.settle(n)
}

func (t *Tracker) ask(n *tracked, at time.Time) {
	due, other := &t.lookups, &t.retries
	if n.failures > 0 {
		due, other = other, due
	}
	other.Remove(n)
	due.Set(n, at)
	t.work.Ring()
}

// settle follows every change to a name's addresses.
func (t *Tracker) settle(n *tracked) {
	if next := n.prune(t.now().Add(-t.grace)); next.IsZero() {
		t.expiries.Remove(n)
	} else {
		t.expiries.Set(n, next.Add(t.grace))
		t.work.Ring()
	}
	if n.publish() {
		t.unreported[n.name] = true
		t.report.Ring()
	}
}

func (t *Tracker) reportChanges() time.Duration {
	t.mu.Lock()
	names := slices.Sorted(maps.Keys(t.unreported))
	clear(t.unreported)
	t.mu.Unlock()
	if len(names) > 0 && t.changed != nil {
		t.changed(names)
		time.Sleep(reportGap)
	}
	return maxInterval
}
