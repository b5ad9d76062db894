package nftables

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/nfnetlink"
)

// steps is a run of a rule's expressions, encoded, so that runs join with +.
type steps string

// rule is the attributes of a rule that say what it does.
type rule string

type chain struct {
	table  table
	name   string
	hooked bool
	// late puts the hook after those of the table's usual priority.
	late  bool
	rules []rule
}

// add appends a rule. Its comment may be foreign text.
func (c *chain) add(s steps, comment string) {
	c.rules = append(c.rules, rule(nfnetlink.Rule(string(s), comment)))
}

// The registers in which a key starts, and goes on after a number or a MAC.
const (
	first       = unix.NFT_REG_1
	afterNumber = unix.NFT_REG32_01
	afterMAC    = unix.NFT_REG32_02

	savedMark = unix.NFT_REG_4
)

func encode(expressions ...expr.Any) steps { return steps(nfnetlink.Expressions(expressions...)) }

func verdict(kind expr.VerdictKind) steps { return encode(&expr.Verdict{Kind: kind}) }
func goTo(name string) steps              { return encode(&expr.Verdict{Kind: expr.VerdictGoto, Chain: name}) }
func jump(name string) steps              { return encode(&expr.Verdict{Kind: expr.VerdictJump, Chain: name}) }

func equals(value ...byte) steps {
	return encode(&expr.Cmp{Op: expr.CmpOpEq, Register: first, Data: value})
}

func differs(value ...byte) steps {
	return encode(&expr.Cmp{Op: expr.CmpOpNeq, Register: first, Data: value})
}

func masked(mask ...byte) steps {
	return encode(&expr.Bitwise{SourceRegister: first, DestRegister: first, Len: uint32(len(mask)), Mask: mask, Xor: make([]byte, len(mask))})
}

func meta(key expr.MetaKey) steps { return encode(&expr.Meta{Key: key, Register: first}) }

func load(base expr.PayloadBase, offset, size, register uint32) steps {
	return encode(&expr.Payload{Base: base, Offset: offset, Len: size, DestRegister: register})
}

func short(value uint16) []byte { return binary.BigEndian.AppendUint16(nil, value) }

// within compares a loaded field of one or two bytes.
func within(r acl.Range, size int) steps {
	low, high := short(r.Low())[2-size:], short(r.High())[2-size:]
	if r.Low() == r.High() {
		return equals(low...)
	}
	return encode(&expr.Range{Op: expr.CmpOpEq, Register: first, FromData: low, ToData: high})
}

func transportField(offset uint32, size int, r acl.Range) steps {
	if r.IsAny() {
		return ""
	}
	return load(expr.PayloadBaseTransportHeader, offset, uint32(size), first) + within(r, size)
}

func isFamily(f acl.Family) steps {
	if f == acl.NonIP {
		return ""
	}
	return meta(expr.MetaKeyNFPROTO) + equals([...]byte{unix.NFPROTO_IPV4, unix.NFPROTO_IPV6}[f])
}

// hasMACs must come before a MAC is loaded: a packet from a tunnel has none.
func hasMACs(t table) steps {
	if t == bridge {
		return ""
	}
	return meta(expr.MetaKeyIIFTYPE) + equals(binary.NativeEndian.AppendUint16(nil, unix.ARPHRD_ETHER)...)
}

func lacksMACs() steps {
	return meta(expr.MetaKeyIIFTYPE) + differs(binary.NativeEndian.AppendUint16(nil, unix.ARPHRD_ETHER)...)
}

func tagTypes() []uint16 { return []uint16{unix.ETH_P_8021Q, unix.ETH_P_8021AD} }

// typeAfter compares the ethertype that follows some VLAN tags. "meta protocol"
// will not do: newer kernels look through a second tag and PPPoE for it, and
// say IP of a frame that the inet table will not see.
func typeAfter(tags int, r acl.Range) steps {
	return load(expr.PayloadBaseLLHeader, uint32(12+4*tags), 2, first) + within(r, 2)
}

func isVLANZero(tag int) steps {
	return load(expr.PayloadBaseLLHeader, uint32(14+4*tag), 2, first) + masked(0x0f, 0xff) + equals(0, 0)
}

// hasEtherType returns the tests for a frame without a tag, and with either kind.
func hasEtherType(r acl.Range) []steps {
	ways := []steps{typeAfter(0, r)}
	for _, tagType := range tagTypes() {
		if r.Contains(tagType) {
			ways[0] += load(expr.PayloadBaseLLHeader, 12, 2, first) + differs(short(tagType)...)
		}
		ways = append(ways, typeAfter(1, r)+typeAfter(0, acl.Exactly(tagType)))
	}
	return ways
}

// end is one end of a packet.
type end uint8

const (
	source end = iota
	destination
)

func thingEnd(d acl.Direction) end {
	if d == acl.FromThing {
		return source
	}
	return destination
}

func peerEnd(d acl.Direction) end { return thingEnd(d.Reverse()) }

// address loads the end's IP address, or for NonIP its MAC.
func (e end) address(f acl.Family, register uint32) steps {
	switch f {
	case acl.IPv4:
		return load(expr.PayloadBaseNetworkHeader, 12+4*uint32(e), 4, register)
	case acl.IPv6:
		return load(expr.PayloadBaseNetworkHeader, 8+16*uint32(e), 16, register)
	default:
		return load(expr.PayloadBaseLLHeader, 6-6*uint32(e), 6, register)
	}
}

func (e end) port(r acl.Range) steps { return transportField(2*uint32(e), 2, r) }

func (e end) inPrefix(prefix netip.Prefix) steps {
	if prefix.Bits() == 0 {
		return ""
	}
	f := familyOf(prefix.Addr())
	s := isFamily(f) + e.address(f, first)
	if !prefix.IsSingleIP() {
		s += masked(net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())...)
	}
	return s + equals(prefix.Addr().AsSlice()...)
}

func (e end) hasMAC(t table, pattern acl.MACPattern) steps {
	if pattern.IsAny() {
		return ""
	}
	for i := range pattern.Address {
		pattern.Address[i] &= pattern.Mask[i]
	}
	return hasMACs(t) + e.address(acl.NonIP, first) + masked(pattern.Mask[:]...) + equals(pattern.Address[:]...)
}

// guard makes sure that the packet has an address of the kind that s holds. Even
// in a chain for one family, nft needs that to list the rule in a form it can load.
func guard(s set) steps {
	if s.family == acl.NonIP || s.holdsPairs() {
		return isFamily(s.family) + hasMACs(s.table)
	}
	return isFamily(s.family)
}

// viaMark passes the first register through the packet's mark, which it then
// gives its old value again. The kernel has no need of this, but nft can list a
// key only if it comes from the packet: it aborts on one that comes from a map.
var viaMark = encode(
	&expr.Meta{Key: expr.MetaKeyMARK, Register: savedMark},
	&expr.Meta{Key: expr.MetaKeyMARK, Register: first, SourceRegister: true},
	&expr.Meta{Key: expr.MetaKeyMARK, Register: first},
	&expr.Meta{Key: expr.MetaKeyMARK, Register: savedMark, SourceRegister: true})

func (e end) key(s set) steps {
	if s.holdsPairs() {
		return guard(s) + e.address(acl.NonIP, first) + e.address(s.family, afterMAC)
	}
	return guard(s) + e.address(s.family, first)
}

func lookUp(s set) steps { return encode(&expr.Lookup{SetName: s.name(), SourceRegister: first}) }

func mapTo(register uint32, s set) steps {
	return encode(&expr.Lookup{SetName: s.name(), SourceRegister: first, DestRegister: register, IsDestRegSet: true})
}

// policy loads the policy number of the thing at that end, and stops the rule if there is none.
func (e end) policy(s set) steps { return e.key(s) + mapTo(first, s) + viaMark }

// isThing loads the number too: kernels before 6.5 cannot use a map as a set.
func (e end) isThing(s set) steps { return e.policy(s) + differs(0, 0, 0, 0) }

// dispatch takes a loaded number to its policy's chain. Things do not map straight
// to chains, since the kernel checks the whole table for loops whenever such an
// element is added.
func dispatch(s set) steps { return mapTo(unix.NFT_REG_VERDICT, s) }

// listing loads the key under which s would have the end in a group.
func (e end) listing(number uint32, s set) steps {
	return guard(s) + encode(&expr.Immediate{Register: first, Data: []byte(word(number))}) + viaMark + e.address(s.family, afterNumber)
}

func (e end) listedIn(number uint32, s set) steps { return e.listing(number, s) + lookUp(s) }

func connectionState(bits uint32) steps {
	return encode(&expr.Ct{Key: expr.CtKeySTATE, Register: first}) + masked([]byte(word(bits))...) + differs(0, 0, 0, 0)
}

// isReply holds for neither value if the packet belongs to no connection.
func isReply(reply bool) steps {
	var direction byte
	if reply {
		direction = 1
	}
	return encode(&expr.Ct{Key: expr.CtKeyDIRECTION, Register: first}) + equals(direction)
}

// product returns each of heads followed by each of tails.
func product(heads, tails []steps) []steps {
	all := slices.Grow([]steps(nil), len(heads)*len(tails))
	for _, head := range heads {
		for _, tail := range tails {
			all = append(all, head+tail)
		}
	}
	return all
}
