package transport

import (
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/mudroom/mudroom/internal/agenda"
)

// queuedDatagrams is how many may wait for one session.
const queuedDatagrams = 64

// flow is one client's share of the UDP socket, as a net.PacketConn.
type flow struct {
	listener    *Listener
	seat        *seat
	path        *dns.SessionUDP
	random      random
	queue       chan []byte
	provenAt    atomic.Pointer[time.Time]
	established atomic.Bool
	// credit is how many more bytes the address has sent than it has been sent, until it is proven.
	credit atomic.Int64

	interrupted atomic.Bool
	interrupt   agenda.Bell
}

func (f *flow) began(h hello) bool { return f != nil && f.random == h.random }

// advancing reports whether the client has lately returned its cookie.
func (f *flow) advancing() bool {
	const patience = 5 * time.Second
	if f == nil {
		return false
	}
	at := f.provenAt.Load()
	return at != nil && time.Since(*at) < patience
}

func (f *flow) receive(datagram []byte) {
	if f == nil {
		return
	}
	if kept := sift(datagram, f.established.Load()); kept != nil {
		f.credit.Add(int64(len(kept)))
		select {
		case f.queue <- kept:
		default: // as a full socket would
		}
	}
}

func (f *flow) ReadFrom(b []byte) (int, net.Addr, error) {
	for !f.interrupted.Load() {
		select {
		case datagram := <-f.queue:
			return copy(b, datagram), f.path.RemoteAddr(), nil
		case <-f.seat.vacated:
			return 0, nil, net.ErrClosed
		case <-f.interrupt:
		}
	}
	return 0, nil, os.ErrDeadlineExceeded
}

func (f *flow) WriteTo(b []byte, _ net.Addr) (int, error) {
	select {
	case <-f.seat.vacated:
		return 0, net.ErrClosed
	default:
		// The client has its session as soon as this arrives, before the library tells us so.
		if isLastFlight(b) {
			f.established.Store(true)
		}
		// What a full queue or a firewall keeps from leaving is only lost.
		for range f.copies(b) {
			_, _ = dns.WriteToSessionUDP(f.listener.udp, b, f.path)
		}
		return len(b), nil
	}
}

// copies returns how often a datagram is sent. A server repeats its cookie and its
// last flight only when asked, and libcoap asks just four times in a handshake, so
// both go more than once. An unproven address never gets more bytes than it sent.
func (f *flow) copies(datagram []byte) int {
	const most = 3
	switch {
	case f.provenAt.Load() == nil:
		n := min(int(f.credit.Load()/int64(len(datagram))), most)
		f.credit.Add(-int64(n * len(datagram)))
		return n
	case isLastFlight(datagram):
		return most
	}
	return 1
}

// SetReadDeadline serves the DTLS library, which keeps real deadlines itself, and
// sets one here only to interrupt a read.
func (f *flow) SetReadDeadline(t time.Time) error {
	f.interrupted.Store(!t.IsZero())
	f.interrupt.Ring()
	return nil
}

func (f *flow) SetDeadline(t time.Time) error    { return f.SetReadDeadline(t) }
func (f *flow) SetWriteDeadline(time.Time) error { return nil }
func (f *flow) LocalAddr() net.Addr              { return f.listener.udp.LocalAddr() }

func (f *flow) Close() error {
	f.seat.vacate()
	return nil
}

// unrouter stops a flow's datagrams when it is closed.
type unrouter struct{ *flow }

func (u unrouter) Close() error {
	u.listener.reroute(u.flow, func(r *route) {
		switch u.flow {
		case r.session:
			r.session = nil
		case r.handshake:
			r.handshake = nil
		}
	})
	return nil
}
