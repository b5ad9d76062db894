// Package dispatch places orders on blockers and keeps them there. Every node may
// tell its Dispatcher the orders; only the leader runs it.
package dispatch

import (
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
	// Traffic never falls, except that an ACL's starts again when its rules change.
	// It is empty if the blocker does not count.
	Traffic blocker.Traffic `json:"traffic,omitzero"`
	// Rate is what was dropped each second between the last two readings.
	Rate blocker.Volume `json:"rate,omitzero"`
	// Read is when Traffic or Rate was last found to have changed.
	Read time.Time `json:"read,omitzero"`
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
