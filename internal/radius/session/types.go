package session

import (
	"context"
	"log/slog"
	"net/netip"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/radius/coa"
	"github.com/mudroom/mudroom/internal/radius/grant"
	"github.com/mudroom/mudroom/internal/radius/pause"
	"github.com/mudroom/mudroom/internal/rush"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/watch"
)

// Grants is the part of grant.Table that a Table uses.
type Grants interface {
	For(mac acl.MAC, c *site.RadiusClient) *grant.Grant
	ForCertified(mac acl.MAC, c *site.RadiusClient) *grant.Grant
}

// Things is the part of identity.Registry that a Table uses.
type Things interface {
	Get(acl.MAC) *store.Device
	Observe(watch.Observation) error
}

// Config is what a Table needs.
type Config struct {
	// Store keeps the sessions, and the events about them.
	Store *store.Store
	Site  *site.Site
	// Grants may be nil in accounting-only mode.
	Grants Grants
	Things Things
	Now    func() time.Time
	// CatchUp returns once Grants follow from all that the store holds. The default is the store's own.
	CatchUp func(context.Context) error
	// Pauses is nil unless other nodes may act in this one's place.
	Pauses *pause.Watch
	// Rush, unless nil, puts off storing, and taking addresses from the things of a switch that restarts.
	Rush *rush.Gauge
	// Dial is coa.DialUDP if nil.
	Dial coa.Dial
	// Log may be nil.
	Log *slog.Logger
}

// Session is a thing's stay at one switch. Its texts are the switch's own: not
// safe to print as they are.
type Session struct {
	MAC acl.MAC
	// Client names the site's RADIUS client. Switch is the site's name for the
	// switch, or else the switch's own name or address.
	Client, Switch, Port string
	// ID is the Acct-Session-Id, or "" if the switch has not given one.
	ID        string
	Addresses []netip.Addr
	// Heard is when the switch last spoke of the session.
	Since, Heard time.Time
	// Started says that there has been accounting for it.
	Started bool
	// Silent says that it has ended for want of news. It is kept only so that a
	// change of its grant is still sent.
	Silent bool
	// Policy, Grant (an ID), VLAN and Gaps are what the switch was last told. Grant
	// is "" if the session was not authorized here.
	Policy, Grant string
	VLAN          int
	Gaps          []string
	// Confirmed says that the switch has shown the thing's present grant to be in
	// force. Otherwise Unconfirmed says why not.
	Confirmed   bool
	Unconfirmed string
	CoA         Change
}

// ChangeState is how far a change of authorization has come.
type ChangeState string

// The states. A session that has needed no change has none.
const (
	Queued       ChangeState = "queued"
	Acknowledged ChangeState = "acknowledged"
	// Failed changes are tried again, until the switch insists that the session is gone.
	Failed ChangeState = "failed"
)

// Change is a session's last change of authorization.
type Change struct {
	State ChangeState
	// Method is that of the last request, and At when State last changed.
	Method site.CoAMethod
	At     time.Time
	// Failures counts the attempts that failed in a row, and Error explains the last.
	Failures int
	Error    string
}

// Stats are a Table's gauges and counters.
type Stats struct {
	// Sessions leaves out the Silent ones. Unsaved ones differ from the store.
	Sessions, Confirmed, Silent, Unsaved int
	// Records counts accounting requests. Ignored ones were about no thing, Stale
	// ones came late or again, and Limited ones found the table full.
	Records, Ignored, Stale, Limited uint64
	// CoAQueued sessions wait for a change, and the last attempt failed for CoAFailing.
	CoAQueued, CoAFailing int
	// CoASent counts requests without their retransmissions. Each ends as one of the others.
	CoASent, CoAAcknowledged, CoARefused, CoAUnanswered uint64
}
