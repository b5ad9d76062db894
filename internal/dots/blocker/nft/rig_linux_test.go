package nft

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/mdlayher/packet"
	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/blocker/blockertest"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/lab"
)

// rig is a box with a Blocker.
type rig struct {
	testing.TB
	*Blocker
	lab *lab.Lab
	box *lab.Host
}

func newRig(tb testing.TB) *rig {
	r := &rig{TB: tb, lab: lab.New(tb)}
	r.box = r.lab.Host("box")
	r.restart()
	return r
}

func (r *rig) restart() blocker.Blocker {
	var made *Blocker
	r.check(r.box.Do(func() error { made = New(); return nil }))
	r.Cleanup(func() { r.check(made.Close()) })
	r.Blocker = made
	return made
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) apply(orders ...blocker.Order) {
	r.Helper()
	for _, order := range orders {
		r.check(r.Check(order))
	}
	r.check(r.Apply(r.Context(), slices.SortedFunc(slices.Values(orders), blocker.Compare)))
}

func (r *rig) inspect() blocker.Reading {
	r.Helper()
	reading, err := r.Inspect(r.Context())
	r.check(err)
	return reading
}

func (r *rig) nft(script string) string {
	r.Helper()
	return r.box.Run("nft -f " + r.lab.Write("script.nft", script+"\n"))
}

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func request(id string, match filter.Match) blocker.Order {
	return blocker.Order{ID: id, Client: "soc", Kind: blocker.Request, Rules: []filter.Rule{{Match: match, Action: filter.Drop}}}
}

func acl(id string, rules ...filter.Rule) blocker.Order {
	return blocker.Order{ID: id, Client: "soc", Kind: blocker.ACL, Rules: rules}
}

// A wire carries made-up frames to the box, each with a sender's MAC of its own. A
// table notes them just before and just after the blocker's, and ends them there:
// conntrack would hold back a lone fragment, and nothing is to be forwarded.
type wire struct {
	*rig
	conn *packet.Conn
	sent uint32
}

func (r *rig) newWire() *wire {
	w, far := &wire{rig: r}, r.lab.Host("far")
	far.Sysctl("ipv6/conf/default/disable_ipv6", "1")
	far.Link("wire", r.box, "wire", "02:b0:00:00:00:01")
	r.check(far.Do(func() error {
		link, err := net.InterfaceByName("wire")
		if err == nil {
			w.conn, err = packet.Listen(link, packet.Raw, 0, nil)
		}
		return err
	}))
	r.Cleanup(func() { w.conn.Close() })
	r.nft(`table inet witness {
		set arrived { type ether_addr; flags dynamic; size 65535; }
		set passed { type ether_addr; flags dynamic; size 65535; }
		chain before { type filter hook prerouting priority -451; add @arrived { ether saddr }; }
		chain after { type filter hook prerouting priority -449; add @passed { ether saddr } drop; }
	}`)
	return w
}

func (w *wire) verdicts(packets []filter.Packet) (verdicts []blockertest.Verdict) {
	var macs []net.HardwareAddr
	for _, p := range packets {
		w.sent++
		macs = append(macs, binary.BigEndian.AppendUint32([]byte{2, 0x77}, w.sent))
		_, err := w.conn.WriteTo(slices.Concat([]byte{2, 0xb0, 0, 0, 0, 1}, macs[len(macs)-1], encode(p)), &packet.Addr{HardwareAddr: make([]byte, 6)})
		w.check(err)
	}
	w.lab.Await("the frames to arrive", func() bool {
		return strings.Count(w.nft("list set inet witness arrived"), "02:77:") >= len(packets)
	})
	passed := w.nft("list set inet witness passed")
	w.nft("flush set inet witness arrived; flush set inet witness passed")
	for _, mac := range macs {
		if strings.Contains(passed, mac.String()) {
			verdicts = append(verdicts, blockertest.Pass)
		} else {
			verdicts = append(verdicts, blockertest.Dropped)
		}
	}
	return verdicts
}

func (w *wire) compare(orders []blocker.Order, packets []filter.Packet) {
	w.Helper()
	orders = slices.SortedFunc(slices.Values(orders), blocker.Compare)
	seen := map[blockertest.Verdict]bool{}
	for i, got := range w.verdicts(packets) {
		if seen[got] = true; got != blockertest.Decide(orders, packets[i]) {
			w.Fatalf("%+v: got %s", packets[i], got)
		}
	}
	if len(seen) != 2 {
		w.Fatalf("the packets prove nothing: %v", seen)
	}
}

// encode returns the EtherType and the packet. The data of a later fragment looks
// like a transport header, and half the IPv6 packets have an extension header.
func encode(p filter.Packet) []byte {
	upper := slices.Concat(short(p.SourcePort), short(p.DestinationPort), short(p.UDPLength), make([]byte, 6), short(0x5000|p.TCPFlags))
	if p.Protocol == filter.ICMP || p.Protocol == filter.ICMPv6 {
		upper[0], upper[1] = p.ICMPType, p.ICMPCode
	}
	bit := func(set bool, value uint16) uint16 { return map[bool]uint16{true: value}[set] }
	more := p.Fragment&(filter.IsFragment|filter.LastFragment) == filter.IsFragment
	addresses := slices.Concat(p.Source.AsSlice(), p.Destination.AsSlice())
	if p.Source.Is4() {
		fragment := bit(p.Fragment&filter.DontFragment != 0, 0x4000) | bit(more, 0x2000) | bit(p.IsLaterFragment(), 0x100)
		header := slices.Concat([]byte{0x45, 0}, short(p.Length), short(1), short(fragment), []byte{9, p.Protocol, 0, 0}, addresses)
		var sum uint32
		for word := range slices.Chunk(header, 2) {
			sum += uint32(binary.BigEndian.Uint16(word))
		}
		sum = sum&0xffff + sum>>16
		binary.BigEndian.PutUint16(header[10:], ^uint16(sum+sum>>16))
		return slices.Concat(short(unix.ETH_P_IP), header, upper, make([]byte, int(p.Length)-len(header)-len(upper)))
	}
	next := p.Protocol
	if p.Fragment != 0 {
		upper = slices.Concat([]byte{next, 0}, short(bit(more, 1)|bit(p.IsLaterFragment(), 0x800)), make([]byte, 4), upper)
		next = unix.IPPROTO_FRAGMENT
	}
	if p.SourcePort%2 == 1 {
		upper, next = slices.Concat([]byte{next, 0, 1, 4, 0, 0, 0, 0}, upper), unix.IPPROTO_DSTOPTS
	}
	return slices.Concat(short(unix.ETH_P_IPV6), []byte{0x60, 0, 0, 0}, short(p.Length), []byte{next, 9}, addresses, upper, make([]byte, int(p.Length)-len(upper)))
}

func udpTo(destination netip.Addr, port uint16) filter.Packet {
	source := netip.MustParseAddr("198.51.100.1")
	if destination.Is6() {
		source = netip.MustParseAddr("2001:db8:5::1")
	}
	return filter.Packet{Source: source, Destination: destination, Protocol: filter.UDP, Length: 100, SourcePort: port, DestinationPort: port, UDPLength: port}
}

func inTable(command, rest string) string {
	return fmt.Sprintf("%s inet %s %s\n", command, Table, rest)
}
