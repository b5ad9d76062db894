package transport

import (
	"encoding/binary"

	"github.com/pion/dtls/v3"
	"github.com/pion/dtls/v3/pkg/protocol"
	"github.com/pion/dtls/v3/pkg/protocol/handshake"
	"github.com/pion/dtls/v3/pkg/protocol/recordlayer"
)

const (
	// maxDatagram is what the DTLS library can read.
	maxDatagram = 8192
	// handshakeMTU keeps a datagram, with all its headers, within 1,280 bytes (RFC 9132 §7.3).
	handshakeMTU = 1200
)

func certificateSuites() []dtls.CipherSuiteID {
	return []dtls.CipherSuiteID{
		dtls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, dtls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
		dtls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, dtls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
		dtls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, dtls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
		dtls.TLS_ECDHE_ECDSA_WITH_AES_128_CCM, dtls.TLS_ECDHE_ECDSA_WITH_AES_128_CCM_8,
	}
}

// keySuites puts those with forward secrecy first (RFC 9132 §7.1). The last is
// the one that every CoAP peer has (RFC 7252 §9.1.3.1).
func keySuites() []dtls.CipherSuiteID {
	return []dtls.CipherSuiteID{
		dtls.TLS_ECDHE_PSK_WITH_CHACHA20_POLY1305_SHA256, dtls.TLS_ECDHE_PSK_WITH_AES_128_CBC_SHA256,
		dtls.TLS_PSK_WITH_AES_128_GCM_SHA256, dtls.TLS_PSK_WITH_AES_128_CCM, dtls.TLS_PSK_WITH_AES_128_CCM_8,
	}
}

// sift returns a copy of the records of a datagram that a session should see.
// Anyone can forge a record in the clear, and the library ends a session over
// some of them, so one that is established sees only the encrypted ones.
func sift(datagram []byte, established bool) []byte {
	records, err := recordlayer.UnpackDatagram(datagram)
	if err != nil {
		return nil
	}
	var kept []byte
	for _, record := range records {
		if !inTheClear(record) || !established && isHandshaking(record) {
			kept = append(kept, record...)
		}
	}
	return kept
}

func inTheClear(record []byte) bool { return binary.BigEndian.Uint16(record[3:]) == 0 }

func isHandshaking(record []byte) bool {
	kind := protocol.ContentType(record[0])
	return kind == protocol.ContentTypeHandshake || kind == protocol.ContentTypeChangeCipherSpec || kind == protocol.ContentTypeAlert
}

// isLastFlight reports whether a server's datagram ends the handshake.
func isLastFlight(datagram []byte) bool {
	return protocol.ContentType(datagram[0]) == protocol.ContentTypeChangeCipherSpec
}

// random is what tells one client's handshake from its next.
type random [handshake.RandomLength]byte

// hello is the start of a ClientHello.
type hello struct {
	random random
	// first is false for one that answers a HelloVerifyRequest.
	first bool
}

func helloIn(datagram []byte) (hello, bool) {
	const body = recordlayer.FixedHeaderSize + handshake.HeaderLength
	const versionLength = 2
	var header handshake.Header
	if len(datagram) < body+versionLength+handshake.RandomLength ||
		protocol.ContentType(datagram[0]) != protocol.ContentTypeHandshake || !inTheClear(datagram) ||
		header.Unmarshal(datagram[recordlayer.FixedHeaderSize:]) != nil ||
		header.Type != handshake.TypeClientHello || header.FragmentOffset != 0 {
		return hello{}, false
	}
	return hello{random(datagram[body+versionLength:]), header.MessageSequence == 0}, true
}
