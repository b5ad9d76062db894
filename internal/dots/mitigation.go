package dots

import (
	"net/netip"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// A Target is what a client wants protected. Host bits of a prefix are cleared,
// and an FQDN is put in lower case. A lower-port alone is a range of one.
type Target struct {
	Prefixes  []netip.Prefix `json:"prefixes"`
	Ports     filter.Ranges  `json:"ports"`
	Protocols []uint8        `json:"protocols"`
	FQDNs     []string       `json:"fqdns"`
	URIs      []string       `json:"uris"`
	Aliases   []string       `json:"aliases"`
}

// A Source is where an attack comes from (RFC 9066). From a customer it is only a
// hint, which is kept and shown.
type Source struct {
	Prefixes  []netip.Prefix `json:"prefixes"`
	Ports     filter.Ranges  `json:"ports"`
	ICMPTypes filter.Ranges  `json:"icmp_types"`
}

// Indefinite is the lifetime that never ends.
const Indefinite = -1

// A Request is the scope of a mitigation request.
type Request struct {
	Target Target `json:"target"`
	Source Source `json:"source"`
	// Lifetime is in seconds, or Indefinite. Zero is refused, but in an efficacy
	// update, where it stands for a lifetime that was left out.
	Lifetime int64 `json:"-"`
	// Standby is trigger-mitigation: false.
	Standby bool `json:"standby"`
	// Controls are the acl-list of RFC 9133.
	Controls []Control `json:"controls"`
}

// A Control changes the activation of one of the client's ACLs.
type Control struct {
	ACL string `json:"acl"`
	// Activation is WhenMitigating if it is zero.
	Activation Activation `json:"activation"`
}

// An Origin is a call-home source as it is seen inside the site. It is never told
// to the provider.
type Origin struct {
	Prefix netip.Prefix `json:"prefix"`
	// Ports stand in place of the request's source ports. None means all.
	Ports filter.Ranges `json:"ports"`
	// MAC is the thing's, or zero.
	MAC acl.MAC `json:"mac"`
	// Left is set if the host no longer has the address, which is then not blocked.
	Left bool `json:"left"`
}

// Status is the status of RFC 9132 section 4.4.2. The values are those on the wire.
type Status uint8

// The statuses.
const (
	// StatusSettingUp waits for a blocker's confirmation, or for approval.
	StatusSettingUp Status = iota + 1
	// StatusMitigating was confirmed by a blocker.
	StatusMitigating
	// StatusAttackStopped is still in force, and has dropped traffic, but none for five minutes.
	StatusAttackStopped
	// StatusBeyondCapability has no blocker, or one that failed.
	StatusBeyondCapability
	// StatusWindingDown was withdrawn by the client, and goes on for a while.
	StatusWindingDown
	// StatusTerminated is for a door to tell an observer. The Registry forgets such a mitigation.
	StatusTerminated
	// StatusWithdrawn was withdrawn or rejected by the server, lost a conflict, or is not allowed by the settings.
	StatusWithdrawn
	// StatusStandby starts when the client's session is lost.
	StatusStandby
)

// String returns a short name, such as "mitigating".
func (s Status) String() string {
	if s < StatusSettingUp || s > StatusStandby {
		return "unknown"
	}
	return [...]string{
		"setting-up", "mitigating", "attack-stopped", "beyond-capability", "winding-down", "terminated", "withdrawn", "standby",
	}[s-1]
}

// AttackStatus is the client's view in an efficacy update. The values are those on the wire.
type AttackStatus uint8

// The values of attack-status.
const (
	UnderAttack AttackStatus = iota + 1
	AttackMitigated
)

// A Mitigation is a request and what has become of it, at one moment.
type Mitigation struct {
	// ID is short, safe in a URL, and the same on every node.
	ID     string
	Client Client
	MID    uint32
	// Request is as it was asked, but its Lifetime is what remains, rounded up,
	// and its Controls show the ACLs as they are now.
	Request
	// Addresses are all that the target stands for, sorted and free of overlap.
	Addresses []netip.Prefix
	Status    Status
	// Conflict may be nil.
	Conflict *Conflict
	// AttackStatus is from the last efficacy update, or zero.
	AttackStatus AttackStatus
	// Start is zero unless the mitigation is active. End is zero if it is indefinite.
	Created, Start, End time.Time

	// Counted is when Dropped, Rate and Talkers last changed. It is zero if no blocker counts.
	Counted time.Time
	// Dropped is the total. Average is for each second since Start, and Rate for
	// each second between the last two readings.
	Dropped, Average, Rate blocker.Volume

	// The rest is for the operator, and for a customer's telemetry. None of it is told to a provider.

	Talkers []blocker.Talker
	// Waiting is set while a call-home request waits for approval.
	Waiting bool
	Origins []Origin
	// Blocker is the name of the one that was chosen, or "".
	Blocker string
	// Reason explains a status that is not StatusMitigating.
	Reason string

	targets  []Target
	resolved map[string][]netip.Addr
}

// Matches returns the traffic that it is about, with what its aliases and URIs add.
func (m Mitigation) Matches() (matches []filter.Match) {
	record := mitigation{Head: header{Client: m.Client}, Request: m.Request, Targets: m.targets, Resolved: m.resolved, Origins: m.Origins}
	for _, rule := range record.rules("") {
		matches = append(matches, rule.Match)
	}
	return matches
}
