package identity

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/store"
)

// Run ends leases, stores changes and takes in other nodes' until ctx ends, and then stores what is left.
func (r *Registry) Run(ctx context.Context) {
	defer close(r.stopped)
	r.Follow()
	defer r.feed.Close()
	var timers sync.WaitGroup
	// Leases end on time even while a write hangs.
	timers.Go(func() { r.clock.Loop(ctx, r.Expire) })
	lasting := context.WithoutCancel(ctx)
	var failed time.Time
	r.bell.Loop(ctx, func() time.Duration {
		if wait := max(time.Second-time.Since(failed), r.patience()); wait > 0 && len(r.requests) == 0 {
			return wait
		}
		if err := r.save(lasting); err != nil {
			if time.Since(failed) > time.Minute {
				r.config.Log.Error("things cannot be stored; they stay in force, and are tried again", "error", err)
			}
			failed = time.Now()
			return time.Second
		}
		return time.Hour
	})
	timers.Wait()
	if err := r.save(lasting); err != nil {
		r.config.Log.Error("the last changes to things were not stored", "error", err)
	}
}

// patience is how long storing gives way to a rush. It must begin while there is still room for events.
func (r *Registry) patience() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.events) >= maxUnsavedEvents/2 {
		return 0
	}
	return r.config.Rush.Wait()
}

// save stores what is unsaved and then the requests, many to a commit. What another
// node has overtaken is done again on top of that node's change.
func (r *Registry) save(ctx context.Context) error {
	var batch []*request
	for len(r.requests) > 0 && len(batch) < maxRequests {
		batch = append(batch, <-r.requests)
	}
	for {
		left, isBehind, err := r.saveOnce(ctx, batch)
		if err == nil && isBehind {
			r.bell.Ring()
			err = r.feed.CatchUp(ctx)
		}
		if err != nil {
			for _, q := range left {
				q.done <- err
			}
		}
		if batch = left; err != nil || len(batch) == 0 {
			return err
		}
	}
}

// saveOnce returns the requests that have no outcome yet.
func (r *Registry) saveOnce(ctx context.Context, batch []*request) (left []*request, isBehind bool, err error) {
	// A backlog is not put together again and again for a database that is away.
	if err := r.config.Store.Down(); err != nil {
		return batch, false, err
	}
	r.storing.Lock()
	defer r.storing.Unlock()
	at := r.feed.Position()
	r.mu.Lock()
	parts := r.takeUnsaved()
	ready, left := r.try(batch)
	r.mu.Unlock()

	// A request's copies rest on what is unsaved, so that must be in first.
	backlogErr := r.storeParts(ctx, at, parts)
	if isBehind = errors.Is(backlogErr, store.ErrConflict); backlogErr != nil && !isBehind {
		return slices.Concat(ready, left), false, backlogErr
	}
	for _, q := range ready {
		q.commit = r.config.Store.Start(ctx, q.actor, func(tx *store.Tx) error {
			if len(q.tried.devices) == 0 && backlogErr != nil {
				return backlogErr
			}
			return q.tried.write(tx, at)
		})
	}
	var again []*request
	for _, q := range ready {
		err := q.commit.Wait()
		switch {
		case err == nil:
			err = r.finish(q)
		case errors.Is(err, store.ErrUncertain):
			r.doubt(q)
		case errors.Is(err, store.ErrConflict):
			isBehind = true
			if q.conflicts++; q.conflicts < maxConflicts {
				again = append(again, q)
				continue
			}
			err = fmt.Errorf("%w: other nodes keep changing the thing; try again (%w)", ErrConflict, err)
		}
		q.done <- err
	}
	return append(again, left...), isBehind, nil
}

// storeParts returns a conflict only if there was no other error.
func (r *Registry) storeParts(ctx context.Context, at store.Position, parts []*part) error {
	commits := make([]*store.Commit, 0, len(parts))
	var failure, conflict error
	var untold []store.Event
	for i, p := range parts {
		// A started part is held twice in memory, so only enough are started to keep the store busy.
		for _, next := range parts[len(commits):min(len(parts), i+partsAhead)] {
			commits = append(commits, r.config.Store.Start(ctx, Actor, func(tx *store.Tx) error {
				for _, s := range next.seen {
					tx.AddSighting(s)
				}
				return next.write(tx, at)
			}))
		}
		err := commits[i].Wait()
		parts[i], commits[i] = nil, nil
		if err == nil {
			continue
		}
		if untold = append(untold, r.giveBack(p, err)...); errors.Is(err, store.ErrConflict) {
			conflict = err
		} else {
			failure = err
		}
	}
	if len(untold) > 0 {
		r.mu.Lock()
		defer r.mu.Unlock()
		newer := r.events
		r.events = untold
		r.record(newer...)
	}
	return cmp.Or(failure, conflict)
}

// part is a share of what was unsaved, which is stored whole or not at all.
type part struct {
	edit
	// before holds the things as the store has them.
	before map[acl.MAC]*store.Device
	seen   []store.Sighting
}

// takeUnsaved cuts the backlog up in the order of the store's keys, so that a part touches
// few pages and a conflict holds up few things. Those between which an address has moved
// stay together, in the first part.
func (r *Registry) takeUnsaved() (parts []*part) {
	now, moved := r.now(), map[acl.MAC]bool{}
	for mac, before := range r.unsaved {
		if before == nil {
			continue
		}
		for _, a := range before.Addresses {
			if owner, taken := r.owners[a.Addr]; taken && owner != mac {
				moved[mac], moved[owner] = true, true
			}
		}
	}
	add := func() *part {
		parts = append(parts, &part{edit: edit{devices: map[acl.MAC]*store.Device{}}, before: map[acl.MAC]*store.Device{}})
		return parts[len(parts)-1]
	}
	first, elsewhere := add(), map[acl.MAC]*part{}
	var last *part
	for _, mac := range slices.SortedFunc(maps.Keys(r.unsaved), compareMACs) {
		p, before := first, r.unsaved[mac]
		if !moved[mac] && len(r.unsaved) > partSize {
			if last == nil || len(last.devices) == partSize {
				last = add()
			}
			p, elsewhere[mac] = last, last
		}
		if p.devices[mac] = r.device(mac); before != nil {
			p.before[mac] = before
		}
		if t := r.things[mac]; t != nil {
			t.shared = now
		}
	}
	if first.told, first.seen = r.events, r.sightings; len(elsewhere) > 0 {
		first.told, first.seen = nil, nil
		for _, s := range r.sightings {
			p := cmp.Or(elsewhere[s.MAC], first)
			p.seen = append(p.seen, s)
		}
		for _, event := range r.events {
			p := cmp.Or(elsewhere[event.MAC], first)
			p.told = append(p.told, event)
		}
	}
	r.unsaved, r.events, r.sightings = map[acl.MAC]*store.Device{}, nil, nil
	return parts
}

// giveBack takes back a part that failed, and returns the events that are still to be stored.
func (r *Registry) giveBack(p *part, cause error) []store.Event {
	r.mu.Lock()
	defer r.mu.Unlock()
	for mac := range p.devices {
		r.unsaved[mac] = p.before[mac]
	}
	if errors.Is(cause, store.ErrInvalid) {
		r.stats.LostEvents += uint64(len(p.told))
		return nil
	}
	if !errors.Is(cause, store.ErrUncertain) {
		r.sightings = append(r.sightings, p.seen[:min(len(p.seen), max(0, maxUnsavedEvents-len(r.sightings)))]...)
	}
	return p.told
}

func (e *edit) write(tx *store.Tx, at store.Position) error {
	tx.RestsOn(at)
	for mac, d := range e.devices {
		if d == nil {
			tx.DeleteDevice(mac)
		} else {
			tx.PutDevice(*d)
		}
	}
	for _, d := range e.decisions {
		tx.Decide(d)
	}
	for _, event := range e.told {
		tx.Emit(event)
	}
	return nil
}
