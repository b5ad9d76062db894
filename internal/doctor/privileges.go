package doctor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

func grant(capability string) string {
	return "run this and the service with the capability " + capability + ", which the systemd unit grants, or as root"
}

func checkPrivileges(_ context.Context, s *sheet) {
	at := s.Site
	try := func(key, what, capability string, attempt func() error) {
		switch err := attempt(); {
		case err == nil:
			s.ok(key, "this user may %s", what)
		case errors.Is(err, os.ErrPermission):
			s.add(Error, key, "this user may not "+what, grant(capability))
		default:
			s.add(Error, key, fmt.Sprintf("cannot %s: %v", what, err), "use a Linux kernel that has this, or remove "+key+" from the site file")
		}
	}
	if len(at.Enforcers) > 0 {
		try("enforcers", "manage nftables", "CAP_NET_ADMIN", tryListingTables)
	}
	watched := slices.Concat(at.Watch.Interfaces, at.Watch.Uplinks)
	if len(watched) > 0 {
		try("watch", "read packets", "CAP_NET_RAW", tryPacketSocket)
	}
	for _, name := range watched {
		if _, err := net.InterfaceByName(name); err != nil {
			s.add(Warning, "watch", fmt.Sprintf("there is no interface %q", name), "write the name as ip link shows it")
		}
	}
	if _, err := netip.ParseAddrPort(at.Watch.Dnstap); err != nil && at.Watch.Dnstap != "" {
		checkSocket(s, "dnstap", at.Watch.Dnstap)
	}
	for _, listeners := range []struct {
		key       string
		addresses []netip.AddrPort
	}{{"listen", at.Radius.Listen}, {"accounting", at.Radius.Accounting}, {"syslog", at.Push.Syslog}, {"relay-listen", at.Watch.RelayListen}} {
		for _, address := range listeners.addresses {
			checkPort(s, listeners.key, address)
		}
	}
}

func checkSocket(s *sheet, key, path string) {
	folder := filepath.Dir(path)
	nearest, err := writable(folder)
	if err == nil && nearest.path != folder {
		err = fmt.Errorf("the folder %s does not exist", folder)
	}
	if info, missing := os.Lstat(path); missing == nil && info.Mode().Type() != os.ModeSocket {
		s.add(Error, key, path+" is in the way of the socket", "move it, or name another path")
	} else if err != nil {
		s.fail(key, err, "make the socket's folder and give it to the service's user, or name another path")
	} else {
		s.ok(key, "this user may make the socket %s", path)
	}
}

// checkPort opens a UDP port, and closes it at once.
func checkPort(s *sheet, key string, address netip.AddrPort) {
	network, subject := "udp6", key+" "+address.String()
	if address.Addr().Is4() {
		network = "udp4"
	}
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(address))
	switch {
	case err == nil:
		_ = conn.Close()
		s.ok(subject, "can be opened")
	case errors.Is(err, syscall.EADDRINUSE):
		s.add(Note, subject, "is in use, as it is while the service runs", "if the service is not running, stop the program that has the port, or choose another")
	case errors.Is(err, os.ErrPermission):
		s.add(Error, subject, "this user may not open so low a port", grant("CAP_NET_BIND_SERVICE"))
	default:
		s.add(Error, subject, "cannot be opened: "+err.Error(), "name an address of this machine")
	}
}
