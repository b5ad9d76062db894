package doctor_test

import (
	"crypto/x509"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/testpki"
)

func TestDOTSFiles(t *testing.T) {
	r := newRig(t)
	r.Offline = true
	ca := testpki.NewCA(t, "DOTS CA")
	issue := func(options ...testpki.Option) {
		id := ca.NewSigner("dots.campus.example", options...)
		r.write("dots.pem", id.PEM())
		r.write("dots.key", id.KeyPEM())
	}
	const site = `dots:
  signal: 127.0.0.1:0
  data: 127.0.0.1:0
  cert: dots.pem
  key: dots.key
  client-ca: ca.pem
  customers: {common-name: soc, psk-identity: soc, psk-file: soc.psk, prefixes: 10.20.0.0/16}
  upstream: {address: 127.0.0.1, ca: ca.pem}
`
	r.want(site, "error psk-file*soc.psk", "error cert*dots.pem", "error client-ca*ca.pem")

	r.write("ca.pem", ca.PEM())
	r.write("soc.psk", []byte("0123456789abcdef\n"))
	named := testpki.Hosts("dots.campus.example")
	issue(named)
	r.wantIn(r.want(site), "ok signal 127.0.0.1:0*ok data 127.0.0.1:0*note soc: has no blocker")

	r.write("dots.key", ca.KeyPEM())
	r.want(site, "error key*is not the key of the certificate")
	issue(testpki.Valid(r.Now.Add(-time.Hour), r.Now.Add(time.Hour)))
	r.want(site, "warning*expires on 2030-01-01", "warning*no subject alternative name")
	issue(named, func(id *testpki.Identity) { id.Cert.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth} })
	r.want(site, "error*lacks the extended key usage clientAuth")
}

func TestDOTSBlockerThatHangsUp(t *testing.T) {
	r := newRig(t)
	daemon, err := net.Listen("tcp", "127.0.0.1:0")
	r.must(err)
	defer daemon.Close()
	go func() {
		for conn, err := daemon.Accept(); err == nil; conn, err = daemon.Accept() {
			conn.Close()
		}
	}()
	yaml := fmt.Sprintf("dots: {blockers: {rtbh: {type: blackhole, address: %q}}}", daemon.Addr())
	r.want(yaml, "error blocker rtbh*"+daemon.Addr().String())
	r.Offline = true
	r.wantIn(r.want(yaml), "skipped blocker rtbh")
}
