package dispatch

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/internal/dots/blocker"
)

// place gives each order a blocker. An order moves only from one that fails it,
// or to its client's accepts.
func (d *Dispatcher) place() {
	if !d.leading || !d.loaded {
		return
	}
	var restless []*entry
	for _, e := range d.entries {
		if e.at == nil || !e.at.serves(e) {
			restless = append(restless, e)
		}
	}
	slices.SortFunc(restless, byArrival)
	// Orders of an earlier term get their places back before any is given away.
	for _, e := range restless {
		for _, device := range e.able {
			if e.at == nil && device.Name == e.outcome.Blocker && device.hasRoom() {
				e.moveTo(device)
			}
		}
	}
	for _, e := range restless {
		switch best := e.bestDevice(); {
		case best == nil && e.at == nil:
			d.answer(e, Unplaced, e.whyUnplaced())
		case best != nil && (e.at == nil || !e.at.serves(e) && best.serves(e)):
			e.moveTo(best)
		}
	}
	if d.gather() {
		// The places that were left may suit an order that has none.
		d.place()
	}
}

func byArrival(a, b *entry) int { return cmp.Compare(a.arrival, b.arrival) }

// gather moves a client's orders to the blocker that holds its first accept, since
// an accept cannot exempt a packet from another device's rules.
func (d *Dispatcher) gather() (moved bool) {
	if len(d.devices) < 2 {
		return false
	}
	first := map[string]*entry{}
	for _, e := range d.entries {
		if known := first[e.order.Client]; e.at != nil && e.order.Exempts() && (known == nil || blocker.Compare(*e.order, *known.order) < 0) {
			first[e.order.Client] = e
		}
	}
	for _, e := range d.entries {
		if home := first[e.order.Client]; home != nil && e.at != home.at && slices.Contains(e.able, home.at) && home.at.serves(e) && home.at.hasRoom() {
			e.moveTo(home.at)
			moved = true
		}
	}
	return moved
}

func (v *device) hasRoom() bool { return v.load < v.capacity() }

func (v *device) capacity() int { return cmp.Or(v.Capacity, math.MaxInt) }

// serves reports whether the device is not known to fail the order.
func (v *device) serves(e *entry) bool { return v.failure == nil && !slices.Contains(e.refusedBy, v) }

// bestDevice prefers one that works, then the lowest load, then the greatest capacity.
func (e *entry) bestDevice() (best *device) {
	for _, v := range e.able {
		switch {
		case !v.hasRoom():
		case best == nil, v.serves(e) && !best.serves(e):
			best = v
		case v.serves(e) == best.serves(e) && cmp.Or(cmp.Compare(v.load, best.load), cmp.Compare(best.capacity(), v.capacity())) < 0:
			best = v
		}
	}
	return best
}

func (e *entry) whyUnplaced() string {
	if e.unable != nil {
		return e.unable.Error()
	}
	var names []string
	for _, device := range e.able {
		names = append(names, device.Name)
	}
	return "no blocker has room; raise the capacity of " + strings.Join(names, " or ")
}

func (e *entry) moveTo(next *device) {
	leaving := e.leaving
	if e.at != nil && e.at.Name == e.outcome.Blocker {
		leaving = e.at
	}
	e.unplace()
	e.at, e.leaving = next, leaving
	next.load++
	e.wake()
}

func (e *entry) unplace() {
	e.wake()
	if e.at != nil {
		e.at.load--
	}
	e.at, e.leaving = nil, nil
}

// wake tells the devices that hold the order.
func (e *entry) wake() {
	for _, device := range []*device{e.at, e.leaving} {
		if device != nil {
			device.wake.Ring()
		}
	}
}

// mirrors reports whether a node that does not lead puts the order into its own
// device. It need not wait for the leader's word if the leader has no choice.
func (d *Dispatcher) mirrors(e *entry, local *device) bool {
	if e.outcome.State == "" {
		return len(e.able) == 1 && e.able[0] == local && len(d.entries) <= local.capacity()
	}
	return e.outcome.Blocker == local.Name && slices.Contains(e.able, local)
}
