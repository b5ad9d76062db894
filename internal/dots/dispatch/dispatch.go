// Package dispatch places orders on blockers and keeps them there. Every node may
// tell its Dispatcher the orders; only the leader runs it.
package dispatch

import (
	"context"
	"log/slog"
	"time"

	"github.com/mudroom/mudroom/internal/dots/blocker"
)

// An Order is what is to be filtered, and where it may be.
type Order struct {
	blocker.Order
	// Blockers names those that may serve it. None means all.
	Blockers []string
	// Last is its last stored outcome, if any. It is read when a term begins, so
	// that the order stays on its blocker and its counts do not fall.
	Last Outcome
}

// A State says how far an order has come.
type State string

// The states. An order of which nothing was reported yet is on its way.
const (
	// Active means that the blocker has confirmed the order.
	Active State = "active"
	// Unplaced means that no blocker is able and has room.
	Unplaced State = "unplaced"
	// Failed means that the blocker did not take or keep the order. It is tried again.
	Failed State = "failed"
)

// An Outcome is what became of an order. Its JSON form is stored.
type Outcome struct {
	ID      string `json:"id"`
	State   State  `json:"state"`
	Blocker string `json:"blocker,omitempty"`
	// Reason explains Unplaced and Failed.
	Reason string `json:"reason,omitempty"`
	// Traffic counts from when the order's rules last changed. It is empty if the blocker does not count.
	Traffic blocker.Traffic `json:"traffic,omitzero"`
	// Rate is what was dropped each second between the last two readings.
	Rate blocker.Volume `json:"rate,omitzero"`
}

// A Device is a blocker as the site names it.
type Device struct {
	Name, Type string
	// Capacity is the most orders that it holds. Zero sets no limit.
	Capacity int
	Blocker  blocker.Blocker
}

// A Status is how a blocker fares. Only the leader knows more than its settings.
type Status struct {
	Name, Type     string
	Capacity, Load int
	// Error is why its last visit failed.
	Error string
}

// Config is what a Dispatcher needs.
type Config struct {
	Devices []Device
	// Interval is the time between readings of each blocker. Zero means 5 seconds.
	Interval time.Duration
	// Now is time.Now if nil.
	Now func() time.Time
	// Log is silent if nil.
	Log *slog.Logger
}

// A Dispatcher holds the orders. Goroutines may share it, and only Run waits for a blocker.
type Dispatcher struct{ config Config }

// New returns a Dispatcher with no orders.
func New(config Config) *Dispatcher { return &Dispatcher{config} }

// Replace sets all the orders. Until its first call no blocker is touched, so that
// a start removes no rule that is still wanted.
func (d *Dispatcher) Replace(orders []Order) {}

// Change adds or replaces some orders and removes others, in one step.
func (d *Dispatcher) Change(put []Order, remove []string) {}

// Run drives the blockers until ctx ends, and leaves their rules in force. It may
// be called again for a later term. It hands outcomes that have changed to report,
// one call at a time and with no lock held; a slow report holds up no blocker.
func (d *Dispatcher) Run(ctx context.Context, report func([]Outcome)) { <-ctx.Done() }

// Check says why none of the order's blockers is able to serve it, whatever their load.
func (d *Dispatcher) Check(order Order) error { return nil }

// Abilities returns all that any of the named blockers can do for a kind of order.
// No names means all blockers.
func (d *Dispatcher) Abilities(kind blocker.Kind, names []string) blocker.Abilities {
	return blocker.Abilities{}
}

// Blockers returns the status of each blocker, by name.
func (d *Dispatcher) Blockers() []Status { return nil }
