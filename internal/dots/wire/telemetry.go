package wire

import "net/netip"

// TelemetrySetup is the body of tm-setup (RFC 9244, section 7).
type TelemetrySetup struct {
	Entries []Setup `key:"129"`

	// The rest is for answers only.
	Max         *TelemetryConfig `key:"176"`
	Min         *TelemetryConfig `key:"177"`
	UnitClasses *UnitClasses     `key:"178"`
	QueryTypes  []QueryType      `key:"201"`
}

// Setup holds a configuration, pipes or baselines.
type Setup struct {
	TSID      *uint32          `key:"128"`
	Config    *TelemetryConfig `key:"175"`
	Pipes     []Pipe           `key:"136"`
	Baselines []Baseline       `key:"174"`
}

// TelemetryConfig says how figures are measured and sent.
type TelemetryConfig struct {
	Interval         Interval     `key:"182"`
	Sample           Sample       `key:"183"`
	Low              *Decimal     `key:"130"`
	Mid              *Decimal     `key:"131"`
	High             *Decimal     `key:"132"`
	Units            []UnitConfig `key:"133"`
	ServerOriginated *bool        `key:"179"`
	// NotifyInterval is in seconds.
	NotifyInterval *uint16 `key:"180"`
}

// UnitClasses lists the kinds of unit that a server can use.
type UnitClasses struct {
	Units []UnitConfig `key:"133"`
}

// UnitConfig turns a kind of unit on or off.
type UnitConfig struct {
	Unit    Unit `key:"134,id"`
	Enabled bool `key:"135,required"`
}

// Pipe is the capacity of a link.
type Pipe struct {
	Link     string `key:"137,id"`
	Unit     Unit   `key:"134,id"`
	Capacity uint64 `key:"190,required"`
}

// Baseline is a target's traffic in peacetime.
type Baseline struct {
	ID uint32 `key:"163,id"`
	Target
	Traffic         []Traffic          `key:"139"`
	ProtocolTraffic []ProtocolTraffic  `key:"192"`
	PortTraffic     []PortTraffic      `key:"193"`
	Capacity        []ProtocolCapacity `key:"146"`
	PortCapacity    []PortCapacity     `key:"194"`
}

// Gauges are the figures of one quantity.
type Gauges struct {
	Low     *uint64 `key:"140"`
	Mid     *uint64 `key:"141"`
	High    *uint64 `key:"142"`
	Peak    *uint64 `key:"143"`
	Current *uint64 `key:"209"`
}

// Traffic is a rate in some unit.
type Traffic struct {
	Unit Unit `key:"134,id"`
	Gauges
}

// ProtocolTraffic is the Traffic of one protocol.
type ProtocolTraffic struct {
	Protocol uint8 `key:"191,id"`
	Traffic
}

// PortTraffic is the Traffic of one port.
type PortTraffic struct {
	Port uint16 `key:"200,id"`
	Traffic
}

// ProtocolCapacity is what a target can bear over one protocol.
type ProtocolCapacity struct {
	Protocol              uint8   `key:"191,id"`
	Connections           *uint64 `key:"147"`
	ClientConnections     *uint64 `key:"148"`
	Embryonic             *uint64 `key:"149"`
	ClientEmbryonic       *uint64 `key:"150"`
	ConnectionRate        *uint64 `key:"151"`
	ClientConnectionRate  *uint64 `key:"152"`
	RequestRate           *uint64 `key:"153"`
	ClientRequestRate     *uint64 `key:"154"`
	PartialRequests       *uint64 `key:"155"`
	ClientPartialRequests *uint64 `key:"156"`
}

// PortCapacity is what a target can bear on one port.
type PortCapacity struct {
	Port uint16 `key:"200,id"`
	ProtocolCapacity
}

// Connections counts an attack's connections and requests.
type Connections struct {
	Open            *Gauges `key:"158"`
	Embryonic       *Gauges `key:"159"`
	ConnectionRate  *Gauges `key:"160"`
	RequestRate     *Gauges `key:"161"`
	PartialRequests *Gauges `key:"172"`
}

// ProtocolConnections are the Connections of one protocol.
type ProtocolConnections struct {
	Protocol uint8 `key:"191,id"`
	Connections
}

// PortConnections are the Connections of one port.
type PortConnections struct {
	Port uint16 `key:"200,id"`
	ProtocolConnections
}

// Telemetry is the body of tm (RFC 9244, section 8).
type Telemetry struct {
	Reports []Report `key:"138"`
}

// Report holds a target's figures. With none it is a subscription.
type Report struct {
	TMID                  *uint32               `key:"181"`
	Target                *ReportTarget         `key:"189"`
	Traffic               []Traffic             `key:"145"`
	ProtocolTraffic       []ProtocolTraffic     `key:"195"`
	PortTraffic           []PortTraffic         `key:"196"`
	AttackTraffic         []Traffic             `key:"144"`
	ProtocolAttackTraffic []ProtocolTraffic     `key:"197"`
	PortAttackTraffic     []PortTraffic         `key:"198"`
	ProtocolConnections   []ProtocolConnections `key:"173"`
	PortConnections       []PortConnections     `key:"199"`
	AttackDetails         []AttackDetail        `key:"162"`
}

// ReportTarget is a Target that may also name mitigations.
type ReportTarget struct {
	Target
	MIDs []uint32 `key:"186"`
}

// AttackDetail describes one attack. Its times are in Unix seconds.
type AttackDetail struct {
	VendorID    uint32      `key:"202,id"`
	AttackID    uint32      `key:"164,id"`
	Language    string      `key:"210"`
	Description string      `key:"165"`
	Severity    Severity    `key:"166"`
	Start       uint64      `key:"167"`
	End         uint64      `key:"168"`
	SourceCount *Gauges     `key:"169"`
	TopTalkers  *TopTalkers `key:"170"`
}

// TopTalkers lists the sources that send most.
type TopTalkers struct {
	Talkers []Talker `key:"184"`
}

// Talker is a source of an attack. A mitigation's scope uses Connections, and a
// Report uses ProtocolConnections.
type Talker struct {
	Prefix              netip.Prefix          `key:"185,id"`
	Spoofed             *bool                 `key:"171"`
	Ports               []PortRange           `key:"187"`
	ICMPTypes           []TypeRange           `key:"188"`
	AttackTraffic       []Traffic             `key:"144"`
	Connections         *Connections          `key:"157"`
	ProtocolConnections []ProtocolConnections `key:"173"`
}
