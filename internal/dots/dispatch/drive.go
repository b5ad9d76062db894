package dispatch

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/push"
)

const (
	// patience is how long a blocker may take over one visit before it has failed.
	patience = 30 * time.Second
	// firstRetry doubles up to the interval.
	firstRetry = 250 * time.Millisecond
)

// A driver is the one goroutine that calls a blocker.
type driver struct {
	*Dispatcher
	device *device
	// sent are the orders of the last Apply, sorted, and refused those that it did not take.
	sent    []*blocker.Order
	refused blocker.Refusals
	failing bool
}

func (d *Dispatcher) drive(ctx context.Context, device *device) {
	defer func() {
		if err := device.Blocker.Close(); err != nil {
			d.config.Log.Warn("closing a blocker failed", "blocker", device.Name, "error", err)
		}
	}()
	readings := time.NewTicker(d.config.Interval)
	defer readings.Stop()
	r := &driver{Dispatcher: d, device: device}
	var retry <-chan time.Time
	device.wake.Ring()
	for pause := firstRetry; ; {
		var changed bool
		select {
		case <-ctx.Done():
			return
		case <-device.wake:
			changed = true
		case <-retry:
		case <-readings.C:
		}
		if !d.isLoaded() {
			continue
		}
		err := r.visit(ctx, changed)
		// The end of a term is no failure of the blocker.
		if ctx.Err() != nil || push.LeaseOf(ctx).Check() != nil {
			return
		}
		r.settle(err)
		if retry = nil; err != nil && pause < d.config.Interval {
			retry, pause = time.After(pause), 2*pause
		} else if err == nil {
			pause = firstRetry
		}
	}
}

func (d *Dispatcher) isLoaded() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.loaded
}

func (r *driver) visit(ctx context.Context, changed bool) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if changed || r.failing || len(r.refused) > 0 || r.sent == nil {
		// One that has failed must pass a reading too, or its orders' status would flap.
		if err := r.apply(ctx); err != nil || changed && !r.failing {
			return err
		}
	}
	reading, err := r.device.Blocker.Inspect(ctx)
	if err != nil {
		return err
	}
	r.count(reading.Traffic)
	if !reading.Drifted {
		return nil
	}
	r.config.Log.Warn("a blocker's rules were changed by something else, and are put back", "blocker", r.device.Name)
	return r.apply(ctx)
}

func (r *driver) apply(ctx context.Context) error {
	r.sent, r.refused = r.wanted(), nil
	slices.SortFunc(r.sent, func(a, b *blocker.Order) int { return blocker.Compare(*a, *b) })
	orders := make([]blocker.Order, len(r.sent))
	for i, order := range r.sent {
		orders[i] = *order
	}
	if err := r.device.Blocker.Apply(ctx, orders); !errors.As(err, &r.refused) {
		return err
	}
	return nil
}

func (r *driver) wanted() []*blocker.Order {
	r.mu.Lock()
	defer r.mu.Unlock()
	orders := make([]*blocker.Order, 0, len(r.sent)+1)
	for _, e := range r.entries {
		if e.at == r.device || e.leaving == r.device || !r.leading && r.mirrors(e, r.device) {
			orders = append(orders, e.order)
		}
	}
	return orders
}

// current returns the entry of an order, unless it has changed or moved since it was sent.
func (r *driver) current(sent *blocker.Order) *entry {
	if e := r.entries[sent.ID]; e != nil && e.order == sent && e.at == r.device {
		return e
	}
	return nil
}

// settle turns the result of a visit into outcomes.
func (r *driver) settle(failure error) {
	if failure != nil && !r.failing {
		r.config.Log.Warn("a blocker failed", "blocker", r.device.Name, "error", failure)
	} else if failure == nil && r.failing {
		r.config.Log.Info("a blocker works again", "blocker", r.device.Name)
	}
	troubled := r.failing || failure != nil || len(r.refused) > 0
	r.failing = failure != nil

	r.mu.Lock()
	defer r.mu.Unlock()
	r.device.failure, r.device.refused = failure, r.refused
	for _, order := range r.sent {
		switch e, refusal := r.current(order), r.refused[order.ID]; {
		case e == nil:
		case failure != nil:
			r.answer(e, Failed, failure.Error())
		case refusal != nil:
			if !slices.Contains(e.refusedBy, r.device) {
				e.refusedBy = append(e.refusedBy, r.device)
			}
			r.answer(e, Failed, refusal.Error())
		default:
			if e.leaving != nil {
				e.leaving.wake.Ring()
			}
			e.leaving, e.refusedBy = nil, slices.DeleteFunc(e.refusedBy, func(v *device) bool { return v == r.device })
			r.answer(e, Active, "")
		}
	}
	if troubled {
		r.place()
	}
}

func (r *driver) count(traffic map[string]blocker.Traffic) {
	now := r.config.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, order := range r.sent {
		read, counted := traffic[order.ID]
		if e := r.current(order); counted && e != nil && e.answered == order && e.count(read, now) {
			r.tell(e)
		}
	}
}
