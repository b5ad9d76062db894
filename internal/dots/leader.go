package dots

import (
	"context"
	"sync"
	"time"
)

const (
	// resolveInterval is the time between lookups of the mitigations' names.
	resolveInterval = time.Minute
	// maxBatch bounds the records in one of the leader's writes, for which requests wait.
	maxBatch = 200
)

// Lead does the leader's work until ctx ends: it runs the Dispatcher, stores
// outcomes and ends, resolves names again, and notices lost sessions. Give it to store.Lead.
func (r *Registry) Lead(ctx context.Context) error {
	since := r.beginTerm()
	defer r.endTerm()
	var loops sync.WaitGroup
	loops.Go(func() { r.config.Dispatcher.Run(ctx, r.takeOutcomes) })
	loops.Go(func() { r.keepOutcomesStored(ctx) })
	loops.Go(func() {
		r.sweepBell.Loop(ctx, func() time.Duration {
			r.tried("ends", r.sweep(ctx))
			r.tried("lost sessions", r.startStandbys(ctx, since))
			r.tried("addresses of things", r.followHosts(ctx))
			return longestWait
		})
	})
	var resolved time.Time
	every(ctx, longestWait, func(ctx context.Context) {
		if now := r.config.Now(); now.Sub(resolved).Abs() >= resolveInterval {
			resolved = now
			r.tried("addresses of names", r.resolveAgain(ctx))
		}
	})
	loops.Wait()
	return nil
}

// tried notes a write that is tried again. The store logs its own outages.
func (r *Registry) tried(what string, err error) {
	if err != nil {
		r.config.Log.Debug("DOTS could not store "+what+" yet", "error", RefusalOf(err).Err)
	}
}

// sweep deletes from the store what has already ended in memory.
func (r *Registry) sweep(ctx context.Context) error {
	r.lock()
	owed := len(r.owed)
	r.unlock()
	if owed == 0 {
		return nil
	}
	err := r.decide(ctx, serverActor, func(p *plan) error {
		for id := range r.owed {
			if len(p.puts)+len(p.deletes) == maxBatch {
				break
			}
			r.settle(p, r.stored[id])
		}
		return nil
	})
	if err == nil && owed > maxBatch {
		r.sweepBell.Ring()
	}
	return err
}

func (r *Registry) settle(p *plan, stored record) {
	why := "a newer one took its place"
	if r.hasEnded(stored) {
		why = "its time is up"
	}
	client := stored.head().Client
	switch stored := stored.(type) {
	case *mitigation:
		p.end(stored, why)
		return
	case *storedAlias:
		p.logFilters(client, "the alias %q was removed: %s", stored.Alias.Name, why)
	case *storedACL:
		p.logFilters(client, "the ACL %q was removed: %s", stored.ACL.Name, why)
	case *registration:
		p.logFilters(client, "the registration was removed: %s", why)
	}
	p.delete(stored)
}
