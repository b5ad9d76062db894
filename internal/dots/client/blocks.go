package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// maxRestarts bounds how often a transfer in blocks begins again.
const maxRestarts = 8

var errChanged = errors.New("the answer kept changing while its blocks were read")

// request is one request, however many messages it takes.
type request struct {
	method codes.Code
	// path follows /.well-known/dots.
	path    []string
	body    []byte
	observe bool
	// tries is how long each message is repeated, counted in Config.Repeat, or 0 for until
	// the context ends. With 1, that is also all the time that the whole request gets.
	tries int
}

func (r request) message(payload []byte, more ...message.Option) message.Message {
	options := coap.Texts(message.URIPath, append([]string{".well-known", "dots"}, r.path...)...)
	if payload != nil {
		more = append(more, coap.Number(message.ContentFormat, wire.ContentFormat))
	}
	return message.Message{Code: r.method, Token: newToken(), Options: append(options, more...), Payload: payload}
}

// do returns the answer to a request, with its whole body.
func (s *session) do(ctx context.Context, r request) (answer message.Message, err error) {
	if r.tries == 1 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, s.repeat)
		defer cancel()
	}
	for range maxRestarts {
		if answer, err = s.put(ctx, r); err != nil {
			return answer, err
		}
		// A server that got the last block twice no longer has the others.
		if answer.Code == codes.RequestEntityIncomplete {
			continue
		}
		if answer, err = s.complete(ctx, r, answer); !errors.Is(err, errChanged) {
			break
		}
	}
	return answer, err
}

// put sends a request, in blocks if its body is too long for one datagram.
func (s *session) put(ctx context.Context, r request) (message.Message, error) {
	if r.observe {
		m := r.message(nil, coap.Number(message.Observe, 0))
		if s.observing == nil {
			s.observing = m.Token
		}
		m.Token, s.notice = s.observing, nil // RFC 7641 §3.3.1: the same token renews
		return s.roundTrip(ctx, m, r.tries)
	}
	// The largest block and a DOTS path are together more than libcoap reads over DTLS.
	if len(r.body)+len(strings.Join(r.path, "/")) <= coap.MaxBlock {
		return s.roundTrip(ctx, r.message(r.body), r.tries)
	}
	next := coap.Block{Size: coap.MaxBlock / 2}
	for {
		end := min(next.Offset+next.Size, len(r.body))
		next.More = end < len(r.body)
		answer, err := s.roundTrip(ctx, r.message(r.body[next.Offset:end], next.Option(message.Block1), coap.Number(message.Size1, uint32(len(r.body)))), r.tries)
		if err != nil || !next.More || !coap.Succeeded(answer.Code) {
			return answer, err
		}
		if wanted, ok := coap.BlockOf(answer, message.Block1); ok {
			next.Size = min(next.Size, wanted.Size)
		}
		next.Offset = end
	}
}

// complete fetches the blocks that follow an answer's first.
func (s *session) complete(ctx context.Context, r request, first message.Message) (message.Message, error) {
	tag, _ := first.Options.GetBytes(message.ETag)
	body := slices.Clone(first.Payload)
	for last, _ := coap.BlockOf(first, message.Block2); last.More; {
		if len(body) > wire.MaxAnswer {
			return first, fmt.Errorf("the answer is over the limit of %d MiB", wire.MaxAnswer>>20)
		}
		next, err := s.roundTrip(ctx, r.message(nil, coap.Block{Size: last.Size, Offset: len(body)}.Option(message.Block2)), r.tries)
		if err != nil {
			return first, err
		}
		if wait, busy := retryTime(next); busy && r.tries != 1 && mayWait(ctx, wait) {
			if err := agenda.Sleep(ctx, wait); err != nil {
				return first, err
			}
			continue
		}
		var ok bool
		last, ok = coap.BlockOf(next, message.Block2)
		if nextTag, _ := next.Options.GetBytes(message.ETag); next.Code != first.Code || !bytes.Equal(tag, nextTag) {
			return first, errChanged
		}
		if !ok || last.Offset != len(body) || last.More && len(next.Payload) == 0 {
			return first, errors.New("the answer's blocks do not fit together")
		}
		body = append(body, next.Payload...)
	}
	first.Payload = body
	return first, nil
}

// retryTime returns how long a server that is busy asks to be left alone.
func retryTime(answer message.Message) (wait time.Duration, busy bool) {
	if answer.Code != codes.ServiceUnavailable && answer.Code != codes.TooManyRequests || bodyOf(answer).Redirect != nil {
		return 0, false
	}
	seconds, err := answer.Options.GetUint32(message.MaxAge)
	if err != nil {
		seconds = 60 // RFC 7252 §5.10.5
	}
	return time.Duration(max(seconds, 1)) * time.Second, true
}

func mayWait(ctx context.Context, wait time.Duration) bool {
	deadline, ok := ctx.Deadline()
	return !ok || time.Until(deadline) > wait
}
