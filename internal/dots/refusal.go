package dots

import (
	"errors"
	"fmt"
	"time"
)

// A Reason is the kind of a refusal. The comments give the codes of the signal
// channel and of the data channel.
type Reason string

// The reasons.
const (
	// Invalid is a wrong value, or more than a limit on one request allows: 4.00, or 400 invalid-value.
	Invalid Reason = "invalid"
	// Missing is a mandatory value that was left out: 4.00, or 400 missing-attribute.
	Missing Reason = "missing"
	// OutOfScope is a target or source that is not the party's: 4.00, or 400 invalid-value.
	OutOfScope Reason = "out-of-scope"
	// Unsupported is an ACL that none of the customer's blockers can serve: 400 unknown-element.
	Unsupported Reason = "unsupported"
	// Unauthorized is a party that the site does not name: 4.01, or 403 access-denied.
	Unauthorized Reason = "unauthorized"
	// NotFound is an unknown mid, ACL, alias or registration: 4.04, or 404.
	NotFound Reason = "not-found"
	// Exists is a name in use: 409 resource-denied.
	Exists Reason = "exists"
	// Conflicting has a Conflict: 4.09, or 409 resource-denied.
	Conflicting Reason = "conflict"
	// OverLimit is one more than the party may have: 5.03, or 409 resource-denied.
	OverLimit Reason = "over-limit"
	// TooFast is a request past the party's rate: 4.29 (RFC 8516), or 429.
	TooFast Reason = "too-fast"
	// Unavailable means that the store or DNS is away: 5.03, or 503.
	Unavailable Reason = "unavailable"
)

// A Refusal is why a request changed nothing. Every error of a Registry's
// requests is one.
type Refusal struct {
	Reason Reason
	// Message is for the client. Foreign text in it is quoted.
	Message string
	// Conflict is set if the reason is Conflicting.
	Conflict *Conflict
	// RetryAfter is set for OverLimit, TooFast and Unavailable.
	RetryAfter time.Duration
	// Err is the cause of Unavailable, which is not for the client.
	Err error
}

// Refuse returns a refusal with a formatted message.
func Refuse(reason Reason, format string, args ...any) *Refusal {
	r := &Refusal{Reason: reason, Message: fmt.Sprintf(format, args...)}
	switch reason {
	case TooFast:
		r.RetryAfter = time.Second
	case Unavailable:
		r.RetryAfter = 5 * time.Second
	case OverLimit:
		r.RetryAfter = time.Minute
	default:
	}
	return r
}

// RefusalOf returns the refusal in err, which is not nil. Any other error becomes
// Unavailable, with a message that gives nothing away.
func RefusalOf(err error) *Refusal {
	if r, ok := errors.AsType[*Refusal](err); ok {
		return r
	}
	r := Refuse(Unavailable, "the server cannot store the request now; send it again")
	r.Err = err
	return r
}

func (r *Refusal) Error() string { return r.Message }

func (r *Refusal) Unwrap() error { return r.Err }

// A Conflict is the conflict-information of RFC 9132 section 4.4.1.3. What is zero
// is left out of an answer.
type Conflict struct {
	Status ConflictStatus `json:"status"`
	Cause  ConflictCause  `json:"cause"`
	// RetryTimer is in seconds.
	RetryTimer uint32 `json:"retry_timer"`
	// Scope is what the two requests share. It never holds more of another client's.
	Scope Target `json:"scope"`
	// MID is that of the same client's request that wins.
	MID *uint32 `json:"mid"`
	// ACLs are the client's own accept-lists that let an attack through.
	ACLs []string `json:"acls"`
}

// ConflictStatus says which of the conflicting requests are active. The values are those on the wire.
type ConflictStatus uint8

// The values of conflict-status.
const (
	ConflictOtherActive ConflictStatus = iota + 1
	ConflictThisActive
	ConflictAllInactive
)

// ConflictCause says what conflicts. The values are those on the wire.
type ConflictCause uint8

// The values of conflict-cause.
const (
	CauseOverlappingTargets ConflictCause = iota + 1
	CauseAcceptList
	CauseCUIDCollision
	// CauseLegitimateTraffic is a site's refusal of a call-home request (RFC 9066).
	CauseLegitimateTraffic
	// CauseOverlappingPipes is of telemetry (RFC 9244).
	CauseOverlappingPipes
)

func conflicting(conflict Conflict, format string, args ...any) *Refusal {
	r := Refuse(Conflicting, format, args...)
	r.Conflict = &conflict
	return r
}
