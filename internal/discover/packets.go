package discover

import (
	"errors"
	"io"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/dhcpv6"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/capture"
	"github.com/mudroom/mudroom/mudurl"
)

const maxDUID = 130 // RFC 8415 §11.1

var (
	errSnapped    = errors.New("DHCP or LLDP packets are cut short, so URLs and leases may be missing: capture whole packets (tcpdump -s 0)")
	errFragmented = errors.New("DHCP packets are fragmented, and fragments are not read: URLs and leases may be missing")
)

func (r *reading) capture(in io.Reader) error {
	file, err := capture.NewReader(in, r.warn)
	if err != nil {
		return err
	}
	for frame := range file.Frames() {
		switch {
		case frame.Ethertype == capture.EthertypeLLDP:
			r.lldp(frame)
		case frame.Protocol != capture.ProtocolUDP:
			if r.survey.All && frame.Protocol != capture.ProtocolTCP {
				r.neighbour(frame)
			}
		case frame.Src.Is4() && r.isWholeDHCP(frame, dhcpv4.ServerPort, dhcpv4.ClientPort):
			r.dhcpv4(frame)
		case frame.Src.Is6() && r.isWholeDHCP(frame, dhcpv6.DefaultServerPort, dhcpv6.DefaultClientPort):
			r.dhcpv6(frame)
		}
	}
	return file.Err()
}

// isWholeDHCP refuses part of a message, since part of a split URL would still
// look like a URL.
func (r *reading) isWholeDHCP(frame *capture.Frame, serverPort, clientPort uint16) bool {
	switch {
	// A relay may use a port of its own (RFC 8357), but a server never does.
	case frame.DstPort != serverPort && frame.DstPort != clientPort && frame.SrcPort != serverPort:
	case frame.Fragment != capture.Whole:
		r.complain(frame, acl.MAC{}, errFragmented)
	case frame.Truncated:
		r.complain(frame, acl.MAC{}, errSnapped)
	default:
		return true
	}
	return false
}

func (r *reading) complain(frame *capture.Frame, mac acl.MAC, err error) {
	if err == nil || r.warnings > maxWarnings {
		return
	}
	if key := (fault{mac, err.Error()}); !r.faults[key] {
		r.faults[key] = true
		r.warnf("packet %d%s: %v", frame.Number, ofMAC(mac), err)
	}
}

func (r *reading) lldp(frame *capture.Frame) {
	said, err := mudurl.FromLLDP(frame.Payload)
	if frame.SrcMAC.IsUnicast() {
		said.MAC = frame.SrcMAC
	}
	switch {
	case !said.URL.IsZero():
		r.claim(r.survey.thing(identity{mac: said.MAC, url: urlIfNoMAC(said)}), sourceLLDP, said)
	case frame.Truncated:
		r.complain(frame, acl.MAC{}, errSnapped)
	default:
		r.complain(frame, said.MAC, err)
	}
	r.see(r.silent(said.MAC), sourceLLDP, Traits{HostName: said.HostName, BadURL: err != nil && !frame.Truncated})
}

func (r *reading) dhcpv4(frame *capture.Frame) {
	message, err := mudurl.FromDHCPv4(frame.Payload)
	r.complain(frame, message.MAC, err)
	if r.survey.All && (message.FromClient || message.Leased.IsValid()) {
		r.see(r.silent(message.MAC), sourceDHCP, Traits{HostName: message.HostName, VendorClasses: []string{message.VendorClass}, BadURL: err != nil})
	}
	if message.URL.IsZero() && !message.Leased.IsValid() && !message.Ended.IsValid() && !message.Refused {
		return
	}
	t := r.survey.thing(identity{mac: message.MAC, url: urlIfNoMAC(message.Announcement)})
	if t == nil {
		r.survey.end(message.Leased)
		return
	}
	r.claim(t, sourceDHCP, message.Announcement)
	r.survey.release(t, message.Ended)
	// A client has one IPv4 lease, and DHCPv6 leases are kept under its DUID.
	if (message.Refused || message.Leased.IsValid()) && len(t.addresses) > 0 {
		r.survey.end(t.addresses[0])
	}
	if message.Leased.IsValid() {
		r.survey.lease(t, message.Leased)
	}
}

func (r *reading) dhcpv6(frame *capture.Frame) {
	message, err := mudurl.FromDHCPv6(frame.Payload)
	client, sure := message.Peer, message.MAC != acl.MAC{} && !message.MACIsGuess
	if !client.IsValid() {
		mac := frame.DstMAC
		if client = frame.Dst; frame.DstPort == dhcpv6.DefaultServerPort {
			client, mac = frame.Src, frame.SrcMAC
		}
		// A packet from or to a link-local address crosses no router. Between
		// relay and server, both ports are the same.
		if mac.IsUnicast() && client.IsLinkLocalUnicast() && frame.SrcPort != frame.DstPort {
			message.MAC, sure = mac, true
		}
	}
	r.complain(frame, message.MAC, err)
	if !message.FromClient && len(message.Leased)+len(message.Ended) == 0 {
		return
	}
	t := r.survey.thing(identity{duid: message.DUID[:min(len(message.DUID), maxDUID)], client: client})
	if t == nil {
		for _, addr := range message.Leased {
			r.survey.end(addr)
		}
		return
	}
	if !t.macIsSure && (sure || t.mac == acl.MAC{}) {
		t.mac, t.macIsSure = message.MAC, sure
	}
	r.claim(t, sourceDHCPv6, message.Announcement)
	r.see(t, sourceDHCPv6, Traits{HostName: message.HostName, VendorClasses: message.VendorClasses, BadURL: message.FromClient && err != nil})
	for _, addr := range message.Ended {
		r.survey.release(t, addr)
	}
	for _, addr := range message.Leased {
		r.survey.lease(t, addr)
	}
}
