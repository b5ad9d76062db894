package dots

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	// serverActor is in the log for what nobody asked for.
	serverActor = "dots"
	// writePatience is how long a request waits for its turn and for the store.
	writePatience = 10 * time.Second
)

// A plan is what one decision changes.
type plan struct {
	puts, deletes []record
	events        []store.Event
}

func (p *plan) put(rec record) { p.puts = append(p.puts, rec) }

func (p *plan) delete(rec record) { p.deletes = append(p.deletes, rec) }

func (p *plan) empty() bool { return len(p.puts)+len(p.deletes) == 0 }

// end deletes a mitigation, and logs that unless its end is in the log already.
func (p *plan) end(m *mitigation, why string) {
	p.delete(m)
	if !m.Phase.final() {
		p.log(store.MitigationEnded, m, "ended: "+why)
	}
}

func (p *plan) log(kind store.Kind, m *mitigation, what string) {
	p.events = append(p.events, m.events(kind, what)...)
}

func (p *plan) logFilters(client Client, format string, args ...any) {
	p.events = append(p.events, filtersEvent(client, format, args...))
}

func filtersEvent(client Client, format string, args ...any) store.Event {
	return store.Event{
		Kind: store.FiltersChanged, Details: client.details(),
		Message: fmt.Sprintf("client %q of %s: ", client.CUID, client.Party.Name) + fmt.Sprintf(format, args...),
	}
}

// events returns one event, or for call home one for the history of each thing.
func (m *mitigation) events(kind store.Kind, what string) []store.Event {
	details := m.Head.Client.details()
	details["id"], details["mid"] = m.Head.ID, strconv.FormatUint(uint64(m.MID), 10)
	targets := m.Addresses[0].String()
	if more := len(m.Addresses) - 1; more > 0 {
		targets += fmt.Sprintf(" and %d more", more)
	}
	event := store.Event{Kind: kind, Details: details, Message: fmt.Sprintf("mitigation %d of %s for %s %s", m.MID, m.Head.Client.Party.Name, targets, what)}
	var events []store.Event
	for _, origin := range m.Origins {
		if origin.MAC != (acl.MAC{}) && !slices.ContainsFunc(events, func(e store.Event) bool { return e.MAC == origin.MAC }) {
			event.MAC = origin.MAC
			events = append(events, event)
		}
	}
	if events == nil {
		return []store.Event{event}
	}
	return events
}

func (c Client) details() map[string]string {
	if c.Party.CallHome {
		return map[string]string{"provider": c.Party.Name, "cuid": c.CUID}
	}
	return map[string]string{"customer": c.Party.Name, "cuid": c.CUID}
}

func (c Client) actor() string { return serverActor + ":" + c.Party.Name }

// decide runs a decision under the lock, stores its plan, and puts that in force.
// It runs the decision again if another node changed any record meanwhile.
func (r *Registry) decide(ctx context.Context, actor string, decision func(*plan) error) error {
	ctx, cancel := context.WithTimeout(ctx, writePatience)
	defer cancel()
	var wrote bool
	var refusal error
	attempt := func(at store.Position) (err error) {
		wrote, refusal, err = r.attempt(ctx, actor, at, decision)
		return err
	}
	err := r.recordFeed.Retry(ctx, attempt)
	if err == nil && !wrote && r.config.Store.Shared() && !errors.Is(refusal, errLookupNeeded) {
		// No write showed that memory was up to date: what seems unknown may be new on another node.
		if err = r.recordFeed.CatchUp(ctx); err == nil {
			err = r.recordFeed.Retry(ctx, attempt)
		} else if refusal != nil {
			err = nil
		}
	}
	switch {
	case errors.Is(err, store.ErrInvalid):
		return Refuse(Invalid, "the request is too large to be stored; split it")
	case err != nil:
		return RefusalOf(err)
	}
	return refusal
}

func (r *Registry) attempt(ctx context.Context, actor string, at store.Position, decision func(*plan) error) (wrote bool, refusal, err error) {
	if err := r.takeTurn(ctx); err != nil {
		return false, nil, err
	}
	defer r.endTurn()
	if r.unsure {
		if err := r.load(ctx); err != nil {
			return false, nil, err
		}
		r.unsure = false
	}
	var p plan
	if refusal = r.locked(func() error { return decision(&p) }); refusal != nil || p.empty() {
		return false, refusal, nil
	}
	changed := map[string]record{}
	err = r.config.Store.Write(ctx, actor, func(tx *store.Tx) error {
		tx.RestsOn(at, recordTopics()...)
		for _, rec := range p.deletes {
			tx.DeleteRecord(rec.kind(), rec.head().ID)
			changed[rec.head().ID] = nil
		}
		for _, rec := range p.puts {
			tx.PutRecord(rec.kind(), rec.head().ID, rec)
			changed[rec.head().ID] = rec
		}
		for _, event := range p.events {
			tx.Emit(event)
		}
		return nil
	})
	if err != nil {
		// A shared store hands over all its records again by itself.
		r.unsure = errors.Is(err, store.ErrUncertain) && !r.config.Store.Shared()
		return false, nil, err
	}
	r.remember(changed, false)
	return true, nil, nil
}

func (r *Registry) locked(do func() error) error {
	r.lock()
	defer r.unlock()
	return do()
}

func (r *Registry) takeTurn(ctx context.Context) error {
	select {
	case r.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (r *Registry) endTurn() { <-r.turn }

// counted notes a client's request for a change in the stats, and returns its error.
func (r *Registry) counted(err error) error {
	if err != nil && RefusalOf(err).Err != nil {
		r.config.Log.Debug("a DOTS request was not stored", "error", RefusalOf(err).Err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil {
		r.accepted++
	} else if refusal, ok := errors.AsType[*Refusal](err); ok {
		r.refused[refusal.Reason]++
	} else {
		r.refused[Invalid]++
	}
	return err
}

// catchUp is for a read that should show another node's last write. If the store
// is away, memory serves.
func (r *Registry) catchUp(ctx context.Context) {
	if r.config.Store.Shared() {
		ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		_ = r.recordFeed.CatchUp(ctx)
	}
}
