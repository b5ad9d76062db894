// Package transporttest gives tests of DOTS certificates in files, and a path that loses datagrams.
package transporttest

import (
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/testpki"
)

// PKI is a CA that all its certificates' holders trust.
type PKI struct {
	CA *testpki.Identity
	tb testing.TB
}

// NewPKI returns a new CA.
func NewPKI(tb testing.TB) *PKI { return &PKI{testpki.NewCA(tb, "DOTS test CA"), tb} }

// Files issues a certificate with a common name, for host names and addresses if it is a server's.
func (p *PKI) Files(name string, hosts ...string) transport.Files {
	return p.Write(p.CA.NewSigner(name, testpki.Hosts(hosts...)))
}

// Credentials is Files, loaded.
func (p *PKI) Credentials(name string, hosts ...string) *transport.Credentials {
	credentials, err := transport.Load(p.Files(name, hosts...), time.Now, nil)
	if err != nil {
		p.tb.Fatal(err)
	}
	return credentials
}

// Write puts an identity, and the CA, in files of their own.
func (p *PKI) Write(id *testpki.Identity) transport.Files {
	dir := p.tb.TempDir()
	write := func(name string, content []byte) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, content, 0o600); err != nil {
			p.tb.Fatal(err)
		}
		return path
	}
	return transport.Files{Cert: write("cert.pem", id.PEM()), Key: write("key.pem", id.KeyPEM()), CAs: []string{write("ca.pem", p.CA.PEM())}}
}

// Lossy returns the address of a UDP relay to target, which drops a seeded share
// of the datagrams in each direction until the test ends.
func Lossy(tb testing.TB, target netip.AddrPort, percent int, seed uint64) netip.AddrPort {
	front, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		tb.Fatal(err)
	}
	var relaying sync.WaitGroup
	relaying.Go(func() {
		backs := map[netip.AddrPort]*net.UDPConn{}
		relay(front, percent, rand.NewPCG(seed, 0), func(datagram []byte, client netip.AddrPort) {
			if backs[client] == nil {
				back, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(target))
				if err != nil {
					tb.Error(err)
					return
				}
				backs[client] = back
				source := rand.NewPCG(seed, uint64(len(backs)))
				relaying.Go(func() {
					relay(back, percent, source, func(answer []byte, _ netip.AddrPort) { _, _ = front.WriteToUDPAddrPort(answer, client) })
				})
			}
			_, _ = backs[client].Write(datagram)
		})
		for _, back := range backs {
			back.Close()
		}
	})
	tb.Cleanup(func() {
		front.Close()
		relaying.Wait()
	})
	return front.LocalAddr().(*net.UDPAddr).AddrPort()
}

func relay(from *net.UDPConn, percent int, source rand.Source, pass func([]byte, netip.AddrPort)) {
	dice, buffer := rand.New(source), make([]byte, 1<<16)
	for {
		n, sender, err := from.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil && dice.IntN(100) >= percent {
			pass(buffer[:n], sender)
		}
	}
}
