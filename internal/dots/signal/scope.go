package signal

import (
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// TargetOf returns a message's target as the Registry takes it.
func TargetOf(t wire.Target) dots.Target {
	return dots.Target{Prefixes: t.Prefixes, Ports: rangesOf(t.Ports), Protocols: t.Protocols, FQDNs: t.FQDNs, URIs: t.URIs, Aliases: t.Aliases}
}

func rangesOf(ports []wire.PortRange) filter.Ranges {
	var ranges filter.Ranges
	for _, r := range ports {
		ranges = append(ranges, filter.Range{Low: r.Lower, High: r.Last()})
	}
	return ranges
}

func requestOf(scope wire.Scope) dots.Request {
	request := dots.Request{
		Target:  TargetOf(scope.Target),
		Source:  dots.Source{Prefixes: scope.SourcePrefixes, Ports: rangesOf(scope.SourcePorts)},
		Standby: scope.Trigger != nil && !*scope.Trigger,
	}
	if scope.Lifetime != nil {
		request.Lifetime = *scope.Lifetime
	}
	for _, r := range scope.SourceICMPTypes {
		request.Source.ICMPTypes = append(request.Source.ICMPTypes, filter.Range{Low: uint16(r.Lower), High: uint16(r.Last())})
	}
	for _, control := range scope.ACLs {
		request.Controls = append(request.Controls, dots.Control{ACL: control.Name, Activation: dots.Activation(control.Activation)})
	}
	return request
}

// WireTarget is the reverse of TargetOf.
func WireTarget(t dots.Target) wire.Target {
	return wire.Target{Prefixes: t.Prefixes, Ports: wirePorts(t.Ports), Protocols: t.Protocols, FQDNs: t.FQDNs, URIs: t.URIs, Aliases: t.Aliases}
}

func wirePorts(ranges filter.Ranges) []wire.PortRange {
	var ports []wire.PortRange
	for _, r := range ranges {
		port := wire.PortRange{Lower: r.Low}
		if r.High != r.Low {
			port.Upper = &r.High
		}
		ports = append(ports, port)
	}
	return ports
}

func conflictOf(c *dots.Conflict) *wire.Conflict {
	if c == nil {
		return nil
	}
	conflict := &wire.Conflict{Status: wire.ConflictStatus(c.Status), Cause: wire.ConflictCause(c.Cause), RetryTimer: c.RetryTimer}
	if t := c.Scope; c.MID != nil || len(c.ACLs)+len(t.Prefixes)+len(t.FQDNs)+len(t.URIs)+len(t.Aliases) > 0 {
		conflict.Scope = &wire.ConflictScope{Target: WireTarget(t), MID: c.MID}
		for _, name := range c.ACLs {
			conflict.Scope.ACLs = append(conflict.Scope.ACLs, wire.ConflictACL{Name: name})
		}
	}
	return conflict
}

// addRequest puts in a scope what the client asked for.
func addRequest(scope *wire.Scope, request dots.Request) {
	scope.Target = WireTarget(request.Target)
	scope.SourcePrefixes, scope.SourcePorts = request.Source.Prefixes, wirePorts(request.Source.Ports)
	for _, r := range request.Source.ICMPTypes {
		types := wire.TypeRange{Lower: uint8(r.Low)}
		if r.High != r.Low {
			types.Upper = new(uint8(r.High))
		}
		scope.SourceICMPTypes = append(scope.SourceICMPTypes, types)
	}
	if request.Standby {
		scope.Trigger = new(false)
	}
	for _, control := range request.Controls {
		scope.ACLs = append(scope.ACLs, wire.ACLControl{Name: control.ACL, Activation: wire.Activation(control.Activation)})
	}
}

// addState puts in a scope what has become of a request. Counters are left out
// unless a blocker counts, since zero would say that the attack is over.
func addState(scope *wire.Scope, m dots.Mitigation) {
	scope.Status, scope.Conflict = wire.Status(m.Status), conflictOf(m.Conflict)
	if !m.Start.IsZero() {
		scope.Start = uint64(m.Start.Unix())
	}
	if !m.Counted.IsZero() {
		scope.BytesDropped, scope.PacketsDropped = new(m.Dropped.Bytes), new(m.Dropped.Packets)
		scope.BPSDropped, scope.PPSDropped = new(m.Average.Bytes), new(m.Average.Packets)
	}
}
