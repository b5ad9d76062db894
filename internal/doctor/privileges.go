package doctor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/mudroom/mudroom/internal/dots/server"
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
	if d := at.DOTS; server.IsWanted(d) {
		if len(at.Enforcers) == 0 && d.UsesKernel() {
			try("dots", "manage nftables", "CAP_NET_ADMIN", tryListingTables)
		}
		for _, address := range d.Signal {
			checkPort(s, "signal", address, tryUDP, tryTCP)
		}
		for _, address := range d.Data {
			checkPort(s, "data", address, tryTCP)
		}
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
			checkPort(s, listeners.key, address, tryUDP)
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

func tryUDP(family string, address netip.AddrPort) (io.Closer, error) {
	return net.ListenUDP("udp"+family, net.UDPAddrFromAddrPort(address))
}

func tryTCP(family string, address netip.AddrPort) (io.Closer, error) {
	return net.ListenTCP("tcp"+family, net.TCPAddrFromAddrPort(address))
}

// checkPort opens a port in each of some ways, and closes it at once.
func checkPort(s *sheet, key string, address netip.AddrPort, ways ...func(string, netip.AddrPort) (io.Closer, error)) {
	family, subject := "6", key+" "+address.String()
	if address.Addr().Is4() {
		family = "4"
	}
	var err error
	for _, open := range ways {
		var port io.Closer
		if port, err = open(family, address); err != nil {
			break
		}
		_ = port.Close()
	}
	switch {
	case err == nil:
		s.ok(subject, "can be opened")
	case errors.Is(err, syscall.EADDRINUSE):
		s.add(Note, subject, "is in use, as it is while the service runs", "if the service is not running, stop the program that has the port, or choose another")
	case errors.Is(err, os.ErrPermission):
		s.add(Error, subject, "this user may not open so low a port", grant("CAP_NET_BIND_SERVICE"))
	default:
		s.add(Error, subject, "cannot be opened: "+err.Error(), "name an address of this machine")
	}
}
