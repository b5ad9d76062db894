package acl

import (
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"strings"
)

// MAC is an Ethernet address. The zero MAC stands for "not known".
type MAC [6]byte

// ParseMAC reads the usual spellings, in either case: 02:17:88:00:00:01,
// 2:17:88:0:0:1, 02-17-88-00-00-01, 0217.8800.0001, 0217-8800-0001,
// 021788-000001, 021788000001, and bytes set apart by spaces.
func ParseMAC(text string) (MAC, error) {
	var groups [6]string
	count := 0
	for group := range strings.FieldsFuncSeq(text, isMACSeparator) {
		if count == len(groups) {
			return MAC{}, notMAC(text)
		}
		groups[count] = group
		count++
	}
	digits := make([]byte, 0, 12)
	for _, group := range groups[:count] {
		if count == 6 && len(group) == 1 {
			digits = append(digits, '0')
		} else if len(group)*count != 12 || count == 4 {
			return MAC{}, notMAC(text)
		}
		digits = append(digits, group...)
	}
	var mac MAC
	if _, err := hex.Decode(mac[:], digits); err != nil || count == 0 {
		return MAC{}, notMAC(text)
	}
	return mac, nil
}

func isMACSeparator(r rune) bool {
	// Word processors turn "-" into the dashes U+2010 to U+2014.
	return r == ':' || r == '-' || r == '.' || r == ' ' || r == '\t' || r == '\u00a0' || (r >= '\u2010' && r <= '\u2014')
}

func notMAC(text string) error {
	return fmt.Errorf("%q is not a MAC address: it needs 12 hexadecimal digits, as in 02:17:88:00:00:01", text)
}

// String returns the address in lower case, with colons.
func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }

// GroupMAC returns the Ethernet destination of packets to a multicast address
// or to 255.255.255.255 (RFC 1112 §6.4, RFC 2464 §7), and false for any other.
func GroupMAC(addr netip.Addr) (MAC, bool) {
	b := addr.As16()
	switch {
	case addr == netip.AddrFrom4([4]byte{255, 255, 255, 255}):
		return MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}, true
	case !addr.IsMulticast():
		return MAC{}, false
	case addr.Is4():
		return MAC{0x01, 0x00, 0x5e, b[13] & 0x7f, b[14], b[15]}, true
	}
	return MAC{0x33, 0x33, b[12], b[13], b[14], b[15]}, true
}

// MACPattern matches the addresses that equal Address in the bits that are set
// in Mask. The zero MACPattern matches every address.
type MACPattern struct {
	Address, Mask MAC
}

// IsAny reports whether p matches every address.
func (p MACPattern) IsAny() bool { return p.Mask == MAC{} }

// Contains reports whether p matches mac.
func (p MACPattern) Contains(mac MAC) bool { return (mac.bits()^p.Address.bits())&p.Mask.bits() == 0 }

func (p MACPattern) covers(other MACPattern) bool {
	return p.IsAny() || p.Mask.bits()&^other.Mask.bits() == 0 && p.Contains(other.Address)
}

func (p MACPattern) overlaps(other MACPattern) bool {
	return p.IsAny() || (p.Address.bits()^other.Address.bits())&p.Mask.bits()&other.Mask.bits() == 0
}

// intersect needs patterns that overlap.
func (p MACPattern) intersect(other MACPattern) MACPattern {
	return MACPattern{
		Address: macFromBits(p.Address.bits()&p.Mask.bits() | other.Address.bits()&other.Mask.bits()),
		Mask:    macFromBits(p.Mask.bits() | other.Mask.bits()),
	}
}

func (m MAC) bits() uint64 {
	return uint64(m[0])<<40 | uint64(m[1])<<32 | uint64(m[2])<<24 | uint64(m[3])<<16 | uint64(m[4])<<8 | uint64(m[5])
}

func macFromBits(v uint64) MAC {
	return MAC{byte(v >> 40), byte(v >> 32), byte(v >> 24), byte(v >> 16), byte(v >> 8), byte(v)}
}

// IsUnicast reports whether a host can have this address: it is neither zero nor a group's.
func (m MAC) IsUnicast() bool { return m != MAC{} && m[0]&1 == 0 }
