package filter

import "strings"

// Fields is a set of the fields of a Match.
type Fields uint16

// The fields.
const (
	Source Fields = 1 << iota
	Destination
	Protocol
	Length
	Fragment
	SourcePort
	DestinationPort
	TCPFlags
	UDPLength
	ICMPType
	ICMPCode

	AllFields = ICMPCode<<1 - 1
	// TransportFields are those past the IP header.
	TransportFields = SourcePort | DestinationPort | TCPFlags | UDPLength | ICMPType | ICMPCode
)

// Has reports whether f holds all of the wanted fields.
func (f Fields) Has(wanted Fields) bool { return f&wanted == wanted }

// String names the fields for a person.
func (f Fields) String() string {
	var names []string
	for bit, name := range [...]string{
		"source", "destination", "protocol", "length", "fragment", "source port", "destination port",
		"TCP flags", "UDP length", "ICMP type", "ICMP code",
	} {
		if f.Has(1 << bit) {
			names = append(names, name)
		}
	}
	return strings.Join(names, ", ")
}

// Fields returns the fields that the match tests.
func (m Match) Fields() Fields {
	var fields Fields
	for bit, tested := range [...]bool{
		len(m.Sources) > 0, len(m.Destinations) > 0, len(m.Protocols) > 0, len(m.Length) > 0, m.Fragment != nil,
		len(m.SourcePorts) > 0, len(m.DestinationPorts) > 0, m.TCPFlags != nil, len(m.UDPLength) > 0,
		len(m.ICMPTypes) > 0, len(m.ICMPCodes) > 0,
	} {
		if tested {
			fields |= 1 << bit
		}
	}
	return fields
}
