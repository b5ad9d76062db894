package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/allowance"
)

const (
	defaultRoom = 1024
	// handshakeTime lets a client that doubles its timer from a second try seven times.
	handshakeTime     = 90 * time.Second
	refusalsPerMinute = 20
	pauseAfterError   = 50 * time.Millisecond
)

// ListenConfig says whom a Listener admits.
type ListenConfig struct {
	// Credentials may be nil if PSK is not; the listener then has no TCP port.
	Credentials *Credentials
	// PSK returns the key of an identity, or nil. If it is nil itself, no client may use a key.
	PSK func(identity string) []byte
	// Known, if set, tells customers from others with a good certificate, whose
	// sessions are the first to end when there are too many.
	Known func(Peer) bool
	// MaxSessions and MaxHandshakes are 1,024 if zero. Past either, the oldest of
	// the peer, or host, that has the most is ended.
	MaxSessions, MaxHandshakes int
	Log                        *slog.Logger
}

// Listener accepts DTLS and TLS sessions on one port.
type Listener struct {
	config ListenConfig
	udp    *net.UDPConn
	tcp    net.Listener

	handshakes, sessions *room
	ready                chan *Conn
	stopped              chan struct{}
	stop                 sync.Once
	running              sync.WaitGroup

	mu       sync.Mutex
	routes   map[netip.AddrPort]route
	refusals allowance.Minute
}

// Listen opens an address for UDP and TCP.
func Listen(address string, config ListenConfig) (*Listener, error) {
	if config.Credentials == nil && config.PSK == nil {
		return nil, errors.New("a DOTS server needs a certificate or a pre-shared key")
	}
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	l := &Listener{
		config:     config,
		handshakes: newRoom(cmp.Or(config.MaxHandshakes, defaultRoom)),
		sessions:   newRoom(cmp.Or(config.MaxSessions, defaultRoom)),
		ready:      make(chan *Conn), stopped: make(chan struct{}), routes: map[netip.AddrPort]route{},
	}
	local, err := net.ResolveUDPAddr("udp", address)
	if err != nil {
		return nil, err
	}
	err = l.open(local)
	// A port that the system finds free for UDP may be taken for TCP.
	for tries := 0; err != nil && local.Port == 0 && tries < 20; tries++ {
		err = l.open(local)
	}
	if err != nil {
		return nil, err
	}
	l.running.Go(l.readDatagrams)
	if l.tcp != nil {
		l.running.Go(l.acceptStreams)
	}
	return l, nil
}

func (l *Listener) open(local *net.UDPAddr) (err error) {
	if l.udp, err = listenUDP(local); err != nil || l.config.Credentials == nil {
		return err
	}
	l.tcp, err = new(net.ListenConfig).Listen(context.Background(), "tcp", l.udp.LocalAddr().String())
	if err != nil {
		l.udp.Close()
	}
	return err
}

// Addr returns the address that the listener has opened.
func (l *Listener) Addr() netip.AddrPort { return addrPort(l.udp.LocalAddr()) }

func addrPort(a net.Addr) netip.AddrPort {
	p := a.(interface{ AddrPort() netip.AddrPort }).AddrPort()
	return netip.AddrPortFrom(p.Addr().Unmap(), p.Port())
}

// Accept returns the next session, or net.ErrClosed.
func (l *Listener) Accept() (*Conn, error) {
	select {
	case conn := <-l.ready:
		return conn, nil
	case <-l.stopped:
		return nil, net.ErrClosed
	}
}

// Close ends all handshakes and sessions, and frees the port.
func (l *Listener) Close() (err error) {
	l.stop.Do(func() {
		close(l.stopped)
		if l.tcp != nil {
			err = l.tcp.Close()
		}
		l.handshakes.close()
		l.sessions.close()
		err = errors.Join(err, l.udp.Close())
		l.running.Wait()
	})
	return err
}

// retryAfter reports whether a loop should go on after its socket failed.
func (l *Listener) retryAfter(err error) bool {
	if errors.Is(err, net.ErrClosed) {
		return false
	}
	l.warn("the DOTS listener cannot receive", "error", err)
	time.Sleep(pauseAfterError)
	return true
}

func (l *Listener) acceptStreams() {
	config := l.config.Credentials.serverTLS([]string{alpn})
	for {
		raw, err := l.tcp.Accept()
		if err != nil {
			if l.retryAfter(err) {
				continue
			}
			return
		}
		s := &stream{Conn: raw, seat: l.newSeat(raw)}
		l.handshakes.enter(s.seat, hostOf(raw.RemoteAddr()))
		l.running.Go(func() {
			conn, err := l.shakeStream(s, config)
			if err != nil {
				l.refuse(s.seat, raw.RemoteAddr(), err)
				return
			}
			l.admit(s.seat, conn)
		})
	}
}

func (l *Listener) shakeStream(s *stream, config *tls.Config) (*Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), handshakeTime)
	defer cancel()
	secure := tls.Server(s, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		return nil, err
	}
	conn := &Conn{Conn: secure}
	return conn, (&claim{credentials: l.config.Credentials, sent: secure.ConnectionState().PeerCertificates}).admit(conn)
}

// hostOf names what one machine can send from: an address, or an IPv6 /64.
func hostOf(a net.Addr) string {
	addr := addrPort(a).Addr()
	return netip.PrefixFrom(addr, min(addr.BitLen(), 64)).Masked().String()
}

func (l *Listener) refuse(s *seat, from net.Addr, err error) {
	s.vacate()
	// A hang-up is a port scan, a load balancer's probe, or the loser of a client's race.
	if !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
		l.warn("a DOTS handshake failed", "from", from.String(), "error", err)
	}
}

func (l *Listener) warn(message string, args ...any) {
	l.mu.Lock()
	allowed := l.refusals.Take(time.Now(), refusalsPerMinute)
	l.mu.Unlock()
	if allowed {
		l.config.Log.Warn(message, args...)
	}
}

func (l *Listener) admit(s *seat, conn *Conn) {
	group := "certificate " + conn.Peer.CommonName
	switch {
	case l.config.Known != nil && !l.config.Known(conn.Peer):
		group = strangers
	case conn.Peer.Certificate == nil:
		group = "key " + conn.Peer.PSKIdentity
	}
	s.settle(conn, group)
	select {
	case l.ready <- conn:
	case <-s.vacated:
		conn.Close()
	case <-l.stopped:
		s.Close()
	}
}
