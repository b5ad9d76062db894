package nftables

import (
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
	"github.com/mudroom/mudroom/internal/nfnetlink"
)

func TestViolationsNameThingAndFlow(t *testing.T) {
	forEachFamily(t, func(r *rig, c cast) {
		c.lamp.port = 50000
		ping := probe{from: c.lamp.onPort(0), to: c.cloud.onPort(0), protocol: uint8(familyOf(c.lamp.addr).ICMP()), icmpType: 200, icmpCode: 3}
		tagged := udp(c.lamp, c.stranger)
		tagged.tags = []uint16{unix.ETH_P_8021Q, 5}
		for _, monitor := range []bool{true, false} {
			r.replace(enforcers.State{Policies: policies{"lamp": {Monitor: monitor}}, Bindings: []enforcers.Binding{bind(c.lamp, "lamp")}})
			for _, p := range []probe{
				udp(c.lamp, c.cloud), udp(c.cloud, c.lamp), udp(c.stranger, c.lamp), tagged, ping,
				tcp(c.lamp, c.cloud, true, false), tcp(c.cloud, c.lamp, true, true),
				{from: c.lamp, to: c.stranger, etherType: 0x88b5}, {from: c.stranger, to: c.lamp, etherType: 0x88b5},
			} {
				r.expect(monitor, "denied", p)
				want := enforcers.Violation{Policy: "lamp", MAC: c.lamp.mac, Passed: monitor}
				if p.to == c.lamp {
					want.Direction = acl.ToThing
				}
				if _, want.Packet = p.seenBy(want.Direction); p.etherType == 0 {
					want.Address = c.lamp.addr
				}
				got := r.nextViolation()
				if want.Time = got.Time; got != want || got.Time.IsZero() {
					t.Errorf("got  %+v\nwant %+v", got, want)
				}
			}
		}
	})
}

func TestNoisyThingHidesNoOther(t *testing.T) {
	r, noisy, quiet, cloud := newRig(t), at(1, "10.0.0.1:80"), at(2, "10.0.0.2:80"), at(3, "192.0.2.1:80")
	state := enforcers.State{Policies: policies{"shut": {Monitor: true}}, Unknown: "shut", ThingNetworks: prefixes("10.1.0.0/16")}
	state.Bindings = []enforcers.Binding{bind(noisy, "shut"), bind(quiet, "shut")}
	r.replace(state)
	start := time.Now()
	for i := range 3000 {
		noisy.addr = netip.AddrFrom4([4]byte{10, 1, byte(i >> 8), byte(i)})
		r.send(udp(noisy, cloud))
		r.send(udp(at(9, "10.0.0.9:80").using(noisy), cloud))
	}
	r.expect(true, "monitored, and over the rate", udp(noisy, cloud))
	r.send(udp(quiet, cloud))
	seconds := int(time.Since(start).Seconds()) + 1
	counts := map[acl.MAC]int{}
	for counts[quiet.mac] == 0 {
		counts[r.nextViolation().MAC]++
	}
	if n := counts[noisy.mac]; n == 0 || n > senderBurst+senderRate*seconds || counts[acl.MAC{}] > strangersBurst+strangersRate*seconds {
		t.Errorf("in %d s: %v", seconds, counts)
	}
}

func logged(etherType uint16, prefix string, payload []byte) []byte {
	var m nfnetlink.Message
	m.Put(logPacketHeader, string(short(etherType))+"\x00\x00")
	m.PutName(logPrefix, prefix)
	m.Put(logPayload, string(payload))
	return m.Bytes
}

func TestPortsAreFoundPastExtensionHeaders(t *testing.T) {
	header := udp(at(1, "[fd00::1]:7"), at(2, "[fd00::2]:8")).frame(nil)[14:]
	packet := append(append(header[:40:40], unix.IPPROTO_FRAGMENT, 0, 0, 0, 0, 0, 0, 0, acl.UDP, 0, 0, 0, 0, 0, 0, 0), header[40:]...)
	packet[6] = unix.IPPROTO_HOPOPTS
	for offset, want := range []uint16{8, 0} {
		packet[50] = byte(offset)
		if v, _, _ := decodeViolation(logged(unix.ETH_P_IPV6, label{policy: "p"}.String(), packet)); v.Packet.Protocol != acl.UDP || v.Packet.PeerPort != want {
			t.Errorf("fragment %d: got %+v", offset, v.Packet)
		}
	}
}

func FuzzDecodeViolation(f *testing.F) {
	f.Add(logged(unix.ETH_P_IP, label{policy: "p"}.String(), tcp(at(1, "10.0.0.1:1"), at(2, "10.0.0.2:2"), true, false).frame(nil)[14:]))
	f.Add(logged(unix.ETH_P_IPV6, label{"p", acl.ToThing, true, true}.String(), udp(at(1, "[fd00::1]:1"), at(2, "[fd00::2]:2")).frame(nil)[14:]))
	f.Add(logged(unix.ETH_P_ARP, "somebody else's prefix", nil))
	f.Fuzz(func(t *testing.T, attrs []byte) {
		v, _, ours := decodeViolation(attrs)
		p := v.Packet
		hasPorts := p.Protocol == acl.TCP || p.Protocol == acl.UDP
		if !ours && v != (enforcers.Violation{}) || !hasPorts && p.PeerPort|p.ThingPort != 0 ||
			(p.Protocol == acl.TCP) != (p.Opener != acl.Either) || p.Peer.IsValid() && familyOf(p.Peer) != p.Family {
			t.Errorf("got %+v", v)
		}
	})
}
