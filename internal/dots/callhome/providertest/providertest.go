// Package providertest is a call-home provider for tests: it listens, and sends
// requests on the connections that Mudroom dials.
package providertest

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/transport"
)

// patience allows for an overloaded machine.
const patience = 2 * time.Minute

// A Provider accepts DTLS and TLS on one port.
type Provider struct {
	tb       testing.TB
	listener *transport.Listener
}

// Listen opens an address until the test ends. It returns its error, so that it can
// be called within a lab's Host.Do.
func Listen(tb testing.TB, address string, config transport.ListenConfig) (*Provider, error) {
	listener, err := transport.Listen(address, config)
	if err != nil {
		return nil, err
	}
	p := &Provider{tb, listener}
	tb.Cleanup(p.Close)
	return p, nil
}

// Addr returns the address that it has opened.
func (p *Provider) Addr() netip.AddrPort { return p.listener.Addr() }

// Close ends its sessions, and frees the port.
func (p *Provider) Close() { p.listener.Close() }

// Accept waits for Mudroom's next call.
func (p *Provider) Accept() *dotstest.Client {
	p.tb.Helper()
	defer time.AfterFunc(patience, p.Close).Stop()
	for {
		conn, err := p.listener.Accept()
		if err != nil {
			p.tb.Fatalf("nobody called %s: %v", p.Addr(), err)
		}
		c := dotstest.NewClientOn(p.tb, unfailing{conn}, conn.Datagram())
		// A provider begins so (RFC 9066 section 5.2.1). A session that lost the race of transports does not answer.
		request := c.Request(codes.GET, "config", "")
		c.Send(request)
		if _, answered := c.Take(patience/8, dotstest.Answering(request)); answered {
			return c
		}
		c.Close()
	}
}

// unfailing leaves it to the reader to notice that a session has ended.
type unfailing struct{ net.Conn }

func (u unfailing) Write(data []byte) (int, error) {
	_, _ = u.Conn.Write(data)
	return len(data), nil
}

// Attack returns a request to stop a source from reaching a target for an hour. A
// source's port of 0 is left out.
func Attack(source netip.AddrPort, target netip.Addr) string {
	const scope = `"target-prefix":["%s/%d"],"lifetime":3600,"ietf-dots-call-home:source-prefix":["%s/%[2]d"]`
	if source.Port() == 0 {
		return dotstest.Scope(scope, target, target.BitLen(), source.Addr())
	}
	return dotstest.Scope(scope+`,"ietf-dots-call-home:source-port-range":[{"lower-port":%[4]d}]`, target, target.BitLen(), source.Addr(), source.Port())
}
