package signal

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/coap"
)

// queuedMessages is how many of a session's may wait to be answered.
const queuedMessages = 128

// A session has three goroutines. One reads, and answers heartbeats at once; one
// answers all else in order, and notifies; and one sends heartbeats. So a request
// that waits for the store never makes either end think that the other is gone.
type session struct {
	server *Server
	conn   *coap.Conn
	// key tells the clients of one customer apart, as their certificates do.
	key       string
	identify  func() (dots.Party, error)
	resources []Resource
	end       context.CancelCauseFunc
	running   sync.WaitGroup

	queue chan message.Message
	wake  agenda.Bell
	pulse pulse

	// The rest belongs to the goroutine that answers.
	answered     answered
	upload       upload
	observations []*observation
	sequence     uint32
	// notified is when the last notification was sent, and rested when the next may be made.
	notified, rested time.Time
	// sid is the highest that this session has put, or nil.
	sid *uint32
}

func (s *Server) newSession(conn *coap.Conn, key string, identify func() (dots.Party, error), extra []Resource) *session {
	now := time.Now()
	session := &session{
		server: s, conn: conn, key: key, identify: identify,
		queue: make(chan message.Message, queuedMessages), wake: agenda.NewBell(),
		pulse: pulse{heard: now, sent: now},
	}
	session.resources = slices.Concat([]Resource{s.mitigateResource(), session.configResource(), session.heartbeatResource()}, extra)
	return session
}

// run returns why the session ended.
func (s *session) run(ctx context.Context) error {
	ctx, s.end = context.WithCancelCause(ctx)
	s.running.Go(func() { s.work(ctx) })
	s.running.Go(func() { s.keepAlive(ctx) })
	s.running.Go(func() {
		<-ctx.Done()
		s.conn.Close()
	})
	err := s.read(ctx)
	// What has arrived is still carried out: a client may send a DELETE and hang up.
	s.pulse.close(err)
	close(s.queue)
	s.running.Wait()
	return context.Cause(ctx)
}

func (s *session) read(ctx context.Context) error {
	for {
		m, err := s.conn.Read()
		if err != nil {
			return err
		}
		s.pulse.hear(m)
		switch {
		case isHeartbeat(m):
			s.reply(m, s.handle(ctx, m))
			s.beatIfAsked()
		case coap.IsRequest(m) || m.Type == message.Reset:
			s.enqueue(ctx, m)
		case coap.IsAnswer(m) && m.Type == message.Confirmable:
			s.write(message.Message{Type: message.Acknowledgement, MessageID: m.MessageID})
		}
	}
}

func (s *session) enqueue(ctx context.Context, m message.Message) {
	if s.conn.Datagram() && len(s.queue) == cap(s.queue) {
		return // lost, as at a full socket; the client repeats it
	}
	select {
	case s.queue <- m:
	case <-ctx.Done():
	}
}

func (s *session) work(ctx context.Context) {
	defer s.server.snapshots.forget(s)
	timer := time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil {
		select {
		case m, open := <-s.queue:
			switch {
			case !open:
				s.end(s.pulse.closed())
			case m.Type == message.Reset:
				s.stopObserving(func(o *observation) bool { return slices.Contains(o.sentIDs, m.MessageID) })
			default:
				s.answer(ctx, m)
			}
		case <-s.wake:
		case <-timer.C:
		case <-ctx.Done():
			return
		}
		timer.Reset(s.notify(ctx))
	}
}

// answer carries out a request once, however often it arrives (RFC 7252, section 4.5).
func (s *session) answer(ctx context.Context, m message.Message) {
	if !s.conn.Datagram() {
		s.reply(m, s.handle(ctx, m))
		return
	}
	id := fingerprintOf(m)
	if sent, duplicate := s.answered.find(id); duplicate {
		if sent != nil {
			s.write(*sent)
		}
		return
	}
	s.answered.add(id, s.reply(m, s.handle(ctx, m)))
}

// write sends a message, and ends the session if it cannot.
func (s *session) write(m message.Message) {
	if err := s.conn.Write(m); err != nil && s.pulse.closed() == nil {
		s.pulse.close(err)
		s.conn.Close()
	}
}
