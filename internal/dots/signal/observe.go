package signal

import (
	"bytes"
	"context"
	"crypto/sha256"
	"slices"
	"sync/atomic"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"

	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

const (
	maxObservations = 64
	// unmeasuredGap is the least time between notifications while the round trip is
	// unknown (RFC 9132, section 4.4.2.1), and leastGap that in any case.
	unmeasuredGap = 3 * time.Second
	leastGap      = 100 * time.Millisecond
	// A status is repeated after unmeasuredGap, since the news may have been lost, and
	// then at doubling intervals up to longestRepeat.
	longestRepeat = 30 * time.Second
	// lossyTellings is how often a datagram tells of a mitigation's end.
	lossyTellings = 3
	// resetWindow is for how many notifications a Reset is recognised.
	resetWindow = 8
)

// An observation is a GET that is answered again and again (RFC 7641).
type observation struct {
	get      message.Message
	subject  string
	resource Resource
	request  Request
	stop     context.CancelFunc
	changed  atomic.Bool

	sent    time.Time
	sentIDs []int32
	repeat  time.Duration
	gist    [sha256.Size]byte
}

// get answers a GET, which may begin or end an observation.
func (s *session) get(ctx context.Context, m message.Message, resource Resource, request Request) reply {
	action, err := m.Options.Observe()
	if block, _ := coap.BlockOf(m, message.Block2); err != nil || block.Offset > 0 {
		return replyOf(s.serve(ctx, resource, request))
	}
	// A client whose first answer was lost asks again, perhaps with a new token.
	subject := subjectOf(m)
	s.stopObserving(func(o *observation) bool { return bytes.Equal(o.get.Token, m.Token) || o.subject == subject })
	if action != 0 || resource.Watch == nil || len(s.observations) == maxObservations {
		return replyOf(s.serve(ctx, resource, request)) // with no Observe option, which tells the client so
	}
	request.told = &history{tellings: 1}
	if s.conn.Datagram() {
		request.told.tellings = lossyTellings
	}
	o := &observation{get: m, subject: subject, resource: resource, request: request, sent: time.Now(), repeat: longestRepeat}
	s.watch(ctx, o) // first, so that no change is missed
	response := s.serve(ctx, resource, request)
	r := replyOf(response)
	if !coap.Succeeded(r.code) {
		o.stop()
		return r
	}
	o.gist = gistOf(response.Message)
	s.observations = append(s.observations, o)
	return s.numbered(r)
}

func (s *session) watch(ctx context.Context, o *observation) {
	changed, stop := o.resource.Watch(o.request)
	ctx, o.stop = context.WithCancel(ctx)
	s.running.Go(func() {
		defer stop()
		for {
			select {
			case <-ctx.Done():
				return
			case _, open := <-changed:
				if !open {
					changed = nil
				}
			}
			o.changed.Store(true)
			s.wake.Ring()
		}
	})
}

func (s *session) stopObserving(ended func(*observation) bool) {
	s.observations = slices.DeleteFunc(s.observations, func(o *observation) bool {
		if !ended(o) {
			return false
		}
		o.stop()
		return true
	})
}

func (s *session) numbered(r reply) reply {
	s.sequence = (s.sequence + 1) % (1 << 24)
	r.options = append(r.options, coap.Number(message.Observe, s.sequence))
	return r
}

// notify sends a notification if one is due, and returns the time until the next.
func (s *session) notify(ctx context.Context) time.Duration {
	if wait := max(time.Until(s.notified.Add(s.gap())), time.Until(s.rested)); wait > 0 {
		return wait
	}
	var changed, repeats []*observation
	wait := time.Hour
	for _, o := range s.observations {
		if o.changed.Load() {
			changed = append(changed, o)
		}
		if until := time.Until(o.sent.Add(o.repeat)); o.resource.repeated && until <= 0 {
			repeats = append(repeats, o)
		} else if o.resource.repeated {
			wait = min(wait, until)
		}
	}
	if len(changed)+len(repeats) == 0 {
		return wait
	}
	// News goes before repeats, and each observation takes its turn. A change that
	// proves to be no news uses up no turn, or a client's refreshes would take them all.
	bySent := func(a, b *observation) int { return a.sent.Compare(b.sent) }
	slices.SortStableFunc(changed, bySent)
	start := time.Now()
	if !slices.ContainsFunc(changed, func(o *observation) bool { return s.notifyOne(ctx, o, true) }) && len(repeats) > 0 {
		s.notifyOne(ctx, slices.MinFunc(repeats, bySent), false)
	}
	// A long list that keeps changing may take only a tenth of a processor.
	s.rested = time.Now().Add(min(9*time.Since(start), unmeasuredGap))
	return 0
}

func (s *session) gap() time.Duration {
	if !s.conn.Datagram() {
		return leastGap
	}
	if roundTrip, known := s.pulse.measured(); known {
		return max(roundTrip, leastGap)
	}
	return unmeasuredGap
}

// notifyOne reports whether it sent anything.
func (s *session) notifyOne(ctx context.Context, o *observation, onlyNews bool) bool {
	o.changed.Store(false)
	var response Response
	if _, err := s.identify(); err != nil {
		response = s.refusal(err)
	} else {
		response = s.serve(ctx, o.resource, o.request)
	}
	if response.Code == 0 {
		return false
	}
	if o.resource.repeated {
		gist := gistOf(response.Message)
		switch {
		case gist != o.gist:
			o.gist, o.repeat = gist, unmeasuredGap
		case onlyNews && !o.request.told.ended && coap.Succeeded(response.Code):
			return false // the change was to another mitigation, or only to the lifetime
		default:
			o.repeat = min(2*o.repeat, longestRepeat)
		}
	}
	r := replyOf(response)
	if coap.Succeeded(r.code) {
		r = s.numbered(r)
	} else {
		s.stopObserving(func(other *observation) bool { return other == o })
	}
	// Never confirmable, whatever the GET was (RFC 9132, section 4.4.2.1).
	m := s.reply(message.Message{Type: message.NonConfirmable, Token: o.get.Token}, s.blockOf(o.get, r))
	o.sentIDs = append(o.sentIDs[max(0, len(o.sentIDs)-resetWindow+1):], m.MessageID)
	o.sent = time.Now()
	s.notified = o.sent
	return true
}

// gistOf sums up what is news in a status: all but timers and figures.
func gistOf(m wire.Message) [sha256.Size]byte {
	var scopes []wire.Scope
	if m.Mitigation != nil {
		for _, s := range m.Mitigation.Scopes {
			scope := wire.Scope{MID: s.MID, Status: s.Status, Start: s.Start}
			if c := s.Conflict; c != nil {
				scope.Conflict = &wire.Conflict{Status: c.Status, Cause: c.Cause, Scope: c.Scope}
			}
			scopes = append(scopes, scope)
		}
	}
	return sha256.Sum256(wire.Encode(wire.Scoped(scopes...)))
}
