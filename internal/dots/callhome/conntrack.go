package callhome

import (
	"context"
	"errors"
	"net/netip"
)

// Flow is one direction of a connection that the gateway tracks.
type Flow struct {
	Protocol, ICMPType uint8
	// Inside is the source as its sender wrote it, and Outside as the Peer reads it.
	// They differ behind NAT. The ports of ICMP are 0.
	Inside, Outside, Peer netip.AddrPort
}

// errNoTable means that trying again will not help. Things are still found by their own addresses.
var errNoTable = errors.New("there is no conntrack table to read")

// Table calls each for every flow of one address family.
type Table func(ctx context.Context, ipv6 bool, each func(Flow)) error
