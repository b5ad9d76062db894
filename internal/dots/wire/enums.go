package wire

import (
	"strconv"
	"strings"
)

// enumeration holds the names of the values from 1 up, with spaces between.
type enumeration string

func (e enumeration) names() []string { return strings.Fields(string(e)) }

func (e enumeration) name(value uint64) string {
	if names := e.names(); value >= 1 && value <= uint64(len(names)) {
		return names[value-1]
	}
	return strconv.FormatUint(value, 10)
}

// Status is the state of a mitigation.
type Status uint8

// The values of Status.
const (
	InProgress Status = iota + 1
	Mitigating
	AttackStopped
	ExceededCapability
	ClientWithdrawn
	Terminated
	ServerWithdrawn
	AwaitingSignalLoss
)

const statusNames enumeration = "attack-mitigation-in-progress attack-successfully-mitigated attack-stopped " +
	"attack-exceeded-capability dots-client-withdrawn-mitigation attack-mitigation-terminated " +
	"attack-mitigation-withdrawn attack-mitigation-signal-loss"

func (s Status) String() string { return statusNames.name(uint64(s)) }

// ConflictStatus says which of the requests that clash is active.
type ConflictStatus uint8

// The values of ConflictStatus.
const (
	OtherActive ConflictStatus = iota + 1
	RequestActive
	AllInactive
)

const conflictStatusNames enumeration = "request-inactive-other-active request-active all-requests-inactive"

func (c ConflictStatus) String() string { return conflictStatusNames.name(uint64(c)) }

// ConflictCause says why requests clash.
type ConflictCause uint8

// The values of ConflictCause.
const (
	OverlappingTargets ConflictCause = iota + 1
	AcceptList
	CUIDCollision
	LegitimateTraffic
	OverlappingPipes
)

const conflictCauseNames enumeration = "overlapping-targets conflict-with-acceptlist cuid-collision request-rejected-legitimate-traffic " +
	"overlapping-pipes"

func (c ConflictCause) String() string { return conflictCauseNames.name(uint64(c)) }

// AttackStatus is a client's view of a mitigation's effect.
type AttackStatus uint8

// The values of AttackStatus.
const (
	UnderAttack AttackStatus = iota + 1
	AttackMitigated
)

const attackStatusNames enumeration = "under-attack attack-successfully-mitigated"

func (a AttackStatus) String() string { return attackStatusNames.name(uint64(a)) }

// Activation says when an ACL applies.
type Activation uint8

// The values of Activation.
const (
	ActivateWhenMitigating Activation = iota + 1
	Immediate
	Deactivate
)

const activationNames enumeration = "activate-when-mitigating immediate deactivate"

func (a Activation) String() string { return activationNames.name(uint64(a)) }

// Severity is how bad an attack is.
type Severity uint8

// The values of Severity.
const (
	SeverityNone Severity = iota + 1
	SeverityLow
	SeverityMedium
	SeverityHigh
	SeverityUnknown
)

const severityNames enumeration = "none low medium high unknown"

func (s Severity) String() string { return severityNames.name(uint64(s)) }

// Interval is the time over which percentiles are taken.
type Interval uint8

// The values of Interval.
const (
	Interval5Minutes Interval = iota + 1
	Interval10Minutes
	Interval30Minutes
	IntervalHour
	IntervalDay
	IntervalWeek
	IntervalMonth
)

const intervalNames enumeration = "5-minutes 10-minutes 30-minutes hour day week month"

func (i Interval) String() string { return intervalNames.name(uint64(i)) }

// Sample is the time over which one value is measured.
type Sample uint8

// The values of Sample.
const (
	SampleSecond Sample = iota + 1
	Sample5Seconds
	Sample30Seconds
	SampleMinute
	Sample5Minutes
	Sample10Minutes
	Sample30Minutes
	SampleHour
)

const sampleNames enumeration = "second 5-seconds 30-seconds minute 5-minutes 10-minutes 30-minutes hour"

func (s Sample) String() string { return sampleNames.name(uint64(s)) }

// QueryType is a filter that a GET of telemetry may use.
type QueryType uint8

// The values of QueryType.
const (
	QueryTargetPrefix QueryType = iota + 1
	QueryTargetPort
	QueryTargetProtocol
	QueryTargetFQDN
	QueryTargetURI
	QueryTargetAlias
	QueryMID
	QuerySourcePrefix
	QuerySourcePort
	QuerySourceICMPType
	QueryContent
)

const queryTypeNames enumeration = "target-prefix target-port target-protocol target-fqdn target-uri target-alias mid source-prefix " +
	"source-port source-icmp-type content"

func (q QueryType) String() string { return queryTypeNames.name(uint64(q)) }

// Unit is the unit of a rate. Adding 3 multiplies it by 1,000.
type Unit uint8

// The unscaled units, which are also the unit classes.
const (
	PacketsPerSecond Unit = iota + 1
	BitsPerSecond
	BytesPerSecond
)

const unitNames enumeration = "packet-ps bit-ps byte-ps kilopacket-ps kilobit-ps kilobyte-ps megapacket-ps megabit-ps " +
	"megabyte-ps gigapacket-ps gigabit-ps gigabyte-ps terapacket-ps terabit-ps terabyte-ps " +
	"petapacket-ps petabit-ps petabyte-ps exapacket-ps exabit-ps exabyte-ps zettapacket-ps " +
	"zettabit-ps zettabyte-ps"

func (u Unit) String() string { return unitNames.name(uint64(u)) }
