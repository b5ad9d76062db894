package enforcers_test

import (
	"fmt"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
)

// A State holds each policy once, and binds things to it by name. This works out
// what an Enforcer that holds it does with a packet; the package nftables has an
// example with a real one.
func Example() {
	ntp := acl.Policy{From: []acl.Rule{{Action: acl.Permit, Match: acl.Match{Protocol: acl.Exactly(acl.UDP), PeerPorts: acl.Exactly(123)}}}}
	state := enforcers.State{
		Policies: map[string]enforcers.Policy{"clock": {Policy: ntp}, "new-clock": {Policy: ntp, Monitor: true}},
		Bindings: []enforcers.Binding{
			{MAC: acl.MAC{0x02, 0x17, 0x88, 0, 0, 1}, Policy: "clock"},
			{MAC: acl.MAC{0x02, 0x17, 0x88, 0, 0, 2}, Policy: "new-clock"},
		},
	}

	telnet := acl.Packet{Family: acl.IPv4, Protocol: acl.TCP, ThingPort: 50000, PeerPort: 23, Opener: acl.Thing}
	for _, thing := range state.Bindings {
		policy := state.Policies[thing.Policy]
		action, _ := policy.Decide(acl.FromThing, telnet)
		fmt.Printf("%s: %s, dropped: %t\n", thing.MAC, action, action == acl.Deny && !policy.Monitor)
	}
	// Output:
	// 02:17:88:00:00:01: deny, dropped: true
	// 02:17:88:00:00:02: deny, dropped: false
}
