package service

import (
	"net/netip"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers/nftables"
	"github.com/mudroom/mudroom/internal/fleet"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/names"
	"github.com/mudroom/mudroom/internal/radius"
	"github.com/mudroom/mudroom/internal/radius/session"
	"github.com/mudroom/mudroom/internal/reconcile"
	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/violations"
	"github.com/mudroom/mudroom/internal/watch"
	"github.com/mudroom/mudroom/mudurl"
)

// Device is a thing's facts and what follows from them. Its slices are shared,
// and must not be changed.
type Device struct {
	store.Device
	reconcile.Standing
	// Status is supported, unsupported or unknown, as in the audit.
	Status string
	// WaitReason says what Waiting waits for, or is "".
	WaitReason string
	// Sessions are those of RADIUS, the newest first.
	Sessions []session.Session
}

// Visible says which things a user may read. nil stands for all. It is called
// only from the goroutine that passed it.
type Visible func(*store.Device) bool

func (v Visible) shows(d *store.Device) bool { return d != nil && (v == nil || v(d)) }

// DeviceQuery selects devices. A zero field selects all.
type DeviceQuery struct {
	// After is the cursor: only greater MACs are listed.
	After acl.MAC
	// Limit is store.DefaultLimit if zero, and at most store.MaxLimit.
	Limit  int
	State  reconcile.State
	Status string
	URL    mudurl.URL
	// Maker is the authority of the URL.
	Maker   string
	Address netip.Addr
	Switch  string
	// Waiting selects those that need a decision.
	Waiting bool
	// CoAFailing selects those whose switch could not be told of a change.
	CoAFailing bool
	// Text holds words, each of which must be in the MAC (in any spelling), an
	// address, the name, the URL, the maker, the model, the switch, the port or a label.
	Text     string
	Building string
	Visible  Visible
	// Offset skips that many of those that match.
	Offset int
}

// Model is a URL's files and how they are used.
type Model struct {
	refresh.Model
	// Things counts those that have the URL, keep its policy or wait for it.
	Things  int
	Monitor bool
	// Status is supported, unsupported or unknown.
	Status string
}

// Stats are the gauges and counters of every part.
type Stats struct {
	Identity   identity.Stats
	Reconcile  reconcile.Stats
	Files      refresh.Stats
	Names      names.TrackerStats
	Watch      watch.Stats
	Store      store.Stats
	Violations violations.Stats
	// NFTables is zero without that enforcer.
	NFTables nftables.Stats
	// Radius is nil if the site has no such key.
	Radius *RadiusStats
	// Syslog is nil if the site takes none.
	Syslog *SyslogStats
	// DOTS is nil while it is off.
	DOTS  *DOTSStats
	Push  fleet.Stats
	Nodes NodeStats
	// Reloads succeeded and RefusedReloads did not. SiteRefused says that the
	// last one failed, so the files on disk are not those in force.
	Reloads, RefusedReloads uint64
	SiteRefused             bool
}

// RadiusStats are the gauges and counters of RADIUS.
type RadiusStats struct {
	// Answering is false in accounting-only mode.
	Answering bool
	// Listen and Accounting are the addresses that are open.
	Listen, Accounting []netip.AddrPort
	Server             radius.Stats
	Sessions           session.Stats
	// These count FreeRADIUS's questions. Passed ones were about no managed thing.
	Dot1XAccepted, Dot1XRejected, Dot1XPassed uint64
}
