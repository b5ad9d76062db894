package radius

import (
	"bytes"
	"errors"
	"hash/maphash"
	"log/slog"
	"net"
	"net/netip"
	"sync/atomic"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"layeh.com/radius"

	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/site"
)

const (
	// queueSize requests take at most 16 MB. One sender gets half the places, so that it cannot crowd out the others.
	queueSize, senderShare = 4096, queueSize / 2
	socketBuffer           = 4 << 20
	// rushQueue requests in the queue are more than everyday load brings.
	rushQueue = 128
)

type endpoint struct {
	address    netip.AddrPort
	accounting bool
}

// listener is one port. One goroutine takes in what is authentic and another answers it, which keeps a switch's
// accounting in order.
type listener struct {
	endpoint
	conn  *net.UDPConn
	queue chan *request
	seed  maphash.Seed
	// waiting counts the queue's requests by a hash of their sender.
	waiting [1024]atomic.Int32
	answers recent[exchangeID, remembered]
}

// request is a packet from a client.
type request struct {
	listener *listener
	from     netip.AddrPort
	// source is the control message that has the answer leave from the address that was asked.
	source   []byte
	settings *settings
	client   *site.RadiusClient
	secret   packet.Secret
	wire     []byte
	signed   bool
	// spell counts the pauses before it came.
	spell int
	// Packet is set when the request's turn comes.
	*radius.Packet
}

func listen(at endpoint) (*listener, error) {
	network := "udp6"
	if at.address.Addr().Is4() {
		network = "udp4"
	}
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(at.address))
	if err != nil {
		return nil, err
	}
	// Where the system refuses these, the buffer stays small, and routing picks the answer's address.
	_ = conn.SetReadBuffer(socketBuffer)
	switch at.address.Addr() {
	case netip.IPv4Unspecified():
		_ = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
	case netip.IPv6Unspecified():
		_ = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true)
	}
	return &listener{endpoint: at, conn: conn, queue: make(chan *request, queueSize), seed: maphash.MakeSeed()}, nil
}

func (l *listener) bound() netip.AddrPort { return l.conn.LocalAddr().(*net.UDPAddr).AddrPort() }

func (l *listener) waitingFrom(r *request) *atomic.Int32 {
	return &l.waiting[maphash.Comparable(l.seed, r.from.Addr().As16())%uint64(len(l.waiting))]
}

// sourceOf turns the control message that says where a packet went into the one for its answer.
func (l *listener) sourceOf(control []byte) []byte {
	if len(control) == 0 {
		return nil
	}
	if l.address.Addr().Is4() {
		var got ipv4.ControlMessage
		_ = got.Parse(control)
		return (&ipv4.ControlMessage{Src: got.Dst}).Marshal()
	}
	var got ipv6.ControlMessage
	_ = got.Parse(control)
	return (&ipv6.ControlMessage{Src: got.Dst}).Marshal()
}

// receive fills the queue until the port is closed.
func (s *Server) receive(l *listener) {
	defer close(l.queue)
	socket, datagrams := newBatchSocket(l.conn, batchSize), newDatagrams(batchSize)
	for {
		count, err := socket.read(datagrams)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			s.log.print(slog.LevelWarn, "RADIUS could not read a packet", l.address.Addr(), "error", err)
		}
		for _, d := range datagrams[:count] {
			s.enqueue(l, d)
		}
	}
}

func (s *Server) enqueue(l *listener, d datagram) {
	r := &request{listener: l, from: d.peer, settings: s.settings.Load(), wire: d.wire}
	if !s.authenticate(r) {
		return
	}
	var isAwake bool
	if r.spell, isAwake = s.pauses.Awake(); !isAwake {
		s.dropForPause(r)
		return
	}
	waiting := l.waitingFrom(r)
	if waiting.Load() >= senderShare || len(l.queue) == queueSize {
		s.drop(r, shed, "RADIUS requests come faster than they can be answered; dropping some")
		return
	}
	if len(l.queue) >= rushQueue {
		s.rush.Note()
	}
	r.wire, r.source = bytes.Clone(r.wire), l.sourceOf(d.control)
	waiting.Add(1)
	l.queue <- r
}

// authenticate finds a request's client, and drops the request unless it is well formed and from there.
func (s *Server) authenticate(r *request) bool {
	if r.client = r.settings.ClientAt(r.from.Addr()); r.client == nil {
		s.drop(r, unknownClient, "dropped a RADIUS packet from an unknown client; if it is a switch of yours, list it under radius, clients")
		return false
	}
	r.secret = r.settings.secrets[r.client.SecretFile]
	var err error
	switch r.signed, err = r.secret.CheckRequest(r.wire); {
	case errors.Is(err, packet.ErrWrongSecret):
		s.dropForSecret(r)
	case err != nil:
		s.drop(r, malformed, "dropped a malformed RADIUS packet", "error", err)
	case !r.listener.takes(radius.Code(r.wire[0])):
		s.drop(r, malformed, "dropped a RADIUS packet of a kind that this port does not take; check the client's ports",
			"kind", radius.Code(r.wire[0]).String(), "port", r.listener.bound().Port())
	case !r.signed && !r.client.Excused:
		s.drop(r, unsigned, "dropped a RADIUS request with no Message-Authenticator; have the client send it, "+
			"or excuse the client with message-authenticator: optional")
	default:
		return true
	}
	return false
}

func (s *Server) dropForSecret(r *request) {
	s.drop(r, wrongSecret, "dropped a RADIUS packet with a wrong secret; give the client the one in its secret-file", "file", r.client.SecretFile)
}

// dropForPause is for a request that the switch may long since have put to another node. To take it as new would undo
// what has happened since.
func (s *Server) dropForPause(r *request) {
	s.drop(r, shed, "dropped a RADIUS request that came while this node was paused; the switch asks again")
}

func (l *listener) takes(code radius.Code) bool {
	if l.accounting {
		return code == radius.CodeAccountingRequest || code == radius.CodeStatusServer
	}
	return code == radius.CodeAccessRequest || code == radius.CodeStatusServer
}

// serve empties the queue until it is closed.
func (s *Server) serve(l *listener) {
	var parser packet.Parser
	out := newOutbox(l, batchSize)
	lastSpell := 0
	for r := range l.queue {
		l.waitingFrom(r).Add(-1)
		if spell, isAwake := s.pauses.Awake(); !isAwake || spell != r.spell {
			s.dropForPause(r)
		} else if s.running.Err() == nil {
			if spell != lastSpell {
				lastSpell = spell
				l.answers.forgetAll()
			}
			r.Packet, _ = parser.Parse(r.wire) // authenticate has checked its form.
			s.handle(r, out)
		}
		if len(l.queue) == 0 {
			s.flush(out)
		}
	}
}
