// Package transport makes the secure sessions that DOTS runs on (RFC 9132 §7):
// DTLS 1.2 over UDP and TLS over TCP, with certificates at both ends or, over
// DTLS, a pre-shared key. It says who the peer is. What the peer may do, and
// when a quiet session ends, is for others to decide.
package transport

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"net"

	"github.com/pion/dtls/v3"
)

// alpn names CoAP over TLS (RFC 8323 §8.2).
const alpn = "coap"

// Peer is who a handshake proved the other end to be. It has a Certificate or a
// PSKIdentity, never both.
type Peer struct {
	Certificate *x509.Certificate
	CommonName  string
	PSKIdentity string
	// CUID is the one that RFC 9132 §4.4.1.1 recommends. A client may use another.
	CUID string
}

// PeerOf returns the peer that a certificate stands for.
func PeerOf(certificate *x509.Certificate) Peer {
	return Peer{Certificate: certificate, CommonName: certificate.Subject.CommonName, CUID: cuid(certificate.RawSubjectPublicKeyInfo)}
}

func peerWithKey(identity string) Peer {
	return Peer{PSKIdentity: identity, CUID: cuid([]byte(identity))}
}

func cuid(identity []byte) string {
	sum := sha256.Sum256(identity)
	return base64.RawURLEncoding.EncodeToString(sum[:16])
}

// Conn is a session whose handshake is complete.
type Conn struct {
	// Conn is a *dtls.Conn or a *tls.Conn. Closing it is closing the session.
	net.Conn
	Peer Peer

	check func() error
}

// Datagram reports whether the session is DTLS, where each Read and Write is one
// message, which may be lost.
func (c *Conn) Datagram() bool {
	_, ok := c.Conn.(*dtls.Conn)
	return ok
}

// Check says why the peer would be refused if it came now: its certificate has
// expired or been revoked, or its key has changed. It is cheap enough for each request.
func (c *Conn) Check() error {
	if c.check == nil {
		return nil
	}
	return c.check()
}
