package discover

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/dhcpv6"

	"github.com/mudroom/mudroom/internal/inert"
)

const broadcastMAC = "ff:ff:ff:ff:ff:ff"

func v4With(code uint8, value string) []byte {
	message := must(dhcpv4.NewDiscovery(hardware(lampMAC), dhcpv4.WithGeneric(dhcpv4.GenericOptionCode(code), []byte(value))))
	return udpFrame(lampMAC, broadcastMAC, "0.0.0.0:68", "255.255.255.255:67", message.ToBytes())
}

func v6With(mac string, option dhcpv6.Option) []byte {
	message := v6Message(request6, mac, "", "")
	message.AddOption(option)
	return onLink(mac, message)
}

func arpFrame(operation uint16, mac, addr string) []byte {
	return serialize(&layers.Ethernet{SrcMAC: hardware(mac), DstMAC: hardware(broadcastMAC), EthernetType: layers.EthernetTypeARP}, &layers.ARP{
		AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: operation, SourceHwAddress: hardware(mac),
		SourceProtAddress: netip.MustParseAddr(addr).AsSlice(), DstHwAddress: make([]byte, 6), DstProtAddress: make([]byte, 4),
	})
}

func icmpv6Frame(kind uint8, mac, from, target string) []byte {
	return serialize(&layers.Ethernet{SrcMAC: hardware(mac), DstMAC: hardware("33:33:00:00:00:01"), EthernetType: layers.EthernetTypeIPv6},
		&layers.IPv6{Version: 6, NextHeader: layers.IPProtocolICMPv6, SrcIP: netip.MustParseAddr(from).AsSlice(), DstIP: netip.IPv6LinkLocalAllNodes().AsSlice()},
		gopacket.Payload(append([]byte{kind, 7: 0}, netip.MustParseAddr(target).AsSlice()...)))
}

func surveyAll(file []byte) ([]Sighting, error) {
	return (&Survey{All: true}).Read(bytes.NewReader(file), func(string) {})
}

func TestAllThings(t *testing.T) {
	const a, b = "10.20.5.1", "10.20.5.2"
	asks := func(mac, addr string) []byte { return arpFrame(layers.ARPRequest, mac, addr) }
	named := slices.Concat(lldpFrame(lampMAC, "")[:14], []byte("\x0a\x04hall"))
	for name, c := range map[string]struct {
		frames [][]byte
		want   string
	}{
		"DHCP":                 {[][]byte{v4With(12, "lamp\x00"), v4With(60, "udhcp 1.3"), v4(ack, lampMAC, a, "")}, `0a [10.20.5.1] dhcp lamp ["udhcp 1.3"]`},
		"an encoded FQDN":      {[][]byte{v4With(81, "\x05\x00\x00\x04lamp\x03lab\x00")}, `0a [] dhcp lamp.lab []`},
		"an FQDN as text":      {[][]byte{v4With(81, "\x01\x00\x00lamp")}, `0a [] dhcp lamp []`},
		"an FQDN cut short":    {[][]byte{v4With(81, "\x05\x00\x00\x09lamp")}, `0a [] dhcp  []`},
		"foreign text":         {[][]byte{v4With(12, "a\x1b[2J\n"), v4With(60, "b | c")}, `0a [] dhcp a\x1b[2J\n ["b \\x7c c"]`},
		"LLDP":                 {[][]byte{named}, `0a [] lldp hall []`},
		"a bad URL":            {[][]byte{v4(request, lampMAC, a, "http://a.example/"), v4(request, lampMAC, a, "")}, `0a [] dhcp  [] bad`},
		"a bad URL and a good": {[][]byte{lldpFrame(lampMAC, "http://a.example/"), v6(request6, lampMAC, "", lampURL), asks(lampMAC, a)}, `0a [] dhcpv6  []`},
		"an offer alone":       {[][]byte{v4(offer, lampMAC, a, "")}, ""},
		"ARP":                  {[][]byte{asks(lampMAC, "0.0.0.0"), asks(lampMAC, a)}, `0a [10.20.5.1] arp  []`},
		"proxy ARP":            {[][]byte{arpFrame(layers.ARPReply, lampMAC, a)}, `0a [] arp  []`},
		"one address twice":    {[][]byte{asks(lampMAC, a), asks(cameraMAC, a), asks(lampMAC, a)}, `0a [] arp  []; 0b [] arp  []`},
		"another's lease":      {[][]byte{v4(ack, cameraMAC, a, ""), asks(lampMAC, a)}, `0a [] arp  []; 0b [10.20.5.1] dhcp  []`},
		"a lease beats ARP":    {[][]byte{asks(lampMAC, b), v4(ack, lampMAC, a, "")}, `0a [10.20.5.1] dhcp  []`},
		"released":             {[][]byte{v4(ack, lampMAC, a, ""), asks(lampMAC, a), v4(release, lampMAC, a, "")}, `0a [] dhcp  []`},
		"a ping":               {[][]byte{icmpv6Frame(128, lampMAC, "2001:db8::a", "::")}, ""},
		"neighbour discovery": {[][]byte{
			icmpv6Frame(135, lampMAC, "::", "2001:db8::a"), icmpv6Frame(135, lampMAC, "2001:db8::b", "2001:db8::1"),
			icmpv6Frame(135, lampMAC, "fe80::a", "fe80::1"), icmpv6Frame(136, cameraMAC, "fe80::b", "2001:db8::1"),
		}, `0a [2001:db8::a 2001:db8::b] nd  []; 0b [] nd  []`},
		"both DHCPs": {[][]byte{
			v6With(lampMAC, &dhcpv6.OptVendorClass{EnterpriseNumber: 32473, Data: [][]byte{[]byte("x"), []byte("y")}}),
			v6With(lampMAC, &dhcpv6.OptionGeneric{OptionCode: dhcpv6.OptionFQDN, OptionData: []byte("\x01\x03six")}),
			v4With(60, "w"), v4With(60, "x"),
		}, `0a [] dhcp six ["x" "y" "w"]`},
	} {
		var rows []string
		for _, s := range must(surveyAll(pcapOf(c.frames...))) {
			row := fmt.Sprintf("%02x %v %s %s %q", s.MAC[5], s.Addresses, s.Source, s.HostName, s.VendorClasses)
			if s.BadURL {
				row += " bad"
			}
			rows = append(rows, row)
		}
		if got := strings.Join(rows, "; "); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func FuzzAllThings(f *testing.F) {
	f.Add(pcapOf(v4With(81, "\x05\x00\x00\x04lamp"), v4With(60, "a | b"), arpFrame(layers.ARPRequest, lampMAC, "10.20.5.1"), lldpFrame(cameraMAC, cameraURL)))
	f.Add(pcapOf(v6With(lampMAC, &dhcpv6.OptVendorClass{Data: [][]byte{[]byte("x")}}), icmpv6Frame(135, cameraMAC, "::", "2001:db8::a"), v6(reply6, lampMAC, "2001:db8::a", "")))
	f.Fuzz(func(t *testing.T, file []byte) {
		all, _ := surveyAll(file)
		holders := map[netip.Addr]bool{}
		for _, s := range all {
			classes := strings.Join(s.VendorClasses, ClassSeparator)
			if text := s.HostName + classes; text != inert.Line(text) || classes != "" && !slices.Equal(strings.Split(classes, ClassSeparator), s.VendorClasses) {
				t.Errorf("unsafe text in %q", text)
			}
			for _, addr := range s.Addresses {
				if holders[addr] {
					t.Errorf("two things have %s", addr)
				}
				holders[addr] = true
			}
		}
		plain, _ := new(Survey).Read(bytes.NewReader(file), func(string) {})
		if got, want := describe(slices.DeleteFunc(all, func(s Sighting) bool { return s.URL.IsZero() })), describe(plain); !slices.Equal(got, want) {
			t.Errorf("the things with URLs are %q, and otherwise %q", got, want)
		}
	})
}
