package nftables

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/nfnetlink"
)

const (
	bridgeSettings = "net.bridge."
	filterTagged   = bridgeSettings + "bridge-nf-filter-vlan-tagged"
)

// setting is a sysctl, and the hole that any other value than safe leaves.
type setting struct {
	name, safe, module, hole string
	// value is "" if the module is not loaded.
	value string
}

// settings holds those that are not safe.
type settings []setting

func (e *Enforcer) readSettings() (unsafe settings, err error) {
	err = e.namespace.Within(func() error {
		for _, s := range []setting{
			{name: "net.netfilter.nf_conntrack_tcp_loose", safe: "0", module: "nf_conntrack", hole: "after a conntrack entry is lost the next sender counts as the opener"},
			{name: bridgeSettings + "bridge-nf-call-iptables", safe: "1", module: "br_netfilter", hole: "bridged IPv4 passes unseen"},
			{name: bridgeSettings + "bridge-nf-call-ip6tables", safe: "1", module: "br_netfilter", hole: "bridged IPv6 passes unseen"},
			{name: filterTagged, safe: "1", module: "br_netfilter", hole: "bridged packets with a VLAN tag pass unseen"},
		} {
			value, err := os.ReadFile("/proc/sys/" + strings.ReplaceAll(s.name, ".", "/"))
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return fmt.Errorf("nftables: %w", err)
			}
			if s.value = strings.TrimSpace(string(value)); s.value != s.safe {
				unsafe = append(unsafe, s)
			}
		}
		return nil
	})
	return unsafe, err
}

func (unsafe settings) tagsHide() bool {
	return slices.ContainsFunc(unsafe, func(s setting) bool { return s.name == filterTagged })
}

// findHoles returns an error that names each unsafe setting that matters here.
func (e *Enforcer) findHoles(unsafe settings) (err error) {
	forBridges := func(s setting) bool { return strings.HasPrefix(s.name, bridgeSettings) }
	var bridgeName string
	if slices.ContainsFunc(unsafe, forBridges) {
		if bridgeName, err = e.bridgeWithThings(); err != nil {
			return fmt.Errorf("looking for bridges: %w", err)
		}
	}
	var holes []error
	for _, s := range unsafe {
		if forBridges(s) {
			if bridgeName == "" {
				continue
			}
			s.hole += fmt.Sprintf(" on %q", bridgeName)
		}
		remedy := fmt.Sprintf("sysctl -w %s=%s", s.name, s.safe)
		if s.value == "" {
			s.value, remedy = "missing", "modprobe "+s.module+" && "+remedy
		}
		holes = append(holes, fmt.Errorf("%s is %s, so %s; run: %s", s.name, s.value, s.hole, remedy))
	}
	return errors.Join(holes...)
}

// bridgeWithThings names a bridge that has learnt a thing's MAC, or whose own
// subnet overlaps the things' networks. It returns "" if there is none.
func (e *Enforcer) bridgeWithThings() (name string, err error) {
	bridges := map[uint32]string{}
	err = e.dumpRoutes(unix.RTM_GETLINK, unix.AF_UNSPEC, unix.SizeofIfInfomsg, func(link uint32, _, attrs []byte) {
		if nfnetlink.Text(nfnetlink.Find(attrs, unix.IFLA_LINKINFO, unix.IFLA_INFO_KIND)) == "bridge" {
			bridges[link] = nfnetlink.Text(nfnetlink.Find(attrs, unix.IFLA_IFNAME))
		}
	})
	if err != nil || len(bridges) == 0 {
		return "", err
	}
	err = e.dumpRoutes(unix.RTM_GETADDR, unix.AF_UNSPEC, unix.SizeofIfAddrmsg, func(link uint32, header, attrs []byte) {
		addr, _ := netip.AddrFromSlice(nfnetlink.Find(attrs, unix.IFA_ADDRESS))
		subnet := netip.PrefixFrom(addr, int(header[1]))
		if name == "" && slices.ContainsFunc(e.desired.networks.Prefixes(familyOf(addr)), subnet.Overlaps) {
			name = bridges[link]
		}
	})
	if err != nil || name != "" {
		return name, err
	}
	err = e.dumpRoutes(unix.RTM_GETNEIGH, unix.AF_BRIDGE, unix.SizeofNdMsg, func(_ uint32, _, attrs []byte) {
		mac, master := nfnetlink.Find(attrs, unix.NDA_LLADDR), nfnetlink.Find(attrs, unix.NDA_MASTER)
		if name == "" && len(mac) == len(acl.MAC{}) && len(master) == 4 && e.desired.things[acl.MAC(mac)] != nil {
			name = bridges[binary.NativeEndian.Uint32(master)]
		}
	})
	return name, err
}

// followOwnMACs reads the links' MACs, and reports whether the tables must change.
func (e *Enforcer) followOwnMACs() (changed bool, err error) {
	own := map[acl.MAC]bool{}
	err = e.dumpRoutes(unix.RTM_GETLINK, unix.AF_UNSPEC, unix.SizeofIfInfomsg, func(_ uint32, _, attrs []byte) {
		if mac := nfnetlink.Find(attrs, unix.IFLA_ADDRESS); len(mac) == len(acl.MAC{}) {
			own[acl.MAC(mac)] = true
		}
	})
	if err != nil {
		return false, fmt.Errorf("nftables: reading this machine's MACs: %w", err)
	}
	e.mutex.Lock()
	defer e.mutex.Unlock()
	return e.desired.setOwnMACs(own), nil
}

// dumpRoutes visits links, addresses or neighbours. Their headers all start with
// the family, and have the link's index in the second word.
func (e *Enforcer) dumpRoutes(kind uint16, family byte, headerSize int, visit func(link uint32, header, attrs []byte)) error {
	header := make([]byte, headerSize)
	header[0] = family
	var m nfnetlink.Message
	m.Begin(kind, unix.NLM_F_DUMP, header...)
	m.End()
	return e.routes.Exchange(m.Bytes, func(body []byte) {
		if len(body) >= headerSize {
			visit(binary.NativeEndian.Uint32(body[4:]), body[:headerSize], body[headerSize:])
		}
	})
}
