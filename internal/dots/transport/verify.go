package transport

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"sync"
	"time"
)

// maxChain is the most certificates that a peer may send.
const maxChain = 10

// ServerTLS returns the configuration of a server that admits only clients with
// a certificate from the CAs.
func (c *Credentials) ServerTLS() *tls.Config { return c.serverTLS(nil) }

func (c *Credentials) serverTLS(protocols []string) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
			m := c.current()
			return &tls.Config{
				MinVersion: tls.VersionTLS12, NextProtos: protocols, Time: c.now,
				Certificates: []tls.Certificate{*m.pair},
				ClientAuth:   tls.RequireAndVerifyClientCert, ClientCAs: m.clientRoots(),
				// This also runs when a session is resumed.
				VerifyConnection: func(s tls.ConnectionState) error { return c.CheckClient(s.PeerCertificates) },
			}, nil
		},
	}
}

// clientRoots is never nil, which would mean the system's roots.
func (m material) clientRoots() *x509.CertPool {
	if m.roots == nil {
		return x509.NewCertPool()
	}
	return m.roots
}

// CheckClient says why a client that sent these certificates would now be refused.
func (c *Credentials) CheckClient(sent []*x509.Certificate) error {
	return (&claim{credentials: c, sent: sent}).check()
}

// claim is the certificates that a peer sent, and the last verdict in their favour.
type claim struct {
	credentials *Credentials
	// serverName is what a server must be called. It is empty for a client.
	serverName string

	mu      sync.Mutex
	sent    []*x509.Certificate
	edition int
	until   time.Time
}

// receive takes the certificates of a handshake, and checks them.
func (c *claim) receive(raw [][]byte, _ [][]*x509.Certificate) error {
	var sent []*x509.Certificate
	for _, der := range raw[:min(len(raw), maxChain+1)] {
		certificate, err := x509.ParseCertificate(der)
		if err != nil {
			return err
		}
		sent = append(sent, certificate)
	}
	c.mu.Lock()
	c.sent, c.until = sent, time.Time{}
	c.mu.Unlock()
	return c.check()
}

func (c *claim) check() error {
	m, now := c.credentials.current(), c.credentials.now()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.edition == m.edition && now.Before(c.until) {
		return nil
	}
	switch {
	case len(c.sent) == 0:
		return errors.New("the peer sent no certificate")
	case len(c.sent) > maxChain:
		return fmt.Errorf("the peer sent more than %d certificates", maxChain)
	}
	options := x509.VerifyOptions{Roots: m.roots, Intermediates: x509.NewCertPool(), CurrentTime: now, DNSName: c.serverName}
	if c.serverName == "" {
		options.Roots, options.KeyUsages = m.clientRoots(), []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}
	}
	for _, certificate := range c.sent[1:] {
		options.Intermediates.AddCert(certificate)
	}
	chains, err := c.sent[0].Verify(options)
	if err != nil {
		return fmt.Errorf("the certificate of %.100q is refused: %w", c.sent[0].Subject.CommonName, err)
	}
	until := c.sent[0].NotAfter
	for _, chain := range chains {
		for _, certificate := range chain {
			if m.revokes(certificate) {
				return fmt.Errorf("the certificate of %.100q is revoked", certificate.Subject.CommonName)
			}
			if certificate.NotAfter.Before(until) {
				until = certificate.NotAfter
			}
		}
	}
	c.edition, c.until = m.edition, until
	return nil
}

func (m material) revokes(certificate *x509.Certificate) bool {
	name := issued{certificate.Issuer.String(), certificate.SerialNumber.String()}
	for _, list := range m.revoked {
		if list[name] {
			return true
		}
	}
	return false
}

// admit completes a session whose peer made this claim.
func (c *claim) admit(conn *Conn) error {
	if err := c.check(); err != nil {
		return err
	}
	conn.Peer, conn.check = PeerOf(c.sent[0]), c.check
	return nil
}
