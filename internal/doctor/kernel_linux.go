package doctor

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	kernel "github.com/google/nftables"
	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/site"
)

func tryListingTables() error {
	_, err := new(kernel.Conn).ListTables()
	return err
}

// tryPacketSocket opens a socket of protocol 0, which receives nothing.
func tryPacketSocket() error {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	return unix.Close(fd)
}

func checkKernel(ctx context.Context, s *sheet) {
	if len(s.Site.Enforcers) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, s.patience())
	defer cancel()
	err := TryKernel(ctx)
	if errors.Is(err, errNoNamespace) {
		err = tryKernelAsUser(ctx, s.KernelTrial)
	}
	switch {
	case err == nil:
		s.ok("nftables", "the kernel took trial rules in a throw-away namespace")
	case errors.Is(err, errNoNamespace):
		s.add(Skipped, "nftables", err.Error(), "run this once as root")
	default:
		s.add(Error, "nftables", "the kernel refused trial rules: "+oneLine(err),
			"use Linux 5.13 or later, and run: modprobe -a nf_tables nft_ct nft_log nft_limit nfnetlink_log nf_conntrack")
	}
	// This comes after the trial, which may have made the kernel load a module.
	checkSetting(s, "net.netfilter.nf_conntrack_tcp_loose", "0", "nf_conntrack")
	if bridgesThings(s.Site) {
		for _, name := range []string{"call-iptables", "call-ip6tables", "filter-vlan-tagged"} {
			checkSetting(s, "net.bridge.bridge-nf-"+name, "1", "br_netfilter")
		}
	}
}

// checkSetting reads one of the settings without which the enforcer refuses to drop anything.
func checkSetting(s *sheet, name, safe, module string) {
	text, err := os.ReadFile("/proc/sys/" + strings.ReplaceAll(name, ".", "/"))
	value, mend := strings.TrimSpace(string(text)), fmt.Sprintf("sysctl -w %s=%s", name, safe)
	if value == safe {
		s.ok(name, "is %s", safe)
		return
	} else if err != nil {
		value, mend = "missing", "modprobe "+module+" && "+mend
	}
	status := Error
	if s.Site.Mode == site.Monitor && !slices.Contains(slices.Collect(maps.Values(s.Site.ModelModes)), site.Enforce) {
		status = Warning // A quarantine still needs it.
	}
	s.add(status, name, fmt.Sprintf("is %s, and the service enforces nothing unless it is %s", value, safe), "run, and repeat at each boot: "+mend)
}

// bridgesThings reports whether a bridge is watched, or has a subnet among the things'.
func bridgesThings(at *site.Site) bool {
	links, _ := net.Interfaces() // With none known, no bridge is.
	return slices.ContainsFunc(links, func(link net.Interface) bool {
		if _, err := os.Stat("/sys/class/net/" + link.Name + "/bridge"); err != nil {
			return false
		}
		addresses, _ := link.Addrs()
		return slices.Contains(at.Watch.Interfaces, link.Name) || slices.ContainsFunc(addresses, func(a net.Addr) bool {
			subnet, err := netip.ParsePrefix(a.String())
			return err == nil && slices.ContainsFunc(at.ThingNetworks, subnet.Overlaps)
		})
	})
}
