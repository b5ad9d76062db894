package discover

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"

	"github.com/mudroom/mudroom/acl"
)

const (
	lampURL   = "https://lights.example/lamp.json"
	lamp2URL  = "https://lights.example/lamp2.json"
	cameraURL = "https://cameras.example/cam.json"

	lampMAC   = "02:00:5e:10:00:0a"
	cameraMAC = "02:00:5e:10:00:0b"
	serverMAC = "02:00:5e:00:00:01"
	serverIP  = "10.20.0.1"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func hardware(mac string) net.HardwareAddr { return must(net.ParseMAC(mac)) }

func serialize(all ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	return must(buffer, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, all...)).Bytes()
}

func udpFrame(fromMAC, toMAC, from, to string, payload []byte) []byte {
	src, dst := netip.MustParseAddrPort(from), netip.MustParseAddrPort(to)
	ethernet := &layers.Ethernet{SrcMAC: hardware(fromMAC), DstMAC: hardware(toMAC), EthernetType: layers.EthernetTypeIPv4}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: src.Addr().AsSlice(), DstIP: dst.Addr().AsSlice()}
	if src.Addr().Is6() {
		ethernet.EthernetType = layers.EthernetTypeIPv6
		ip = &layers.IPv6{Version: 6, HopLimit: 1, NextHeader: layers.IPProtocolUDP, SrcIP: src.Addr().AsSlice(), DstIP: dst.Addr().AsSlice()}
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(src.Port()), DstPort: layers.UDPPort(dst.Port())}
	return serialize(ethernet, ip, must(udp, udp.SetNetworkLayerForChecksum(ip)), gopacket.Payload(payload))
}

// v4 builds a DHCPv4 frame, with addr where that kind of message has it.
func v4(kind dhcpv4.MessageType, mac, addr, url string) []byte {
	message := must(dhcpv4.New(dhcpv4.WithMessageType(kind), dhcpv4.WithHwAddr(hardware(mac)),
		dhcpv4.WithTransactionID(dhcpv4.TransactionID(hardware(mac)[2:]))))
	if url != "" {
		message.UpdateOption(dhcpv4.OptGeneric(dhcpv4.GenericOptionCode(161), []byte(url)))
	}
	if kind != dhcpv4.MessageTypeDiscover {
		message.UpdateOption(dhcpv4.OptServerIdentifier(net.ParseIP(serverIP)))
	}
	switch kind {
	case dhcpv4.MessageTypeOffer, dhcpv4.MessageTypeAck, dhcpv4.MessageTypeNak:
		message.OpCode, message.YourIPAddr = dhcpv4.OpcodeBootReply, net.ParseIP(addr)
		message.UpdateOption(dhcpv4.OptIPAddressLeaseTime(24 * time.Hour))
		return udpFrame(serverMAC, mac, serverIP+":67", addr+":68", message.ToBytes())
	case dhcpv4.MessageTypeRelease:
		message.ClientIPAddr = net.ParseIP(addr)
	case dhcpv4.MessageTypeRequest, dhcpv4.MessageTypeDecline:
		message.UpdateOption(dhcpv4.OptRequestedIPAddress(net.ParseIP(addr)))
	}
	return udpFrame(mac, "ff:ff:ff:ff:ff:ff", "0.0.0.0:68", "255.255.255.255:67", message.ToBytes())
}

func linkLocal(mac string) string {
	b := hardware(mac)
	return netip.AddrFrom16([16]byte{0: 0xfe, 0x80, 8: b[0] ^ 2, b[1], b[2], 0xff, 0xfe, b[3], b[4], b[5]}).String()
}

func v6Message(kind dhcpv6.MessageType, duidMAC, addr, url string) *dhcpv6.Message {
	message := &dhcpv6.Message{MessageType: kind, TransactionID: dhcpv6.TransactionID{1, 2, 3}}
	message.AddOption(dhcpv6.OptClientID(&dhcpv6.DUIDLL{HWType: iana.HWTypeEthernet, LinkLayerAddr: hardware(duidMAC)}))
	if kind != dhcpv6.MessageTypeSolicit {
		message.AddOption(dhcpv6.OptServerID(&dhcpv6.DUIDLL{HWType: iana.HWTypeEthernet, LinkLayerAddr: hardware(serverMAC)}))
	}
	association := &dhcpv6.OptIANA{IaId: [4]byte{3: 1}}
	if addr != "" {
		association.Options.Add(&dhcpv6.OptIAAddress{IPv6Addr: net.ParseIP(addr), PreferredLifetime: 12 * time.Hour, ValidLifetime: 24 * time.Hour})
	}
	message.AddOption(association)
	if url != "" {
		message.AddOption(&dhcpv6.OptionGeneric{OptionCode: dhcpv6.OptionMUDUrlV6, OptionData: []byte(url)})
	}
	return message
}

// onLink frames a message between the thing with that MAC and the server.
func onLink(mac string, message *dhcpv6.Message) []byte {
	client, server := "["+linkLocal(mac)+"]:546", "["+linkLocal(serverMAC)+"]:547"
	if message.MessageType == dhcpv6.MessageTypeAdvertise || message.MessageType == dhcpv6.MessageTypeReply {
		return udpFrame(serverMAC, mac, server, client, message.ToBytes())
	}
	return udpFrame(mac, "33:33:00:01:00:02", client, "[ff02::1:2]:547", message.ToBytes())
}

func v6(kind dhcpv6.MessageType, mac, addr, url string) []byte {
	return onLink(mac, v6Message(kind, mac, addr, url))
}

func lldpFrame(mac, url string) []byte {
	tlvs := append([]byte{0xfe, byte(4 + len(url)), 0, 0, 0x5e, 1}, url...)
	return serialize(&layers.Ethernet{SrcMAC: hardware(mac), DstMAC: hardware("01:80:c2:00:00:0e"), EthernetType: layers.EthernetTypeLinkLayerDiscovery},
		gopacket.Payload(tlvs))
}

func pcapOf(frames ...[]byte) []byte {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	must(0, w.WriteFileHeader(262144, layers.LinkTypeEthernet))
	for i, frame := range frames {
		at := time.Date(2026, 1, 5, 9, 0, 0, 0, time.UTC).Add(time.Duration(i) * 20 * time.Millisecond)
		must(0, w.WritePacket(gopacket.CaptureInfo{Timestamp: at, CaptureLength: len(frame), Length: len(frame)}, frame))
	}
	return file.Bytes()
}

// describe gives a sighting as "MAC URL [addresses] source", with - for no MAC.
func describe(sightings []Sighting) []string {
	var rows []string
	for _, s := range sightings {
		mac := s.MAC.String()
		if s.MAC == (acl.MAC{}) {
			mac = "-"
		}
		rows = append(rows, fmt.Sprintf("%s %s %v %s", mac, s.URL, s.Addresses, s.Source))
	}
	return rows
}

// expect reads file, and wants those rows, and warnings that hold those texts.
func expect(t *testing.T, file []byte, rows []string, warnings ...string) []Sighting {
	t.Helper()
	if !Recognizes(file) {
		t.Error("the file is not recognised")
	}
	var warned []string
	sightings, err := new(Survey).Read(bytes.NewReader(file), func(message string) { warned = append(warned, message) })
	if err != nil {
		t.Fatal(err)
	}
	if got, want := strings.Join(describe(sightings), "\n"), strings.Join(rows, "\n"); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if len(warned) != len(warnings) {
		t.Fatalf("warnings are %q, want %q", warned, warnings)
	}
	for i, want := range warnings {
		if !strings.Contains(warned[i], want) {
			t.Errorf("warning %q lacks %q", warned[i], want)
		}
	}
	return sightings
}

func expectError(t *testing.T, file []byte, want string) {
	t.Helper()
	if _, err := new(Survey).Read(bytes.NewReader(file), func(string) {}); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("the error is %v, want one with %q", err, want)
	}
}
