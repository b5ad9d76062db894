package blocker

import (
	"errors"
	"slices"

	"github.com/mudroom/mudroom/internal/dots/filter"
)

// WithPortsOfTCPAndUDP is Match.In for a device that sees no ports of SCTP or DCCP.
// A drop or a redirect that names no protocol leaves those two alone. Any other
// rule that needs their ports is an error.
func WithPortsOfTCPAndUDP(rule filter.Rule, family filter.Family) (_ filter.Match, possible bool, _ error) {
	m, possible := rule.Match.In(family)
	unseen := func(protocol uint8) bool { return protocol == filter.SCTP || protocol == filter.DCCP }
	if !possible || m.Fields()&(filter.SourcePort|filter.DestinationPort) == 0 || !slices.ContainsFunc(m.Protocols, unseen) {
		return m, possible, nil
	}
	if len(rule.Match.Protocols) > 0 || rule.Action != filter.Drop && rule.Action != filter.Redirect {
		return m, false, errors.New("it can match only the ports of TCP and UDP; name those protocols, or no ports")
	}
	m.Protocols = slices.DeleteFunc(slices.Clone(m.Protocols), unseen)
	return m, true, nil
}
