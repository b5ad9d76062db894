package identity

import (
	"context"
	"maps"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/store"
)

// request is an operator's change. It is tried on copies, which are stored, and
// only then made.
type request struct {
	actor  string
	change func(*edit) error
	done   chan error
	// condition is asked of the thing with this MAC before the change is stored.
	mac       acl.MAC
	condition Condition

	tried  *edit
	commit *store.Commit
	// conflicts counts the attempts that another node's write overtook.
	conflicts int
}

func (q *request) attempt(e *edit) error {
	if err := q.condition.check(e.device(q.mac)); err != nil {
		return err
	}
	return q.change(e)
}

// submit waits for the outcome once the request is queued, so that a failure
// means that nothing was done.
func (r *Registry) submit(ctx context.Context, q *request) error {
	q.done = make(chan error, 1)
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case r.requests <- q:
	case <-ctx.Done():
		return ctx.Err()
	case <-r.stopped:
		return store.ErrClosed
	}
	r.bell.Ring()
	select {
	case err := <-q.done:
		return err
	case <-r.stopped:
		if len(q.done) > 0 {
			return <-q.done
		}
		return store.ErrClosed
	}
}

// Flush returns once all that was observed or listed so far is stored. It needs Run.
func (r *Registry) Flush(ctx context.Context) error {
	return r.submit(ctx, &request{actor: Actor, change: func(*edit) error { return nil }})
}

// try puts off the requests that touch what an earlier one does.
func (r *Registry) try(batch []*request) (ready, later []*request) {
	macs, addresses := map[acl.MAC]bool{}, map[netip.Addr]bool{}
	for _, q := range batch {
		e := r.begin()
		if err := q.attempt(e); err != nil {
			q.done <- err
			continue
		}
		touched := slices.Collect(maps.Keys(e.devices))
		if slices.ContainsFunc(touched, func(m acl.MAC) bool { return macs[m] }) || slices.ContainsFunc(e.gained, func(a netip.Addr) bool { return addresses[a] }) {
			later = append(later, q)
			continue
		}
		for _, mac := range touched {
			macs[mac] = true
		}
		for _, addr := range e.gained {
			addresses[addr] = true
		}
		e.trim()
		q.tried, ready = e, append(ready, q)
	}
	return ready, later
}

// finish makes a stored change again, since observations may have come meanwhile.
func (r *Registry) finish(q *request) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	e := r.begin()
	e.now = q.tried.now
	err := q.change(e)
	if err == nil && e.trim() {
		for mac := range e.devices {
			r.touch(mac)
		}
		r.apply(e)
	}
	for mac, stored := range q.tried.devices {
		if r.unsaved[mac] = stored; isSame(stored, r.device(mac)) {
			delete(r.unsaved, mac)
		}
	}
	r.bell.Ring()
	return err
}

// doubt follows a request that may have been stored after all. Memory, which does
// not have it, is stored again, unless the store's own reload shows that it does.
func (r *Registry) doubt(q *request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for mac := range q.tried.devices {
		r.touch(mac)
	}
	r.bell.Ring()
}
