package watch

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/mudurl"
)

// DnsmasqCall is one run of dnsmasq's dhcp-script for a lease.
type DnsmasqCall struct {
	Action string `json:"action"`
	// Client is a MAC, or for DHCPv6 a DUID.
	Client   string `json:"client"`
	Address  string `json:"address"`
	HostName string `json:"host_name"`
	// Env holds dnsmasq's variables, less the DNSMASQ_ of their names.
	Env map[string]string `json:"env"`
}

// IsLeaseAction reports whether one of dnsmasq's actions is about a lease.
func IsLeaseAction(action string) bool {
	return slices.Contains([]string{"add", "old", "del"}, action)
}

// NewDnsmasqCall takes a script's environment, and its three or more arguments.
func NewDnsmasqCall(args, environ []string) DnsmasqCall {
	c := DnsmasqCall{Action: args[0], Client: args[1], Address: args[2], Env: map[string]string{}}
	if len(args) > 3 {
		c.HostName = args[3]
	}
	for _, variable := range environ {
		if rest, found := strings.CutPrefix(variable, "DNSMASQ_"); found {
			name, value, _ := strings.Cut(rest, "=")
			c.Env[name] = value
		}
	}
	return c
}

// observation is zero if there is nothing to tell. A bad URL gives the lease
// together with an error.
//
// dnsmasq need not run the script for a renewal, but does when the lease ends.
func (c DnsmasqCall) observation(now time.Time) (Observation, error) {
	if !IsLeaseAction(c.Action) {
		return Observation{}, nil
	}
	addr, err := netip.ParseAddr(c.Address)
	if addr = addr.Unmap(); err != nil || !addr.IsGlobalUnicast() || addr.Zone() != "" {
		return Observation{}, fmt.Errorf("%.80q is not an address that can be leased", c.Address)
	}
	o := Observation{At: now, Source: Hook, Trusted: true}
	if o.MAC, o.MACIsGuess, err = c.mac(addr); err != nil {
		return Observation{}, err
	}
	switch isSure := o.MAC.IsUnicast() && !o.MACIsGuess; {
	case c.Action == "del" && !isSure:
		return Observation{At: now, Source: Hook, Trusted: true, Ended: []netip.Addr{addr}}, nil
	case c.Action == "del":
		o.Ended = []netip.Addr{addr}
		return o, nil
	case !o.MAC.IsUnicast():
		return Observation{}, nil
	}
	o.Gained, o.Trusted = []Address{{Addr: addr}}, !o.MACIsGuess
	o = o.withTraits(cmp.Or(c.Env["SUPPLIED_HOSTNAME"], c.HostName), c.Env["VENDOR_CLASS"], c.Env["VENDOR_CLASS0"], c.Env["VENDOR_CLASS1"], c.Env["VENDOR_CLASS2"])
	// A lease that is replayed after a restart has no URL, which withdraws nothing.
	text, _, hasTail := strings.Cut(c.Env["MUD_URL"], " ")
	if text == "" {
		return o, nil
	}
	if o.URL, err = mudurl.Parse(text); err != nil {
		return o, fmt.Errorf("the lease of %s was taken, but not its URL: %w", o.MAC, err)
	}
	// dnsmasq stops at the end of the first option, and at any "=", and leaves no trace of it.
	const maxOption = 255
	o.URLMayBeCut = !hasTail && (len(text) >= maxOption || strings.Contains(text, "?") || !strings.HasSuffix(text, ".json"))
	return o, nil
}

// mac is zero for a client that has none.
func (c DnsmasqCall) mac(leased netip.Addr) (mac acl.MAC, isGuess bool, err error) {
	text := c.Client
	if leased.Is6() {
		text = c.Env["MAC"]
	}
	if leased.Is6() && text == "" {
		const maxDUID = 130 // RFC 8415 §11.1
		duid, err := hex.DecodeString(strings.ReplaceAll(c.Client, ":", ""))
		if err != nil || len(duid) > maxDUID {
			return mac, false, fmt.Errorf("%.80q is not a DUID", c.Client)
		}
		const solicitWithClientID = "\x01\x00\x00\x00\x00\x01"
		m, err := mudurl.FromDHCPv6(append(binary.BigEndian.AppendUint16([]byte(solicitWithClientID), uint16(len(duid))), duid...))
		return m.MAC, m.MACIsGuess, err
	}
	// Hardware other than Ethernet has its type in front: 06-01:23:45:67:89:ab.
	if len(text) > 2 && text[2] == '-' && strings.Count(text, "-") == 1 {
		return mac, false, nil
	}
	if mac, err = acl.ParseMAC(text); err != nil || !mac.IsUnicast() {
		return acl.MAC{}, false, fmt.Errorf("%.80q is not a thing's MAC", text)
	}
	return mac, false, nil
}
