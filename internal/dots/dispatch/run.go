package dispatch

import (
	"cmp"
	"context"
	"sync"

	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/store"
)

// Run drives the blockers until ctx ends, and leaves their rules in force. It may
// be called again for a later term. It hands outcomes that have changed to report,
// one call at a time and with no lock held; a slow report holds up no blocker.
func (d *Dispatcher) Run(ctx context.Context, report func([]Outcome)) {
	d.claimTurn()
	defer d.resign()
	leased := push.WithLease(ctx, func() bool { return store.Leads(ctx) })
	var drivers sync.WaitGroup
	defer drivers.Wait()
	for _, device := range d.devices {
		drivers.Go(func() { d.drive(leased, device) })
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-d.news:
			if outcomes := d.takeUnreported(); len(outcomes) > 0 {
				report(outcomes)
			}
		}
	}
}

func (d *Dispatcher) claimTurn() {
	d.mu.Lock()
	d.claims++
	if d.stopFollowing != nil {
		d.stopFollowing()
	}
	d.mu.Unlock()

	d.turn.Lock()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.leading = true
	for _, device := range d.devices {
		device.failure, device.refused = nil, nil
	}
	d.place()
}

func (d *Dispatcher) resign() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, e := range d.entries {
		e.unplace()
		e.refusedBy, e.answered, e.meter = nil, nil, meter{}
	}
	for _, device := range d.devices {
		device.failure, device.refused = nil, nil
	}
	clear(d.unreported)
	d.leading = false
	d.claims--
	d.turn.Unlock()
	d.resigned.Ring()
}

// Follow keeps the node's own kernel in step whenever Run does not, until ctx ends.
// It is for a service of several nodes: each forwards traffic of its own, and a
// former leader would otherwise drop for ever what it was dropping last.
func (d *Dispatcher) Follow(ctx context.Context) {
	for {
		d.followUntilClaimed(ctx)
		select {
		case <-ctx.Done():
			return
		case <-d.resigned:
		}
	}
}

func (d *Dispatcher) followUntilClaimed(ctx context.Context) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	d.mu.Lock()
	free := d.claims == 0 && d.turn.TryLock()
	d.stopFollowing = stop
	d.mu.Unlock()
	if !free {
		return
	}
	defer d.turn.Unlock()
	var drivers sync.WaitGroup
	for _, device := range d.devices {
		if device.Blocker.Abilities().Local {
			drivers.Go(func() { d.drive(ctx, device) })
		}
	}
	drivers.Wait()
}

// MirrorFailure says why this node's own kernel does not hold an order that the
// leader has placed in the kernel. It is nil on the leader, whose outcomes say so.
func (d *Dispatcher) MirrorFailure(id string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if e := d.entries[id]; e != nil && !d.leading {
		for _, device := range e.able {
			if device.Name == e.outcome.Blocker {
				return cmp.Or(device.failure, device.refused[id])
			}
		}
	}
	return nil
}

// answer sets an order's state. Each version of an order is reported once at least.
func (d *Dispatcher) answer(e *entry, state State, reason string) {
	var name string
	if e.at != nil {
		name = e.at.Name
	}
	o := &e.outcome
	if e.answered == e.order && o.State == state && o.Blocker == name && o.Reason == reason {
		return
	}
	if o.Blocker != name {
		e.meter = meter{read: d.config.Now(), started: true}
	}
	o.ID, o.State, o.Blocker, o.Reason, e.answered = e.order.ID, state, name, reason, e.order
	if state != Active {
		o.Rate.Packets, o.Rate.Bytes = 0, 0
	}
	d.tell(e)
}

func (d *Dispatcher) tell(e *entry) {
	d.unreported[e] = struct{}{}
	d.news.Ring()
}

func (d *Dispatcher) takeUnreported() []Outcome {
	d.mu.Lock()
	defer d.mu.Unlock()
	outcomes := make([]Outcome, 0, len(d.unreported))
	for e := range d.unreported {
		outcomes = append(outcomes, e.outcome)
	}
	clear(d.unreported)
	return outcomes
}
