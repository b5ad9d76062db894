// Package wire turns the messages of the DOTS signal channel (RFC 9132, 9133,
// 9066 and 9244) into CBOR and back. It checks form alone: keys, types, ranges,
// mandatory leaves and list keys. What a message may ask is for its receiver.
//
// A field's tag holds its CBOR key. "required" marks a mandatory leaf, and "id"
// a list's key, which is mandatory and unique. Other fields are left out when
// they are zero, so those whose zero means something are pointers.
package wire

import (
	"errors"
	"fmt"
	"net/netip"
)

// ContentFormat is the CoAP number of application/dots+cbor.
const ContentFormat = 271

// Message is the body of a request or an answer. At most one field is set.
type Message struct {
	Mitigation     *Mitigation     `key:"1"`
	Config         *Config         `key:"30"`
	Redirect       *Redirect       `key:"46"`
	Heartbeat      *Heartbeat      `key:"49"`
	TelemetrySetup *TelemetrySetup `key:"203"`
	Telemetry      *Telemetry      `key:"208"`
}

// Mitigation holds one scope in a request, and one for each mid in an answer.
type Mitigation struct {
	Scopes []Scope `key:"2,required"`
}

// Scoped returns the message that holds these scopes.
func Scoped(scopes ...Scope) Message {
	return Message{Mitigation: &Mitigation{Scopes: scopes}}
}

// Target says what is to be protected. Prefixes are masked when decoded.
type Target struct {
	Prefixes  []netip.Prefix `key:"6"`
	Ports     []PortRange    `key:"7"`
	Protocols []uint8        `key:"10"`
	FQDNs     []string       `key:"11"`
	URIs      []string       `key:"12"`
	Aliases   []string       `key:"13"`
}

// PortRange is a range of ports, or one port if Upper is nil.
type PortRange struct {
	Lower uint16  `key:"8,id"`
	Upper *uint16 `key:"9"`
}

// Last is the highest port of the range.
func (r PortRange) Last() uint16 {
	if r.Upper == nil {
		return r.Lower
	}
	return *r.Upper
}

func (r PortRange) check() error {
	if r.Last() < r.Lower {
		return fmt.Errorf("upper-port %d is below lower-port %d", r.Last(), r.Lower)
	}
	return nil
}

// TypeRange is a range of ICMP types, or one type if Upper is nil.
type TypeRange struct {
	Lower uint8  `key:"32771,id"`
	Upper *uint8 `key:"32772"`
}

// Last is the highest type of the range.
func (r TypeRange) Last() uint8 {
	if r.Upper == nil {
		return r.Lower
	}
	return *r.Upper
}

func (r TypeRange) check() error {
	if r.Last() < r.Lower {
		return fmt.Errorf("upper-type %d is below lower-type %d", r.Last(), r.Lower)
	}
	return nil
}

// Indefinite is the lifetime that has no end.
const Indefinite = -1

// Scope is a mitigation request, or its status.
type Scope struct {
	Target
	// Lifetime is in seconds, or Indefinite.
	Lifetime     *int64       `key:"14"`
	Trigger      *bool        `key:"45"`
	AttackStatus AttackStatus `key:"29"`
	ACLs         []ACLControl `key:"53"`

	SourcePrefixes  []netip.Prefix `key:"32768"`
	SourcePorts     []PortRange    `key:"32769"`
	SourceICMPTypes []TypeRange    `key:"32770"`

	AttackTraffic []Traffic      `key:"205"`
	AttackDetails []AttackDetail `key:"207"`

	// The rest is for answers only.
	CDID string  `key:"3"`
	CUID string  `key:"4"`
	MID  *uint32 `key:"5"`
	// Start is in Unix seconds.
	Start             uint64       `key:"15"`
	Status            Status       `key:"16"`
	Conflict          *Conflict    `key:"17"`
	BytesDropped      *uint64      `key:"25"`
	BPSDropped        *uint64      `key:"26"`
	PacketsDropped    *uint64      `key:"27"`
	PPSDropped        *uint64      `key:"28"`
	TotalTraffic      []Traffic    `key:"204"`
	AttackConnections *Connections `key:"206"`
}

func (s Scope) check() error {
	if s.Lifetime != nil && (*s.Lifetime < Indefinite || *s.Lifetime > 1<<32-1) {
		return fmt.Errorf("lifetime %d is neither -1 nor a 32-bit number of seconds", *s.Lifetime)
	}
	return nil
}

// RequestScope returns the one scope of a mitigation request, and refuses what
// only a path or an answer may hold (RFC 9132, section 4.4.1.1).
func (m Message) RequestScope() (Scope, error) {
	if m.Mitigation == nil || len(m.Mitigation.Scopes) != 1 {
		return Scope{}, errors.New("a request must hold a mitigation-scope with exactly one scope")
	}
	s := m.Mitigation.Scopes[0]
	switch {
	case s.CDID != "" || s.CUID != "" || s.MID != nil:
		return Scope{}, errors.New("cdid, cuid and mid belong in the path, not in the body")
	case s.Start != 0 || s.Status != 0 || s.Conflict != nil || s.TotalTraffic != nil || s.AttackConnections != nil ||
		s.BytesDropped != nil || s.BPSDropped != nil || s.PacketsDropped != nil || s.PPSDropped != nil:
		return Scope{}, errors.New("a request may not hold status, conflicts or counters, which only a server sends")
	case s.Lifetime != nil && *s.Lifetime == 0:
		return Scope{}, errors.New("lifetime 0 is invalid: use DELETE to withdraw a request")
	}
	return s, nil
}

// ACLControl sets when an ACL of the data channel applies (RFC 9133).
type ACLControl struct {
	Name string `key:"23,id"`
	// Activation is zero for the default, ActivateWhenMitigating.
	Activation Activation `key:"52"`
}

// Conflict says why a request clashes with another.
type Conflict struct {
	Status ConflictStatus `key:"18"`
	Cause  ConflictCause  `key:"19"`
	// RetryTimer is in seconds.
	RetryTimer uint32         `key:"20"`
	Scope      *ConflictScope `key:"21"`
}

// ConflictScope is what two requests clash over.
type ConflictScope struct {
	Target
	ACLs []ConflictACL `key:"22"`
	MID  *uint32       `key:"5"`
}

// ConflictACL names an accept-list that a request clashes with.
type ConflictACL struct {
	Name string `key:"23,id"`
	Type string `key:"24"`
}

// Config holds a session's settings in times of attack and of peace.
type Config struct {
	SID        *uint32   `key:"31"`
	Mitigating *Settings `key:"32"`
	Idle       *Settings `key:"44"`
}

// Settings are the parameters of a session.
type Settings struct {
	HeartbeatInterval Setting        `key:"33"`
	MissingAllowed    Setting        `key:"37"`
	MaxRetransmit     Setting        `key:"38"`
	AckTimeout        DecimalSetting `key:"39"`
	AckRandomFactor   DecimalSetting `key:"40"`
	ProbingRate       Setting        `key:"50"`
}

// Setting is a whole number; only a server sends its range.
type Setting struct {
	Max     *uint16 `key:"34"`
	Min     *uint16 `key:"35"`
	Current *uint16 `key:"36"`
}

// DecimalSetting is a Setting with two decimal places.
type DecimalSetting struct {
	Max     *Decimal `key:"41"`
	Min     *Decimal `key:"42"`
	Current *Decimal `key:"43"`
}

// Redirect names another server, or in call home another client.
type Redirect struct {
	Server          string       `key:"47"`
	ServerAddresses []netip.Addr `key:"48"`
	Client          string       `key:"32773"`
	ClientAddresses []netip.Addr `key:"32774"`
	// TTL is in seconds.
	TTL *uint32 `key:"32775"`
}

// Heartbeat says whether its sender has lately had the peer's heartbeats.
type Heartbeat struct {
	PeerHeard bool `key:"51,required"`
}
