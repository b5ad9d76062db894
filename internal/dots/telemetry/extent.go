package telemetry

import (
	"slices"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// extentOf returns the protocols and the ports to which all that a mitigation drops
// belongs. Either is nil if some of it is not limited in that way.
func extentOf(m dots.Mitigation) (protocols []uint8, ports filter.Ranges) {
	var anyProtocol, anyPort bool
	for _, match := range m.Matches() {
		protocols, ports = append(protocols, match.Protocols...), append(ports, match.DestinationPorts...)
		if len(match.Protocols) == 0 && len(match.DestinationPorts) > 0 {
			protocols = append(protocols, filter.PortProtocols()...)
		} else if len(match.Protocols) == 0 {
			anyProtocol = true
		}
		anyPort = anyPort || len(match.DestinationPorts) == 0
	}
	if anyProtocol {
		protocols = nil
	}
	if anyPort {
		ports = nil
	}
	slices.Sort(protocols)
	return slices.Compact(protocols), slices.Compact(ports)
}

// byProtocol gives a total to its protocol if it has only one, since no counter tells several apart.
func byProtocol(total []wire.Traffic, protocols []uint8) (figures []wire.ProtocolTraffic) {
	if len(protocols) != 1 {
		return nil
	}
	for _, t := range total {
		figures = append(figures, wire.ProtocolTraffic{Protocol: protocols[0], Traffic: t})
	}
	return figures
}

// byPort does the same for a port.
func byPort(total []wire.Traffic, ports filter.Ranges) (figures []wire.PortTraffic) {
	if len(ports) != 1 || ports[0].Low != ports[0].High {
		return nil
	}
	for _, t := range total {
		figures = append(figures, wire.PortTraffic{Port: ports[0].Low, Traffic: t})
	}
	return figures
}
