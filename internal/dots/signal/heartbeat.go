package signal

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

const (
	heartbeatName = "hb"
	tick          = time.Second
	// strangerTime is how long a session is kept for a peer that is not a customer.
	strangerTime = 30 * time.Second
	// maxNamed bounds the cuids of a session, which are many for a gateway.
	maxNamed = 1024
)

// pulse is what is known of the life of a session's peer (RFC 9132, section 4.7).
type pulse struct {
	mu sync.Mutex
	// heard is when anything last came, and beat when a heartbeat did.
	heard, beat time.Time
	// sent and token are of our last heartbeat.
	sent      time.Time
	token     []byte
	roundTrip time.Duration
	answered  bool
	// asked is set when the peer says that it misses our heartbeats.
	asked bool
	// clients are those that the session has named, the latest last.
	clients []dots.Client
	cause   error
}

func (p *pulse) hear(m message.Message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.heard = time.Now()
	if coap.IsAnswer(m) && p.token != nil && !p.answered && bytes.Equal(m.Token, p.token) {
		p.roundTrip, p.answered = p.heard.Sub(p.sent), true
	}
}

// measured returns the round trip of the last heartbeat, if that was answered.
func (p *pulse) measured() (time.Duration, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.roundTrip, p.answered
}

func (p *pulse) close(cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.cause == nil {
		p.cause = cause
	}
}

// closed returns why the peer cannot be reached any more, or nil.
func (p *pulse) closed() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.cause
}

func heartbeatPath() []string { return []string{".well-known", "dots", heartbeatName} }

func isHeartbeat(m message.Message) bool {
	return coap.IsRequest(m) && slices.Equal(coap.TextsOf(m, message.URIPath), heartbeatPath())
}

func (s *session) heartbeatResource() Resource {
	return Resource{Name: heartbeatName, ofSession: true, Serve: func(_ context.Context, r Request) (Response, error) {
		if r.Message.Heartbeat == nil {
			return refuse(codes.BadRequest, "the body must be a heartbeat (key 49)"), nil
		}
		p := &s.pulse
		p.mu.Lock()
		defer p.mu.Unlock()
		p.beat = time.Now()
		p.asked = !r.Message.Heartbeat.PeerHeard && p.token != nil && time.Since(p.sent) >= unmeasuredGap
		return Response{Code: codes.Changed}, nil
	}}
}

// beatIfAsked sends a heartbeat just behind the peer's, while the NAT binding is fresh.
func (s *session) beatIfAsked() {
	s.pulse.mu.Lock()
	asked := s.pulse.asked
	s.pulse.asked = false
	s.pulse.mu.Unlock()
	if !asked {
		return
	}
	if party, err := s.identify(); err == nil {
		if interval := s.settings(party).interval(); interval > 0 {
			s.beat(interval)
		}
	}
}

func (s *session) beat(interval time.Duration) {
	p, token := &s.pulse, []byte(rand.Text()[:message.MaxTokenSize])
	p.mu.Lock()
	heard := !p.beat.IsZero() && time.Since(p.beat) <= 2*interval
	p.sent, p.token, p.answered = time.Now(), token, false
	p.mu.Unlock()
	s.write(message.Message{
		Type: message.NonConfirmable, MessageID: s.conn.NextID(), Code: codes.PUT, Token: token,
		Options: append(coap.Texts(message.URIPath, heartbeatPath()...), coap.Number(message.ContentFormat, wire.ContentFormat)),
		Payload: wire.Encode(wire.Message{Heartbeat: &wire.Heartbeat{PeerHeard: heard}}),
	})
}

// name notes that a client speaks through this session.
func (s *session) name(client dots.Client) {
	p := &s.pulse
	p.mu.Lock()
	defer p.mu.Unlock()
	p.heard = time.Now() // the request may have been long in the queue, or at the store
	p.clients = slices.DeleteFunc(p.clients, func(c dots.Client) bool { return c.CUID == client.CUID })
	p.clients = append(p.clients[max(0, len(p.clients)-maxNamed+1):], client)
}

// clients returns those that a session stands for, or the bare party until it names one.
func (s *session) clients(party dots.Party) []dots.Client {
	s.pulse.mu.Lock()
	defer s.pulse.mu.Unlock()
	if len(s.pulse.clients) == 0 {
		return []dots.Client{{Party: party}}
	}
	return slices.Clone(s.pulse.clients)
}

// settings returns those that hold now, in peace or under attack (RFC 9132, section 4.5).
func (s *session) settings(party dots.Party) settings {
	agreed := s.server.agreements.of(party, s.key)
	if agreed.idle != agreed.mitigating && slices.ContainsFunc(s.clients(party), s.server.registry.Mitigating) {
		return agreed.mitigating
	}
	return agreed.idle
}

// vigil is what a session last told the Registry.
type vigil struct {
	heard    time.Time
	patience time.Duration
	// since is when the peer's silence began to count.
	since time.Time
}

// keepAlive sends heartbeats, tells the Registry of the peer's traffic, and ends the
// session when there has been none for too long. Heartbeats that go unanswered do
// not count, since the link to the peer may be full.
func (s *session) keepAlive(ctx context.Context) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	told, known := vigil{}, time.Now()
	for open := true; open; {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			open = false // the last messages have yet to be told
		}
		party, err := s.identify()
		if err != nil {
			if time.Since(known) >= strangerTime {
				s.end(err)
			}
			continue
		}
		known = time.Now()
		agreed := s.settings(party)
		s.pulse.mu.Lock()
		heard, sent := s.pulse.heard, s.pulse.sent
		s.pulse.mu.Unlock()
		// New settings start the count anew: a peer that was allowed to be silent is not late.
		if patience := agreed.patience(); !heard.Equal(told.heard) || patience != told.patience {
			told = vigil{heard: heard, patience: patience, since: time.Now()}
			for _, client := range s.clients(party) {
				s.server.registry.Heard(client, s.key, patience)
			}
		}
		switch {
		case !open || told.patience == 0:
		case time.Since(told.since) >= told.patience:
			s.end(fmt.Errorf("the peer has sent nothing for %v", told.patience))
		case time.Since(sent) >= agreed.interval()-tick/2:
			s.beat(agreed.interval())
		}
	}
}
