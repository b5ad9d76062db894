package client

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// inboxSize is how many answers may wait to be looked at.
const inboxSize = 32

var (
	errSilent = errors.New("no answer in time")
	errEnded  = errors.New("the session ended")
)

// session is CoAP on one connection. It answers the server's own messages by
// itself; one goroutine makes the requests.
type session struct {
	link   *coap.Conn
	repeat time.Duration
	// roundTripTime is that of the last request that needed no repeat, or 0.
	roundTripTime time.Duration
	// beat is when the server's last heartbeat came.
	beat atomic.Pointer[time.Time]

	inbox chan message.Message
	// ended is closed once failure is set.
	ended   chan struct{}
	failure error

	// observing is the token of the observation, and notice its latest unread notification.
	observing message.Token
	notice    *message.Message
}

func newSession(conn *transport.Conn, repeat time.Duration) *session {
	s := &session{link: coap.New(conn, conn.Datagram()), repeat: repeat, inbox: make(chan message.Message, inboxSize), ended: make(chan struct{})}
	go func() {
		defer close(s.ended)
		for s.failure == nil {
			var m message.Message
			if m, s.failure = s.link.Read(); s.failure == nil {
				s.receive(m)
			}
		}
	}()
	return s
}

func (s *session) close() {
	s.link.Close()
	<-s.ended
}

// write leaves a failure to the reader, which learns its cause, or to the next repeat.
func (s *session) write(m message.Message) { _ = s.link.Write(m) }

// send writes a message that is non-confirmable, as RFC 9132 §4.4 has them.
func (s *session) send(m message.Message) {
	m.Type, m.MessageID = message.NonConfirmable, s.link.NextID()
	s.write(m)
}

func (s *session) receive(m message.Message) {
	confirmable := s.link.Datagram() && m.Type == message.Confirmable
	switch {
	case coap.IsRequest(m):
		s.serve(m, confirmable)
	case coap.IsAnswer(m):
		if confirmable {
			s.write(message.Message{Type: message.Acknowledgement, MessageID: m.MessageID})
		}
		s.keep(m)
	}
}

// keep makes room, if it must, by dropping the oldest answer.
func (s *session) keep(m message.Message) {
	if len(s.inbox) == cap(s.inbox) {
		select {
		case <-s.inbox:
		default:
		}
	}
	s.inbox <- m
}

// serve answers heartbeats, the only requests that a server may make (RFC 9132 §4.7).
func (s *session) serve(request message.Message, confirmable bool) {
	reply := message.Message{Code: codes.NotFound, Token: request.Token}
	if path, _ := request.Options.Path(); request.Code == codes.PUT && path == "/.well-known/dots/hb" {
		reply.Code = codes.Changed
		s.beat.Store(new(time.Now()))
	}
	if !confirmable {
		s.send(reply)
		return
	}
	reply.Type, reply.MessageID = message.Acknowledgement, request.MessageID
	s.write(reply)
}

func (s *session) heartbeat(interval time.Duration) {
	last := s.beat.Load()
	body := wire.Message{Heartbeat: &wire.Heartbeat{PeerHeard: last != nil && time.Since(*last) < 2*interval}}
	s.send(request{method: codes.PUT, path: []string{"hb"}}.message(wire.Encode(body)))
}

func newToken() message.Token {
	token := make(message.Token, 8)
	_, _ = rand.Read(token) // it never fails
	return token
}

// roundTrip repeats a request until it is answered, or for as long as tries repeats
// take if that is not zero. Each has a new message ID, since a server may ignore a duplicate.
func (s *session) roundTrip(ctx context.Context, m message.Message, tries int) (message.Message, error) {
	began := time.Now()
	for waited := time.Duration(0); tries == 0 || waited < time.Duration(tries)*s.repeat; {
		if waited == 0 || s.link.Datagram() {
			s.send(m)
		}
		wait := s.repeatAfter(waited)
		if answer, err := s.await(ctx, m.Token, time.After(wait)); !errors.Is(err, errSilent) {
			if waited == 0 { // a later answer could be to any of the repeats
				s.roundTripTime = time.Since(began)
			}
			return answer, err
		}
		waited += wait
	}
	return message.Message{}, errSilent
}

// repeatAfter is shorter, at first, once the time of a round trip is known (RFC 9132 §4.4).
func (s *session) repeatAfter(waited time.Duration) time.Duration {
	if s.roundTripTime == 0 || waited >= s.repeat {
		return s.repeat
	}
	return min(max(4*s.roundTripTime, s.repeat/6), s.repeat)
}

// await returns the next answer that has a token.
func (s *session) await(ctx context.Context, token message.Token, until <-chan time.Time) (m message.Message, err error) {
	for {
		select {
		case m = <-s.inbox:
		case <-s.ended:
			if len(s.inbox) == 0 {
				return m, ended(s.failure)
			}
			continue
		case <-until:
			return m, errSilent
		case <-ctx.Done():
			return m, ctx.Err()
		}
		if bytes.Equal(m.Token, token) {
			return m, nil
		}
		if s.observing != nil && bytes.Equal(m.Token, s.observing) {
			s.notice = new(m)
		}
	}
}

func ended(cause error) error {
	if errors.Is(cause, io.EOF) {
		return fmt.Errorf("%w: the server closed it", errEnded)
	}
	return fmt.Errorf("%w: %s", errEnded, transport.Explain(cause))
}
