package dispatch

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

const defaultInterval = 5 * time.Second

// A Dispatcher holds the orders. Goroutines may share it, and only Run and Follow
// wait for a blocker.
type Dispatcher struct {
	config  Config
	devices []*device
	// turn is held by whichever of Run and Follow drives the blockers.
	turn sync.Mutex
	// news wakes the reporter, and resigned wakes Follow.
	news, resigned agenda.Bell

	mu      sync.Mutex
	entries map[string]*entry
	// loaded is set by the first Replace.
	loaded, leading bool
	// claims counts the calls of Run that have or await the turn.
	claims        int
	stopFollowing func()
	arrivals      uint64
	unreported    map[*entry]struct{}
}

// A device's fields below wake are guarded by the Dispatcher's mutex.
type device struct {
	Device
	wake agenda.Bell
	// load counts the entries that are at it.
	load    int
	failure error
	refused blocker.Refusals
}

type entry struct {
	order   *blocker.Order
	allowed []string
	// able are the devices that may and can serve the order; unable says why there are none.
	able   []*device
	unable error
	// arrival gives the older order the last free place.
	arrival uint64

	at *device
	// leaving keeps the order until at has confirmed it, so that a move leaves no gap.
	leaving   *device
	refusedBy []*device
	outcome   Outcome
	// answered is the order of which the outcome was last reported in this term.
	answered *blocker.Order
	meter    meter
}

// New returns a Dispatcher with no orders.
func New(config Config) *Dispatcher {
	config.Interval = cmp.Or(config.Interval, defaultInterval)
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	if config.Now == nil {
		config.Now = time.Now
	}
	d := &Dispatcher{
		config: config, news: agenda.NewBell(), resigned: agenda.NewBell(),
		entries: map[string]*entry{}, unreported: map[*entry]struct{}{},
	}
	for _, named := range config.Devices {
		d.devices = append(d.devices, &device{Device: named, wake: agenda.NewBell()})
	}
	slices.SortFunc(d.devices, func(a, b *device) int { return cmp.Compare(a.Name, b.Name) })
	return d
}

// Replace sets all the orders. Until its first call no blocker is touched, so that
// a start removes no rule that is still wanted.
func (d *Dispatcher) Replace(orders []Order) {
	d.mu.Lock()
	defer d.mu.Unlock()
	wanted := make(map[string]bool, len(orders))
	for _, order := range orders {
		wanted[order.ID] = true
		d.put(order)
	}
	for id := range d.entries {
		if !wanted[id] {
			d.remove(id)
		}
	}
	if !d.loaded {
		d.loaded = true
		d.wakeAll()
	}
	d.place()
}

// Change removes some orders and adds or replaces others, in one step.
func (d *Dispatcher) Change(put []Order, remove []string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, id := range remove {
		d.remove(id)
	}
	for _, order := range put {
		d.put(order)
	}
	d.place()
}

// Learn takes in outcomes that the leader has stored. The leader ignores them.
func (d *Dispatcher) Learn(outcomes ...Outcome) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, outcome := range outcomes {
		if e := d.entries[outcome.ID]; e != nil {
			d.learn(e, outcome)
		}
	}
}

func (d *Dispatcher) learn(e *entry, stored Outcome) {
	if d.leading || stored.State == "" {
		return
	}
	if stored.Blocker != e.outcome.Blocker {
		d.wakeAll()
	}
	e.outcome = stored
}

func (d *Dispatcher) put(order Order) {
	e := d.entries[order.ID]
	switch {
	case e == nil:
		d.arrivals++
		e = &entry{arrival: d.arrivals, outcome: order.Last}
		d.entries[order.ID] = e
	case e.order.Equal(order.Order) && slices.Equal(e.allowed, order.Blockers):
		d.learn(e, order.Last)
		return
	case !slices.EqualFunc(e.order.Rules, order.Rules, filter.Rule.Equal):
		e.recount(order.Order)
	}
	e.order, e.allowed, e.refusedBy = &order.Order, order.Blockers, nil
	e.able, e.unable = d.ableFor(order)
	d.learn(e, order.Last)
	if !d.leading {
		d.wakeAll()
		return
	}
	e.wake()
	if !slices.Contains(e.able, e.leaving) {
		e.leaving = nil
	}
	if !slices.Contains(e.able, e.at) {
		e.unplace()
	}
}

func (d *Dispatcher) remove(id string) {
	if e := d.entries[id]; e != nil {
		e.unplace()
		delete(d.entries, id)
		delete(d.unreported, e)
		if !d.leading {
			d.wakeAll()
		}
	}
}

func (d *Dispatcher) wakeAll() {
	for _, device := range d.devices {
		device.wake.Ring()
	}
}

// Check says why none of the order's blockers is able to serve it, whatever their load.
func (d *Dispatcher) Check(order Order) error {
	_, err := d.ableFor(order)
	return err
}

func (d *Dispatcher) ableFor(order Order) (able []*device, err error) {
	var reasons []string
	for _, device := range d.named(order.Blockers) {
		if err := device.Blocker.Check(order.Order); err != nil {
			reasons = append(reasons, fmt.Sprintf("%s: %v", device.Name, err))
		} else {
			able = append(able, device)
		}
	}
	switch {
	case len(able) > 0:
		return able, nil
	case len(reasons) == 0:
		return nil, errors.New("no blocker is set up; add one under dots.blockers")
	}
	return nil, fmt.Errorf("no blocker is able (%s)", strings.Join(reasons, "; "))
}

func (d *Dispatcher) named(names []string) []*device {
	return slices.DeleteFunc(slices.Clone(d.devices), func(device *device) bool {
		return len(names) > 0 && !slices.Contains(names, device.Name)
	})
}

// Abilities returns all that any of the named blockers can do for a kind of order.
// No names means all blockers.
func (d *Dispatcher) Abilities(kind blocker.Kind, names []string) blocker.Abilities {
	var all blocker.Abilities
	for _, device := range d.named(names) {
		if one := device.Blocker.Abilities(); slices.Contains(one.Kinds, kind) {
			all.Kinds, all.Actions = []blocker.Kind{kind}, append(all.Actions, one.Actions...)
			all.Fields, all.Counts = all.Fields|one.Fields, all.Counts || one.Counts
		}
	}
	slices.Sort(all.Actions)
	all.Actions = slices.Compact(all.Actions)
	return all
}

// Blockers returns the status of each blocker, by name.
func (d *Dispatcher) Blockers() []Status {
	d.mu.Lock()
	defer d.mu.Unlock()
	statuses := make([]Status, len(d.devices))
	for i, device := range d.devices {
		statuses[i] = Status{Name: device.Name, Type: device.Type, Capacity: device.Capacity, Load: device.load}
		if device.failure != nil {
			statuses[i].Error = device.failure.Error()
		}
	}
	return statuses
}
