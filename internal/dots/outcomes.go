package dots

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/mudroom/mudroom/internal/dots/dispatch"
	"github.com/mudroom/mudroom/internal/store"
)

// The least time between writes of outcomes whose state has changed, and of counters.
const (
	statePace   = 200 * time.Millisecond
	counterPace = 10 * time.Second
)

// An outcome is the Dispatcher's last word on an order.
type outcome struct {
	Outcome dispatch.Outcome `json:"outcome"`
	// LastDrop is when it was last found to have dropped a packet.
	LastDrop time.Time `json:"last_drop"`
}

func (o outcome) sameState(other outcome) bool {
	return o.Outcome.State == other.Outcome.State && o.Outcome.Blocker == other.Outcome.Blocker && o.Outcome.Reason == other.Outcome.Reason
}

// outcomes are by the ID of a record.
type outcomes struct {
	// stored mirrors the store. fresh is ahead of it, and is nil unless this node leads.
	stored, fresh map[string]outcome
	// unsaved are those in which the two differ.
	unsaved map[string]struct{}
	// outdated are the fresh ones from an earlier term, or whose order has new rules.
	outdated map[string]bool
}

func (o *outcomes) of(id string) outcome {
	if o.fresh != nil {
		return o.fresh[id]
	}
	return o.stored[id]
}

// beginTerm hands the last leader's placement to the Dispatcher, and returns the time.
func (r *Registry) beginTerm() time.Time {
	r.lock()
	defer r.unlock()
	r.outcomes.fresh, r.outcomes.unsaved = maps.Clone(r.outcomes.stored), map[string]struct{}{}
	r.outcomes.outdated = map[string]bool{}
	r.replaceOrders()
	for id := range r.outcomes.stored {
		if !r.dispatched(id) {
			r.forgetOutcome(id)
		} else {
			r.outcomes.outdated[id] = true
		}
	}
	return r.now
}

func (r *Registry) endTerm() {
	r.lock()
	defer r.unlock()
	for id := range r.outcomes.unsaved {
		r.outcomeChanged(id)
		// The next leader goes by what is stored, and so must this node's kernel.
		r.config.Dispatcher.Learn(r.outcomes.stored[id].Outcome)
	}
	r.outcomes = outcomes{stored: r.outcomes.stored}
}

func (r *Registry) forgetOutcome(id string) {
	if _, known := r.outcomes.fresh[id]; known {
		delete(r.outcomes.fresh, id)
		delete(r.outcomes.outdated, id)
		r.outcomes.unsaved[id] = struct{}{}
		r.outcomeBell.Ring()
	}
}

func (r *Registry) outcomeChanged(id string) {
	if m, ok := r.live[id].(*mitigation); ok {
		r.staleClients[m.Head.Client.Key()] = struct{}{}
	}
}

// takeOutcomes takes the Dispatcher's report.
func (r *Registry) takeOutcomes(reported []dispatch.Outcome) {
	r.lock()
	defer r.unlock()
	for _, report := range reported {
		if !r.dispatched(report.ID) {
			continue
		}
		old := r.outcomes.fresh[report.ID]
		next := old
		next.Outcome = report
		next.Outcome.Reason = store.Clean(report.Reason)
		if dropped := report.Traffic.Dropped(); dropped.Packets > 0 && dropped != old.Outcome.Traffic.Dropped() {
			next.LastDrop = r.now
		}
		r.outcomes.fresh[report.ID], r.outcomes.unsaved[report.ID] = next, struct{}{}
		if !next.sameState(old) || r.outcomes.outdated[report.ID] {
			delete(r.outcomes.outdated, report.ID)
			r.outcomeChanged(report.ID)
			r.outcomeBell.Ring()
		}
	}
}

// takeInReports takes the other nodes' outcomes and presences.
func (r *Registry) takeInReports(_ context.Context, changes *store.Changes) error {
	put, gone, err := store.ChangedRecords[outcome](changes, outcomeRecords)
	if err != nil {
		return err
	}
	present, absent, err := store.ChangedRecords[presence](changes, presenceRecords)
	if err != nil {
		return err
	}
	r.lock()
	defer r.unlock()
	if changes.All {
		gone, absent = slices.Collect(maps.Keys(r.outcomes.stored)), slices.Collect(maps.Keys(r.presences))
	}
	for _, id := range gone {
		if _, kept := put[id]; !kept {
			r.noteStoredOutcome(id, outcome{})
		}
	}
	for id, o := range put {
		r.noteStoredOutcome(id, o)
	}
	for _, key := range absent {
		delete(r.presences, key)
	}
	maps.Copy(r.presences, present)
	return nil
}

func (r *Registry) noteStoredOutcome(id string, o outcome) {
	if r.outcomes.fresh != nil {
		r.outcomes.unsaved[id] = struct{}{}
	} else if !o.sameState(r.outcomes.stored[id]) {
		r.outcomeChanged(id)
	}
	r.outcomes.setStored(id, o)
	r.config.Dispatcher.Learn(o.Outcome)
}

func (o *outcomes) setStored(id string, stored outcome) {
	if o.stored[id] = stored; stored.Outcome.State == "" {
		delete(o.stored, id)
	}
}

// keepOutcomesStored lets the other nodes, and the next start, know what the blockers hold.
func (r *Registry) keepOutcomesStored(ctx context.Context) {
	var countersStored time.Time
	r.outcomeBell.Loop(ctx, func() time.Duration {
		now := r.config.Now()
		withCounters := now.Sub(countersStored).Abs() >= counterPace
		if withCounters {
			countersStored = now
		}
		r.tried("outcomes", r.storeOutcomes(ctx, withCounters))
		select {
		case <-ctx.Done():
		case <-time.After(statePace):
		}
		return longestWait
	})
}

func (r *Registry) storeOutcomes(ctx context.Context, withCounters bool) error {
	var ids []string
	r.lock()
	for id := range r.outcomes.unsaved {
		_, fresh := r.outcomes.fresh[id]
		if _, stored := r.outcomes.stored[id]; !fresh && !stored {
			delete(r.outcomes.unsaved, id)
		} else if withCounters || !r.outcomes.fresh[id].sameState(r.outcomes.stored[id]) {
			ids = append(ids, id)
		}
	}
	r.unlock()
	for batch := range slices.Chunk(ids, maxBatch) {
		if err := r.storeBatch(ctx, batch); err != nil {
			return err
		}
	}
	return nil
}

func (r *Registry) storeBatch(ctx context.Context, ids []string) error {
	batch := map[string]outcome{}
	r.lock()
	for _, id := range ids {
		batch[id] = r.outcomes.fresh[id]
		delete(r.outcomes.unsaved, id)
	}
	events := r.outcomeEvents(ids)
	r.unlock()
	err := r.config.Store.Write(ctx, serverActor, func(tx *store.Tx) error {
		for id, o := range batch {
			if o.Outcome.State == "" {
				tx.DeleteRecord(outcomeRecords, id)
			} else {
				tx.PutRecord(outcomeRecords, id, o)
			}
		}
		for _, event := range events {
			tx.Emit(event)
		}
		return nil
	})
	r.lock()
	defer r.unlock()
	for id, o := range batch {
		if err == nil {
			r.outcomes.setStored(id, o)
		} else {
			r.outcomes.unsaved[id] = struct{}{}
		}
	}
	return err
}

// outcomeEvents says what has changed since outcomes were last stored. A blocker
// that fails for many orders makes one event.
func (r *Registry) outcomeEvents(ids []string) (events []store.Event) {
	type turn struct {
		kind            store.Kind
		blocker, reason string
	}
	turns := map[turn]int{}
	for _, id := range ids {
		was, is := r.outcomes.stored[id].Outcome, r.outcomes.fresh[id].Outcome
		m, isMitigation := r.live[id].(*mitigation)
		switch {
		case is.State == was.State || is.State == "":
		case is.State != dispatch.Active:
			turns[turn{store.BlockerFailed, is.Blocker, is.Reason}]++
		case was.State != "":
			turns[turn{store.BlockerRecovered, is.Blocker, ""}]++
		case isMitigation && m.Head.Client.Party.CallHome:
			// It goes into a thing's history, whose readers need not know the blockers.
			events = append(events, m.events(store.MitigationStarted, "is in force")...)
		case isMitigation:
			events = append(events, m.events(store.MitigationStarted, "is in force on "+is.Blocker)...)
		}
	}
	for t, count := range turns {
		message := fmt.Sprintf("%s now enforces mitigations or ACLs that had failed (%d)", t.blocker, count)
		if t.kind == store.BlockerFailed {
			message = fmt.Sprintf("mitigations or ACLs (%d) are not in force on %s: %s", count, cmp.Or(t.blocker, "any blocker"), t.reason)
		}
		events = append(events, store.Event{Kind: t.kind, Message: message, Details: map[string]string{"blocker": t.blocker, "count": strconv.Itoa(count)}})
	}
	return events
}
