package store

import (
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/mudurl"
)

// Event is one entry of the log.
type Event struct {
	// Seq counts from 1, in commit order and without gaps. The store sets Seq,
	// Time and Actor.
	Seq   int64     `json:"-"`
	Time  time.Time `json:"-"`
	Actor string    `json:"-"`

	Kind Kind `json:"-"`
	// MAC and URL say what it is about. Either may be zero.
	MAC acl.MAC    `json:"-"`
	URL mudurl.URL `json:"-"`
	// Message is a sentence for a person. It may hold foreign text.
	Message string `json:"message"`
	// Details are for programs, such as "address" or "version".
	Details map[string]string `json:"details"`
}

// Kind is the type of an event: lower-case letters, dots and dashes. Users
// filter on these names, so kinds may be added and never renamed.
type Kind string

// Events about a thing.
const (
	DeviceAdded       Kind = "device.added"
	DeviceChanged     Kind = "device.changed"
	DeviceRemoved     Kind = "device.removed"
	DeviceWaiting     Kind = "device.waiting"
	DeviceApproved    Kind = "device.approved"
	DeviceRejected    Kind = "device.rejected"
	DeviceQuarantined Kind = "device.quarantined"
	DeviceReleased    Kind = "device.released"
	URLChanged        Kind = "device.url-changed"
	AddressAdded      Kind = "address.added"
	AddressRemoved    Kind = "address.removed"
	ClaimRefused      Kind = "claim.refused"
	ViolationSeen     Kind = "violation.seen"
	CoAFailed         Kind = "radius.coa-failed"
	CoARecovered      Kind = "radius.coa-recovered"
)

// Events about a model.
const (
	ModelAdded       Kind = "model.added"
	ModelApplied     Kind = "model.applied"
	ModelWaiting     Kind = "model.waiting"
	ModelApproved    Kind = "model.approved"
	ModelRejected    Kind = "model.rejected"
	ModelRolledBack  Kind = "model.rolled-back"
	ModelFailing     Kind = "model.failing"
	ModelRecovered   Kind = "model.recovered"
	ModelUnsupported Kind = "model.unsupported"
	ModelRemoved     Kind = "model.removed"
)

// Events about the service.
const (
	ServiceStarted Kind = "service.started"
	SiteReloaded   Kind = "site.reloaded"
	SiteRefused    Kind = "site.refused"
	DriftRepaired  Kind = "enforcer.drift"
	EnforcerFailed Kind = "enforcer.failed"
	LimitReached   Kind = "limit.reached"
)

// Events about the controllers and site rules that are stored.
const (
	ControllerChanged Kind = "controller.changed"
	SiteRuleAdded     Kind = "site-rule.added"
	SiteRuleChanged   Kind = "site-rule.changed"
	SiteRuleRemoved   Kind = "site-rule.removed"
	SiteRuleExpired   Kind = "site-rule.expired"
)

// Events about the switches that are pushed to.
const (
	SwitchUpdated   Kind = "switch.updated"
	SwitchFailed    Kind = "switch.failed"
	SwitchRecovered Kind = "switch.recovered"
	SwitchDrifted   Kind = "switch.drift"
	SwitchHeld      Kind = "switch.held"
	RolloutStopped  Kind = "rollout.stopped"
	RolloutResumed  Kind = "rollout.resumed"
)

// Events about DOTS.
const (
	MitigationRequested Kind = "dots.requested"
	MitigationStarted   Kind = "dots.started"
	MitigationWaiting   Kind = "dots.waiting"
	MitigationApproved  Kind = "dots.approved"
	MitigationRejected  Kind = "dots.rejected"
	MitigationWithdrawn Kind = "dots.withdrawn"
	MitigationEnded     Kind = "dots.ended"
	FiltersChanged      Kind = "dots.filters-changed"
	BlockerFailed       Kind = "dots.blocker-failed"
	BlockerRecovered    Kind = "dots.blocker-recovered"
)

// Events about users and their rights.
const (
	AccessRulesChanged Kind = "access.rules-changed"
	UserChanged        Kind = "access.user-changed"
	TokenIssued        Kind = "access.token-issued"
	TokenRevoked       Kind = "access.token-revoked"
)

// kind returns the kind of a decision's event, or "" if there is no such
// decision.
func (d Decision) kind() Kind {
	onThing := d.MAC != acl.MAC{}
	switch {
	case onThing:
		return map[Action]Kind{Approve: DeviceApproved, Reject: DeviceRejected, Quarantine: DeviceQuarantined, Release: DeviceReleased}[d.Action]
	case !d.URL.IsZero():
		return map[Action]Kind{Approve: ModelApproved, Reject: ModelRejected, Rollback: ModelRolledBack}[d.Action]
	}
	return ""
}
