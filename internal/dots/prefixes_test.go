package dots

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/mudroom/mudroom/internal/dots/filter"
)

func TestPrefixArithmeticAgreesWithEachAddress(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	address := func(i int) netip.Addr {
		if i < 32 {
			return netip.AddrFrom4([4]byte{192, 0, 2, byte(i)})
		}
		return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 15: byte(i)})
	}
	some := func(most int) (prefixes []netip.Prefix) {
		for range 1 + random.IntN(most) {
			a := address(random.IntN(64))
			prefixes = append(prefixes, netip.PrefixFrom(a, a.BitLen()-random.IntN(5)).Masked())
		}
		return prefixes
	}
	in := func(prefixes []netip.Prefix, a netip.Addr) bool {
		return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(a) })
	}
	for range 2000 {
		a, b := some(16), some(6)
		shared, covered := intersect(filter.Outermost(a), filter.Outermost(b)), true
		for i := range 64 {
			if in(shared, address(i)) != (in(a, address(i)) && in(b, address(i))) {
				t.Fatalf("%v and %v share %v, which is wrong at %v", a, b, shared, address(i))
			}
			covered = covered && (!b[0].Contains(address(i)) || in(a, address(i)))
		}
		if covers(a, b[0]) != covered {
			t.Fatalf("that %v cover %v is %v", a, b[0], covered)
		}
	}
}
