package transport

import (
	"io"
	"net"
	"sync"
	"time"
)

// farewellTime is how long a peer that reads nothing can hold up the end of its session.
const farewellTime = time.Second

// seat is one connection's place, first among the handshakes and then among the sessions.
type seat struct {
	listener *Listener
	raw      io.Closer
	vacated  chan struct{}
	once     sync.Once

	mu      sync.Mutex
	session io.Closer
}

func (l *Listener) newSeat(raw io.Closer) *seat {
	return &seat{listener: l, raw: raw, vacated: make(chan struct{})}
}

func (s *seat) settle(session io.Closer, group string) {
	s.mu.Lock()
	s.session = session
	s.mu.Unlock()
	s.listener.handshakes.leave(s)
	s.move(s.listener.sessions, group)
}

func (s *seat) move(to *room, group string) {
	to.enter(s, group)
	select {
	case <-s.vacated:
		to.leave(s)
	default:
	}
}

// Close ends the connection, and tells the peer if there is a session to tell it on.
func (s *seat) Close() error {
	s.mu.Lock()
	session := s.session
	s.mu.Unlock()
	if session != nil {
		defer time.AfterFunc(farewellTime, s.vacate).Stop()
		session.Close()
	}
	s.vacate()
	return nil
}

// vacate drops the connection without a word.
func (s *seat) vacate() {
	s.once.Do(func() {
		close(s.vacated)
		s.raw.Close()
		s.listener.handshakes.leave(s)
		s.listener.sessions.leave(s)
	})
}

// stream is a TCP connection that gives up its seat when it is closed.
type stream struct {
	net.Conn
	seat *seat
}

func (s *stream) Close() error {
	s.seat.vacate()
	return nil
}
