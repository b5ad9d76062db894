package transport

import (
	"context"
	"crypto/subtle"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/miekg/dns"
	"github.com/pion/dtls/v3"
	"github.com/pion/dtls/v3/pkg/protocol/handshake"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/mudroom/mudroom/internal/agenda"
)

const (
	// serverFlightInterval does not double, as RFC 6347 §4.2.4.1 would have it. The
	// loss is an attack's doing, and would not ease if a handshake gave way.
	serverFlightInterval = time.Second
	// unproven is the group of handshakes whose source may be forged.
	unproven      = ""
	receiveBuffer = 4 << 20
)

func listenUDP(local *net.UDPAddr) (*net.UDPConn, error) {
	conn, err := net.ListenUDP("udp", local)
	if err != nil {
		return nil, err
	}
	_ = conn.SetReadBuffer(receiveBuffer) // the system's own size also works
	if local.IP == nil || local.IP.IsUnspecified() {
		// An answer must leave from the address that was asked. Either family may be missing.
		_ = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
		_ = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true)
	}
	return conn, nil
}

// route is where one remote address's datagrams go. A client that starts afresh
// from the same port has both, until its handshake is complete (RFC 6347 §4.2.8).
type route struct{ session, handshake *flow }

func (l *Listener) readDatagrams() {
	buffer := make([]byte, maxDatagram)
	for {
		// The DNS library's sessions are plain UDP that remembers the local address.
		n, path, err := dns.ReadFromSessionUDP(l.udp, buffer)
		if err == nil {
			l.deliver(buffer[:n], path)
		} else if !l.retryAfter(err) {
			return
		}
	}
}

func (l *Listener) deliver(datagram []byte, path *dns.SessionUDP) {
	from := addrPort(path.RemoteAddr())
	l.mu.Lock()
	r := l.routes[from]
	l.mu.Unlock()
	if h, ok := helloIn(datagram); ok && !r.handshake.began(h) {
		// A forged hello must not undo a handshake whose client has shown its address.
		if !h.first || r.session.began(h) || r.handshake.advancing() {
			return
		}
		if r.handshake != nil {
			r.handshake.seat.vacate()
		}
		r.handshake = l.begin(path, h)
	}
	r.session.receive(datagram)
	r.handshake.receive(datagram)
}

func (l *Listener) begin(path *dns.SessionUDP, h hello) *flow {
	f := &flow{listener: l, path: path, random: h.random, queue: make(chan []byte, queuedDatagrams), interrupt: agenda.NewBell()}
	f.seat = l.newSeat(unrouter{f})
	l.reroute(f, func(r *route) { r.handshake = f })
	l.handshakes.enter(f.seat, unproven)
	l.running.Go(func() {
		conn, err := l.shakeFlow(f)
		switch {
		case err == nil:
			l.establish(f)
			l.admit(f.seat, conn)
		case f.provenAt.Load() == nil && errors.Is(err, context.DeadlineExceeded):
			f.seat.vacate()
		default:
			l.refuse(f.seat, path.RemoteAddr(), err)
		}
	})
	return f
}

// establish makes f its address's session, in the place of any other.
func (l *Listener) establish(f *flow) {
	f.established.Store(true)
	var old *flow
	l.reroute(f, func(r *route) {
		if r.handshake == f {
			old, *r = r.session, route{session: f}
		}
	})
	if old != nil {
		old.seat.vacate()
	}
}

func (l *Listener) reroute(f *flow, change func(*route)) {
	from := addrPort(f.path.RemoteAddr())
	l.mu.Lock()
	defer l.mu.Unlock()
	r := l.routes[from]
	change(&r)
	if l.routes[from] = r; r == (route{}) {
		delete(l.routes, from)
	}
}

func (l *Listener) shakeFlow(f *flow) (*Conn, error) {
	certified, keyed := &claim{credentials: l.config.Credentials}, &keyClaim{keyOf: l.config.PSK}
	secure, err := dtls.ServerWithOptions(f, f.path.RemoteAddr(), l.serverOptions(f, certified, keyed)...)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), handshakeTime)
	defer cancel()
	conn := &Conn{Conn: secure}
	if err = secure.HandshakeContext(ctx); err == nil {
		if keyed.key != nil {
			conn.Peer, conn.check = peerWithKey(keyed.identity), keyed.check
		} else if err = certified.admit(conn); err != nil {
			secure.Close()
		}
		return conn, err
	}
	secure.Close()
	if keyed.key != nil && errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("%.100q did not finish, so its key may be wrong: %w", keyed.identity, err)
	}
	return nil, err
}

func (l *Listener) serverOptions(f *flow, certified *claim, keyed *keyClaim) []dtls.ServerOption {
	options := []dtls.ServerOption{
		dtls.WithFlightInterval(serverFlightInterval), dtls.WithDisableRetransmitBackoff(true), dtls.WithMTU(handshakeMTU),
		// A ServerHello is made only for a client that has returned its cookie.
		dtls.WithServerHelloMessageHook(func(m handshake.MessageServerHello) handshake.Message {
			f.provenAt.Store(new(time.Now()))
			f.seat.move(l.handshakes, hostOf(f.path.RemoteAddr()))
			return &m
		}),
	}
	var suites []dtls.CipherSuiteID
	if c := l.config.Credentials; c != nil {
		suites = certificateSuites()
		options = append(options,
			dtls.WithGetCertificate(func(*dtls.ClientHelloInfo) (*tls.Certificate, error) { return c.current().pair, nil }),
			dtls.WithClientAuth(dtls.RequireAnyClientCert), dtls.WithVerifyPeerCertificate(certified.receive))
	}
	if l.config.PSK != nil {
		suites = append(suites, keySuites()...)
		options = append(options, dtls.WithPSK(keyed.receive))
	}
	return append(options, dtls.WithCipherSuites(suites...))
}

// keyClaim is the identity that a client named, and the key that it then had to hold.
type keyClaim struct {
	keyOf    func(identity string) []byte
	identity string
	key      []byte
}

func (c *keyClaim) receive(identity []byte) ([]byte, error) {
	key := c.keyOf(string(identity))
	if len(key) == 0 {
		return nil, fmt.Errorf("no customer has the psk-identity %.100q", identity)
	}
	c.identity, c.key = string(identity), key
	return key, nil
}

func (c *keyClaim) check() error {
	if subtle.ConstantTimeCompare(c.keyOf(c.identity), c.key) != 1 {
		return fmt.Errorf("the key of %.100q has changed", c.identity)
	}
	return nil
}
