// Package testpki makes CAs, signers and revocation lists for tests, benchmarks
// and the simulated campus. By default keys are ECDSA P-256 and certificates are
// valid from 2000 to 2100.
package testpki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"math/big"
	"net"
	"time"

	"github.com/mudroom/mudroom/internal/cms"
)

// TB is the part of testing.TB that takes a failure. Fatal must not return.
type TB interface {
	Helper()
	Fatal(args ...any)
}

// Identity is a certificate with its key.
type Identity struct {
	Cert *x509.Certificate
	Key  crypto.Signer
	// Chain holds the intermediate CAs above Cert, nearest first.
	Chain []*x509.Certificate

	tb   TB
	root bool
}

// Option changes a certificate before it is issued.
type Option func(*Identity)

// Valid sets the time in which a certificate is valid.
func Valid(from, to time.Time) Option {
	return func(id *Identity) { id.Cert.NotBefore, id.Cert.NotAfter = from, to }
}

// Usage sets the key usage; 0 leaves the extension out.
func Usage(usage x509.KeyUsage) Option { return func(id *Identity) { id.Cert.KeyUsage = usage } }

// Key sets the key.
func Key(key crypto.Signer) Option { return func(id *Identity) { id.Key = key } }

func authority(id *Identity) {
	id.Cert.IsCA, id.Cert.KeyUsage = true, x509.KeyUsageCertSign|x509.KeyUsageCRLSign
}

// NewCA returns a root CA.
func NewCA(tb TB, name string, options ...Option) *Identity {
	return issue(tb, nil, name, append([]Option{authority}, options...))
}

// NewCA returns an intermediate CA below id.
func (id *Identity) NewCA(name string, options ...Option) *Identity {
	return issue(id.tb, id, name, append([]Option{authority}, options...))
}

// NewSigner returns a signer of MUD files below id.
func (id *Identity) NewSigner(name string, options ...Option) *Identity {
	return issue(id.tb, id, name, options)
}

// NewServer returns a TLS certificate for host names and addresses.
func (id *Identity) NewServer(hosts ...string) tls.Certificate {
	server := id.NewSigner(hosts[0], Hosts(hosts...))
	pair, err := tls.X509KeyPair(server.PEM(), server.KeyPEM())
	check(id.tb, err)
	return pair
}

// Hosts makes a certificate good for host names and addresses.
func Hosts(hosts ...string) Option {
	return func(id *Identity) {
		for _, host := range hosts {
			if ip := net.ParseIP(host); ip != nil {
				id.Cert.IPAddresses = append(id.Cert.IPAddresses, ip)
			} else {
				id.Cert.DNSNames = append(id.Cert.DNSNames, host)
			}
		}
	}
}

func issue(tb TB, parent *Identity, name string, options []Option) *Identity {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(tb, err)
	id := &Identity{tb: tb, root: parent == nil, Key: key, Cert: &x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		NotBefore:             time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC),
		NotAfter:              time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC),
		KeyUsage:              x509.KeyUsageDigitalSignature,
		BasicConstraintsValid: true,
	}}
	for _, option := range options {
		option(id)
	}
	if id.root {
		parent = id
	} else if !parent.root {
		id.Chain = append([]*x509.Certificate{parent.Cert}, parent.Chain...)
	}
	der, err := x509.CreateCertificate(rand.Reader, id.Cert, parent.Cert, id.Key.Public(), parent.Key)
	check(tb, err)
	id.Cert, err = x509.ParseCertificate(der)
	check(tb, err)
	return id
}

// Sign returns a detached signature with the chain inside, even where the
// certificate may not sign.
func (id *Identity) Sign(content []byte) []byte {
	signature, err := cms.Signer{Key: id.Key, Cert: id.Cert, Chain: id.Chain}.Sign(content, id.Cert.NotBefore)
	check(id.tb, err)
	return signature
}

// Revoke returns id's revocation list, good for as long as id is.
func (id *Identity) Revoke(revoked ...*Identity) *x509.RevocationList {
	list := &x509.RevocationList{Number: big.NewInt(1), ThisUpdate: id.Cert.NotBefore, NextUpdate: id.Cert.NotAfter}
	for _, r := range revoked {
		list.RevokedCertificateEntries = append(list.RevokedCertificateEntries,
			x509.RevocationListEntry{SerialNumber: r.Cert.SerialNumber, RevocationTime: r.Cert.NotBefore})
	}
	der, err := x509.CreateRevocationList(rand.Reader, list, id.Cert, id.Key)
	check(id.tb, err)
	list, err = x509.ParseRevocationList(der)
	check(id.tb, err)
	return list
}

// PEM returns the certificate and then its chain.
func (id *Identity) PEM() []byte {
	var text []byte
	for _, cert := range append([]*x509.Certificate{id.Cert}, id.Chain...) {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Raw})...)
	}
	return text
}

// KeyPEM returns the key in PKCS #8 form.
func (id *Identity) KeyPEM() []byte {
	der, err := x509.MarshalPKCS8PrivateKey(id.Key)
	check(id.tb, err)
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
}

func check(tb TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}
