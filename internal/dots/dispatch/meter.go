package dispatch

import (
	"math"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/dots/blocker"
)

// A meter is the last reading of an order's counters. Totals grow by the difference
// between readings, since a device's counters start again when it is repaired.
type meter struct {
	counts []blocker.Count
	read   time.Time
	// started is false until the first reading of rules that an earlier term left,
	// whose counters the stored totals already include.
	started bool
}

// count adds a reading to the outcome, and reports whether that changed.
func (e *entry) count(read blocker.Traffic, now time.Time) bool {
	before := e.outcome
	totals := make([]blocker.Count, len(e.order.Rules))
	copy(totals, before.Traffic.Rules)
	last := make([]blocker.Count, len(totals))
	if copy(last, e.meter.counts); !e.meter.started {
		copy(last, totals)
	}
	for i, count := range read.Rules[:min(len(read.Rules), len(totals))] {
		if count.Matched.Packets < last[i].Matched.Packets || count.Dropped.Packets < last[i].Dropped.Packets {
			if last[i] = (blocker.Count{}); !e.meter.started {
				// How much of the count is new cannot be told.
				last[i] = count
			}
		}
		totals[i].Matched = totals[i].Matched.Plus(growth(last[i].Matched, count.Matched))
		totals[i].Dropped = totals[i].Dropped.Plus(growth(last[i].Dropped, count.Dropped))
	}
	after := blocker.Traffic{Rules: totals, Talkers: read.Talkers}
	var rate blocker.Volume
	if seconds := now.Sub(e.meter.read).Seconds(); !e.meter.read.IsZero() && seconds > 0 {
		grown := growth(before.Traffic.Dropped(), after.Dropped())
		rate = blocker.Volume{Packets: perSecond(grown.Packets, seconds), Bytes: perSecond(grown.Bytes, seconds)}
	}
	e.meter = meter{counts: read.Rules, read: now, started: true}

	quiet := !slices.ContainsFunc(totals, func(c blocker.Count) bool { return c != blocker.Count{} })
	if (quiet || slices.Equal(totals, before.Traffic.Rules)) && rate == before.Rate && slices.Equal(after.Talkers, before.Traffic.Talkers) {
		return false
	}
	e.outcome.Traffic, e.outcome.Rate, e.outcome.Read = after, rate, now
	return true
}

func growth(from, to blocker.Volume) blocker.Volume {
	return blocker.Volume{Packets: to.Packets - min(from.Packets, to.Packets), Bytes: to.Bytes - min(from.Bytes, to.Bytes)}
}

// perSecond rounds up, so that a trickle does not look like an attack that has stopped.
func perSecond(amount uint64, seconds float64) uint64 {
	return uint64(math.Ceil(float64(amount) / seconds))
}

// recount prepares for new rules. A mitigation's totals run from its start, whatever
// its names come to resolve to (RFC 9132 section 4.4.2).
func (e *entry) recount(next blocker.Order) {
	var sum blocker.Count
	for _, count := range e.outcome.Traffic.Rules {
		sum = blocker.Count{Matched: sum.Matched.Plus(count.Matched), Dropped: sum.Dropped.Plus(count.Dropped)}
	}
	e.outcome.Traffic, e.meter = blocker.Traffic{}, meter{read: e.meter.read, started: true}
	if next.Kind != blocker.ACL && sum != (blocker.Count{}) {
		e.outcome.Traffic.Rules = []blocker.Count{sum}
	}
}
