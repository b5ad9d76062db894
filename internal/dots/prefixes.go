package dots

import (
	"net/netip"
	"slices"
)

// intersect returns what two results of filter.Outermost share.
func intersect(a, b []netip.Prefix) (shared []netip.Prefix) {
	for len(a) > 0 && len(b) > 0 {
		switch overlap := a[0].Overlaps(b[0]); {
		case overlap && a[0].Bits() >= b[0].Bits():
			shared, a = append(shared, a[0]), a[1:]
		case overlap:
			shared, b = append(shared, b[0]), b[1:]
		case a[0].Addr().Less(b[0].Addr()):
			a = a[1:]
		default:
			b = b[1:]
		}
	}
	return shared
}

// covers reports whether every address of a masked prefix is in one of own.
func covers(own []netip.Prefix, prefix netip.Prefix) bool {
	var inside []netip.Prefix
	for _, candidate := range own {
		if !candidate.Overlaps(prefix) {
			continue
		}
		if candidate.Bits() <= prefix.Bits() {
			return true
		}
		inside = append(inside, candidate)
	}
	if inside == nil {
		return false
	}
	bits, upper := prefix.Bits(), prefix.Addr().AsSlice()
	upper[bits/8] |= 0x80 >> (bits % 8)
	upperHalf, _ := netip.AddrFromSlice(upper)
	return covers(inside, netip.PrefixFrom(prefix.Addr(), bits+1)) && covers(inside, netip.PrefixFrom(upperHalf, bits+1))
}

func hostPrefix(address netip.Addr) netip.Prefix { return netip.PrefixFrom(address, address.BitLen()) }

// checkUnicast refuses what RFC 9132 section 4.4.1 bars from a target, and the
// IPv6 spelling of IPv4, which is in no packet.
func checkUnicast(prefix netip.Prefix) error {
	for _, barred := range [...]struct {
		prefix netip.Prefix
		what   string
	}{
		{netip.PrefixFrom(netip.AddrFrom4([4]byte{127}), 8), "loopback"},
		{netip.PrefixFrom(netip.AddrFrom4([4]byte{224}), 4), "multicast"},
		{hostPrefix(netip.AddrFrom4([4]byte{255, 255, 255, 255})), "broadcast"},
		{hostPrefix(netip.IPv6Loopback()), "loopback"},
		{netip.PrefixFrom(netip.AddrFrom16([16]byte{0xff}), 8), "multicast"},
		{netip.PrefixFrom(netip.AddrFrom16([16]byte{10: 0xff, 11: 0xff}), 96), "IPv4-mapped"},
	} {
		if prefix.Overlaps(barred.prefix) {
			return Refuse(Invalid, "%s holds %s addresses, which cannot be named", prefix, barred.what)
		}
	}
	return nil
}

// cleanPrefixes returns a copy with no host bits and no repeats, in the order given.
func cleanPrefixes(what string, prefixes []netip.Prefix) ([]netip.Prefix, error) {
	if len(prefixes) > MaxPrefixes {
		return nil, tooMany(what+" prefixes", len(prefixes), MaxPrefixes)
	}
	var clean []netip.Prefix
	for _, prefix := range prefixes {
		if !prefix.IsValid() {
			return nil, Refuse(Invalid, "a %s prefix is not valid", what)
		}
		clean = append(clean, prefix.Masked())
	}
	return distinct(clean), nil
}

func tooMany(what string, count, limit int) error {
	return Refuse(Invalid, "there are %d %s, and the limit is %d", count, what, limit)
}

// distinct returns a copy with no repeats, in the order given.
func distinct[T comparable](list []T) (kept []T) {
	seen := make(map[T]bool, len(list))
	for _, item := range list {
		if !seen[item] {
			seen[item], kept = true, append(kept, item)
		}
	}
	return kept
}

// common returns the members of a that are in b.
func common[T comparable](a, b []T) (shared []T) {
	for _, item := range a {
		if slices.Contains(b, item) {
			shared = append(shared, item)
		}
	}
	return shared
}

// sameSet compares two lists with no repeats.
func sameSet[T comparable](a, b []T) bool { return len(a) == len(b) && len(common(a, b)) == len(a) }
