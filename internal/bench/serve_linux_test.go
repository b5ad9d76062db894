package bench

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/nftables"
	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/campus"
	"github.com/mudroom/mudroom/internal/lab"
	"github.com/mudroom/mudroom/internal/testenv"
	"github.com/mudroom/mudroom/internal/testservice"
)

const (
	gatewayMAC, gatewayAddress = "02:ff:00:00:00:01", "10.0.0.1"
	servedTable, servedThings  = "mudroom-serve", "things4"
)

// gateway is the service on a gateway, with a campus behind one port of its bridge.
type gateway struct {
	campus       *campus.Campus
	host, access *lab.Host
	service      *testservice.Service
	// kernel is a netfilter socket on the gateway.
	kernel int
	// joined are the things that came by DHCP.
	joined []campus.Thing
}

func newGateway(tb testing.TB, things, models int) *gateway {
	l := lab.New(tb)
	g := &gateway{host: l.Host("gateway"), access: l.Host("access")}
	g.campus = startCampus(tb, campus.Config{Things: things, Models: models, Plain: true, StandIns: -1, Conversations: conversationsPerModel, EditionsPerBrand: 5})
	g.host.Link("p1", g.access, "eth0", "")
	g.host.IP("link add br0 address "+gatewayMAC+" up type bridge", "link set p1 master br0", "address add "+gatewayAddress+"/8 dev br0")
	check(tb, g.host.Do(func() (err error) {
		g.kernel, err = unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_NETFILTER)
		return err
	}))
	tb.Cleanup(func() { unix.Close(g.kernel) })
	site, err := g.campus.SiteFile(campus.Node{NoPush: true, Assigned: true, Offline: true, More: "watch: {interfaces: br0}\nenforcers: [{type: nftables}]\n"})
	check(tb, err)
	g.service = testservice.New(tb, l, g.host, testenv.Mudroom(tb), "--site "+site)
	g.service.Start()
	l.Await("every thing to have its model's rules", func() bool {
		time.Sleep(200 * time.Millisecond)
		return g.isInKernel(tb)
	})
	return g
}

// policyIn reads the policy's number from a thing's element.
func policyIn(value []byte) uint32 { return binary.NativeEndian.Uint32(value) }

// isInKernel reports whether the kernel has every thing, under a policy for each model.
func (g *gateway) isInKernel(tb testing.TB) bool {
	var elements []nftables.SetElement
	check(tb, g.host.Do(func() (err error) {
		table := &nftables.Table{Name: servedTable, Family: nftables.TableFamilyINet}
		elements, err = new(nftables.Conn).GetSetElements(&nftables.Set{Table: table, Name: servedThings})
		return err
	}))
	policyAt := map[netip.Addr]uint32{}
	for _, e := range elements {
		policyAt[netip.AddrFrom4([4]byte(e.Key))] = policyIn(e.Val)
	}
	policyOf, urlOf := map[string]uint32{}, map[uint32]string{}
	for _, t := range slices.Concat(g.campus.Things, g.joined) {
		policy, found := policyAt[t.Address]
		if !found || cmp.Or(policyOf[t.URL], policy) != policy || cmp.Or(urlOf[policy], t.URL) != t.URL {
			return false
		}
		policyOf[t.URL], urlOf[policy] = policy, t.URL
	}
	return len(elements) == len(g.campus.Things)+len(g.joined)
}

// policyAt asks the kernel for one address's policy, which no library here can do.
func (g *gateway) policyAt(tb testing.TB, address netip.Addr) (policy uint32, found bool) {
	attribute := func(kind uint16, value []byte) []byte {
		header := binary.NativeEndian.AppendUint16(binary.NativeEndian.AppendUint16(nil, uint16(4+len(value))), kind)
		return slices.Concat(header, value, make([]byte, -len(value)&3))
	}
	const nested = unix.NLA_F_NESTED
	key := attribute(nested|unix.NFTA_SET_ELEM_KEY, attribute(unix.NFTA_DATA_VALUE, address.AsSlice()))
	body := slices.Concat([]byte{unix.NFPROTO_INET, unix.NFNETLINK_V0, 0, 0},
		attribute(unix.NFTA_SET_ELEM_LIST_TABLE, []byte(servedTable+"\x00")), attribute(unix.NFTA_SET_ELEM_LIST_SET, []byte(servedThings+"\x00")),
		attribute(nested|unix.NFTA_SET_ELEM_LIST_ELEMENTS, attribute(nested|unix.NFTA_LIST_ELEM, key)))
	header, err := binary.Append(nil, binary.NativeEndian, unix.NlMsghdr{
		Len: uint32(unix.SizeofNlMsghdr + len(body)), Type: unix.NFNL_SUBSYS_NFTABLES<<8 | unix.NFT_MSG_GETSETELEM, Flags: unix.NLM_F_REQUEST,
	})
	check(tb, err)
	_, err = unix.Write(g.kernel, append(header, body...))
	check(tb, err)
	answer := make([]byte, 512)
	size, err := unix.Read(g.kernel, answer)
	check(tb, err)
	if binary.NativeEndian.Uint16(answer[4:]) == unix.NLMSG_ERROR {
		if err := unix.Errno(-int32(binary.NativeEndian.Uint32(answer[unix.SizeofNlMsghdr:]))); !errors.Is(err, unix.ENOENT) {
			tb.Fatal(err)
		}
		return 0, false
	}
	// The element's value ends the message.
	return policyIn(answer[size-4:]), true
}

// lease returns a function that has a new thing get a lease, and times the
// way from just before the ACK is sent until the kernel has it under its model.
func (g *gateway) lease(tb testing.TB) func() time.Duration {
	fromThing, fromServer := testservice.Sender(tb, g.access, "eth0"), testservice.Sender(tb, g.host, "br0")
	return func() time.Duration {
		n := len(g.joined)
		t := g.campus.Things[n%len(g.campus.Things)]
		want, _ := g.policyAt(tb, t.Address)
		t.Address = nthAddress("10.60.0.0", 2*n)
		request, ack := testservice.Lease{
			MAC: fmt.Sprintf("02:00:01:%02x:%02x:%02x", byte(n>>16), byte(n>>8), byte(n)), URL: t.URL, Name: fmt.Sprint("thing-", n),
			Address: t.Address.String(), ServerMAC: gatewayMAC, Server: gatewayAddress,
		}.Frames(tb)
		// The ACK follows at once, so the request's work is in the time too.
		fromThing(request)
		start := time.Now()
		fromServer(ack)
		for time.Since(start) < 30*time.Second {
			if got, found := g.policyAt(tb, t.Address); found && got == want {
				g.joined = append(g.joined, t)
				return time.Since(start)
			}
			_ = unix.Nanosleep(&unix.Timespec{Nsec: 100_000}, nil) // Go's own sleep takes a millisecond.
		}
		tb.Fatalf("lease %d never reached the kernel", n)
		return 0
	}
}

func (g *gateway) process() process { return process(g.service.Process().Pid) }

func (g *gateway) reportMemory(b *testing.B) {
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(g.process().megabytes(b, "VmRSS"), "MB")
	b.ReportMetric(g.process().megabytes(b, "VmHWM"), "peak-MB")
}

// BenchmarkServe wants -benchtime 1x or a few more. Forwarding is measured in
// enforcers/nftables.
func BenchmarkServe(b *testing.B) {
	g := newGateway(b, 50_000, 500)
	b.Run("first", func(b *testing.B) {
		b.ReportMetric(g.process().cpuSeconds(b), "cpu-s")
		g.reportMemory(b)
	})
	b.Run("lease", func(b *testing.B) {
		lease := g.lease(b)
		var times []float64
		for b.Loop() {
			for range 1000 {
				times = append(times, lease().Seconds()*1000)
				time.Sleep(10 * time.Millisecond)
			}
		}
		slices.Sort(times)
		b.ReportMetric(median(times), "p50-ms")
		b.ReportMetric(times[len(times)*99/100], "p99-ms")
		g.reportMemory(b)
	})
	for _, name := range []string{"reboot", "restart"} {
		b.Run(name, func(b *testing.B) {
			var wall, cpu []float64
			for b.Loop() {
				if g.service.Stop(); name == "reboot" {
					g.host.Run("nft flush ruleset")
				}
				start := time.Now()
				g.service.Start()
				wall, cpu = append(wall, time.Since(start).Seconds()), append(cpu, g.process().cpuSeconds(b))
				if !g.isInKernel(b) {
					b.Fatal("the service is ready, and the kernel lacks things")
				}
			}
			b.ReportMetric(median(wall), "ready-s")
			b.ReportMetric(median(cpu), "cpu-s")
			g.reportMemory(b)
		})
	}
	b.Run("idle", func(b *testing.B) {
		time.Sleep(5 * time.Second) // The look at every file that follows a start is not idleness.
		start, before := time.Now(), g.process().cpuSeconds(b)
		for b.Loop() {
			time.Sleep(30 * time.Second)
		}
		b.ReportMetric(100*(g.process().cpuSeconds(b)-before)/time.Since(start).Seconds(), "cpu-%")
		g.reportMemory(b)
	})
}

// TestServeBenchmarkWorks keeps the benchmark's harness alive between its runs.
func TestServeBenchmarkWorks(t *testing.T) {
	g := newGateway(t, 100, 11)
	g.lease(t)()
	g.service.Stop()
	g.host.Run("nft flush ruleset")
	g.service.Start()
	if !g.isInKernel(t) {
		t.Error("the service is ready, and the kernel lacks things")
	}
}
