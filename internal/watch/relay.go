package watch

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"

	"github.com/mudroom/mudroom/mudurl"
)

// listenForRelays reads the copies that relays send as if to a DHCP server. It never answers.
func (w *Watcher) listenForRelays(addr netip.AddrPort) (io.Closer, error) {
	network := "udp6"
	if addr.Addr().Is4() {
		network = "udp4"
	}
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(addr))
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("watch: relay-listen: port %d needs the capability CAP_NET_BIND_SERVICE, or root: %w", addr.Port(), err)
	} else if err != nil {
		return nil, fmt.Errorf("watch: relay-listen: %w; it needs an address of this host on which no DHCP server listens", err)
	}
	_ = conn.SetReadBuffer(1 << 20) // The default only bears smaller bursts.
	w.running.Go(func() {
		limits, buffer := newLimiter[netip.Addr](w.config.Now()), make([]byte, 1<<16)
		for {
			n, from, err := conn.ReadFromUDPAddrPort(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err == nil {
				w.relayed(from.Addr().Unmap().WithZone(""), buffer[:n], limits)
			}
		}
	})
	return conn, nil
}

func (w *Watcher) relayed(from netip.Addr, message []byte, limits *limiter[netip.Addr]) {
	w.tally.packets.Add(1)
	if !contains(w.site.Load().Watch.Relays, from) {
		w.skip(&w.tally.forged, "DHCP from a sender that is not under watch: relays was ignored", "address", from)
		return
	}
	said, err := readRelayed(message, from.Is4())
	if err != nil {
		w.skip(&w.tally.malformed, "a relayed DHCP message is malformed", "relay", from, "error", err)
	}
	o := said.Observation
	o.At, o.Source = w.config.Now(), Relay
	switch {
	case !o.MAC.IsUnicast():
	case !said.relayed:
		w.skip(&w.tally.forged, "a DHCP request that passed no relay was ignored", "address", from)
	case !limits.allow(sender[netip.Addr]{announcements, from, o.MAC}, false, o.At):
		w.skip(&w.tally.limited, "a flood of relayed DHCP is being limited", "relay", from, "mac", o.MAC)
	default:
		o.Switch, o.Port, o.VLAN = place(said.circuit, said.remote, from)
		w.report(o)
	}
}

// readRelayed gives what is sound of a client's message, even with an error.
func readRelayed(message []byte, isV4 bool) (said clientMessage, err error) {
	if isV4 {
		var m mudurl.DHCPv4
		if m, err = mudurl.FromDHCPv4(message); m.FromClient {
			said = clientMessageV4(m)
		}
	} else {
		var m mudurl.DHCPv6
		if m, err = mudurl.FromDHCPv6(message); m.FromClient {
			said = clientMessageV6(m)
		}
	}
	if err == nil && !said.MAC.IsUnicast() {
		err = errors.New("it is no request, or names no MAC; a DHCPv6 relay should add option 79")
	}
	return said, err
}
