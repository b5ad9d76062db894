package signal

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots/wire"
)

// configAge spares clients asking each minute (RFC 9132, section 4.5.3).
const configAge = time.Hour

// settings are those of a session, in peace or under attack.
type settings struct {
	heartbeatSeconds, missingAllowed, maxRetransmit, probingRate uint16
	ackTimeout, ackRandomFactor                                  wire.Decimal
}

// defaultSettings are the values that RFC 9132 recommends.
func defaultSettings() settings {
	return settings{heartbeatSeconds: 30, missingAllowed: 15, maxRetransmit: 3, probingRate: 5, ackTimeout: 200, ackRandomFactor: 150}
}

// interval is the time between heartbeats, or zero if they are off.
func (s settings) interval() time.Duration { return time.Duration(s.heartbeatSeconds) * time.Second }

// patience is the silence after which a session is lost, or zero for never.
func (s settings) patience() time.Duration { return s.interval() * time.Duration(s.missingAllowed) }

// offer returns the settings with their ranges, which are those of RFC 9132, figure 20.
func (s settings) offer() *wire.Settings {
	whole := func(current, least, most uint16) wire.Setting {
		return wire.Setting{Current: &current, Min: &least, Max: &most}
	}
	decimal := func(current, least, most wire.Decimal) wire.DecimalSetting {
		return wire.DecimalSetting{Current: &current, Min: &least, Max: &most}
	}
	return &wire.Settings{
		HeartbeatInterval: whole(s.heartbeatSeconds, 15, 240),
		MissingAllowed:    whole(s.missingAllowed, 3, 20),
		MaxRetransmit:     whole(s.maxRetransmit, 2, 15),
		ProbingRate:       whole(s.probingRate, 5, 20),
		AckTimeout:        decimal(s.ackTimeout, 100, 3000),
		AckRandomFactor:   decimal(s.ackRandomFactor, 110, 400),
	}
}

// proposal reads what a client asks for.
type proposal struct {
	values     int
	hasRange   bool
	outOfRange []string
}

// read returns the defaults, with what is asked in their place.
func (p *proposal) read(asked *wire.Settings) settings {
	s := defaultSettings()
	if asked == nil {
		return s
	}
	type whole = ranged[uint16]
	type decimal = ranged[wire.Decimal]
	offer := s.offer()
	if off := asked.HeartbeatInterval.Current; off != nil && *off == 0 {
		offer.HeartbeatInterval.Min = off
	}
	take(p, "heartbeat-interval", &s.heartbeatSeconds, whole(asked.HeartbeatInterval), whole(offer.HeartbeatInterval))
	take(p, "missing-hb-allowed", &s.missingAllowed, whole(asked.MissingAllowed), whole(offer.MissingAllowed))
	take(p, "max-retransmit", &s.maxRetransmit, whole(asked.MaxRetransmit), whole(offer.MaxRetransmit))
	take(p, "probing-rate", &s.probingRate, whole(asked.ProbingRate), whole(offer.ProbingRate))
	take(p, "ack-timeout", &s.ackTimeout, decimal(asked.AckTimeout), decimal(offer.AckTimeout))
	take(p, "ack-random-factor", &s.ackRandomFactor, decimal(asked.AckRandomFactor), decimal(offer.AckRandomFactor))
	return s
}

// ranged is the shape of both kinds of setting.
type ranged[T any] struct{ Max, Min, Current *T }

func take[T uint16 | wire.Decimal](p *proposal, name string, value *T, asked, offer ranged[T]) {
	p.hasRange = p.hasRange || asked.Min != nil || asked.Max != nil
	if asked.Current == nil {
		return
	}
	p.values++
	if *value = *asked.Current; *value < *offer.Min || *value > *offer.Max {
		p.outOfRange = append(p.outOfRange, fmt.Sprintf("%s %v is not from %v to %v", name, *value, *offer.Min, *offer.Max))
	}
}

func (s *session) configResource() Resource {
	return Resource{
		Name: "config", ID: "sid", ofSession: true, Serve: s.serveConfig,
		Watch: func(r Request) (<-chan struct{}, func()) { return s.server.agreements.watch(r.Client.Party, s.key) },
	}
}

func (s *session) serveConfig(_ context.Context, r Request) (Response, error) {
	agreed := s.server.agreements.of(r.Client.Party, s.key)
	known := r.ID != nil && agreed.sid != nil && *r.ID == *agreed.sid
	switch {
	case r.Method == codes.PUT:
		return s.configure(r, known), nil
	case r.Method == codes.DELETE:
		// A late DELETE of a sid that has been replaced must not undo its successor.
		if r.ID == nil || agreed.sid == nil || *r.ID >= *agreed.sid {
			s.sid = nil
			s.server.agreements.set(r.Client.Party, s.key, nil)
		}
		return Response{Code: codes.Deleted}, nil
	case r.ID != nil && !known:
		return refuse(codes.NotFound, "this client has no configuration with sid %d", *r.ID), nil
	}
	config := &wire.Config{Mitigating: agreed.mitigating.offer(), Idle: agreed.idle.offer()}
	return Response{Code: codes.Content, Message: wire.Message{Config: config}, MaxAge: configAge}, nil
}

// configure takes a PUT (RFC 9132, section 4.5.2).
func (s *session) configure(r Request, known bool) Response {
	config := r.Message.Config
	switch {
	case r.ID == nil:
		return refuse(codes.BadRequest, "the path needs sid=NUMBER after config")
	case config == nil:
		return refuse(codes.BadRequest, "the body must be a signal-config (key 30)")
	case config.SID != nil:
		return refuse(codes.BadRequest, "sid belongs in the path, not in the body")
	}
	var p proposal
	asked := agreement{sid: r.ID, mitigating: p.read(config.Mitigating), idle: p.read(config.Idle)}
	switch {
	case p.hasRange:
		return refuse(codes.BadRequest, "only a server sends minimum and maximum values")
	case p.values == 0:
		return refuse(codes.BadRequest, "the configuration sets no current value")
	case len(p.outOfRange) > 0:
		return refuse(codes.UnprocessableEntity, "%s", strings.Join(p.outOfRange, "; "))
	case s.sid != nil && *r.ID < *s.sid: // in a new session, a client that has restarted may count anew
		return refuse(codes.BadRequest, "sid %d was replaced by sid %d: use a higher one", *r.ID, *s.sid)
	}
	s.sid = r.ID
	s.server.agreements.set(r.Client.Party, s.key, &asked)
	if known {
		return Response{Code: codes.Changed}
	}
	return Response{Code: codes.Created}
}
