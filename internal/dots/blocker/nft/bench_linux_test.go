package nft

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// scattered returns sorted requests for single hosts all over 10.20.0.0/16.
func scattered(count int) (orders []blocker.Order) {
	for i := range count {
		host := uint16(i+1) * 40503
		target := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 20, byte(host >> 8), byte(host)}), 32)
		orders = append(orders, request(fmt.Sprintf("%05d", i), filter.Match{Destinations: []netip.Prefix{target}}))
	}
	return orders
}

func BenchmarkBlocker(b *testing.B) {
	r, orders := newRig(b), scattered(1001)
	r.apply(orders...)
	b.Run("change", func(b *testing.B) {
		for i := 0; b.Loop(); i++ {
			r.check(r.Apply(b.Context(), orders[:1000+i%2]))
		}
	})
	b.Run("reading", func(b *testing.B) {
		for b.Loop() {
			r.inspect()
		}
	})
}

// BenchmarkForwarding takes the processor time of a packet that no order matches.
// The kernel forwards it in the sender's thread.
func BenchmarkForwarding(b *testing.B) {
	const packets = 5000
	r, counts := newRouter(b), []int{0, 1, 1000}
	f := r.flow(r.socket(r.outside, "198.51.100.2:1000"), r.socket(r.inside, "10.20.0.2:53"))
	f.passes()
	spent := func() time.Duration {
		var now unix.Timespec
		r.check(unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &now))
		return time.Duration(now.Nano())
	}
	times := map[int][]time.Duration{}
	for b.Loop() {
		for _, count := range counts {
			r.apply(scattered(count)...)
			start := spent()
			f.send(packets)
			times[count] = append(times[count], (spent()-start)/packets)
		}
	}
	b.ReportMetric(0, "ns/op")
	for count, each := range times {
		slices.Sort(each)
		b.ReportMetric(float64(each[len(each)/2]), fmt.Sprintf("ns/packet-with-%d", count))
	}
}
