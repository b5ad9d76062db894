package signal

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

const (
	// requestTime bounds the wait for the store and for DNS.
	requestTime = 15 * time.Second
	maxText     = 512
)

// A reply is a Response as CoAP carries it.
type reply struct {
	code    codes.Code
	options message.Options
	payload []byte
	// hasBody is set if the payload is CBOR, not a short diagnostic.
	hasBody bool
	sent    func()
}

func replyOf(response Response) reply {
	r := reply{code: response.Code, sent: response.Sent}
	if response.Message != (wire.Message{}) {
		r.payload, r.hasBody = wire.Encode(response.Message), true
		r.options = append(r.options, coap.Number(message.ContentFormat, wire.ContentFormat))
	} else {
		r.payload = []byte(strings.ToValidUTF8(response.Text[:min(len(response.Text), maxText)], ""))
	}
	// A redirect's zero is meant: it holds for this request alone (RFC 9132, section 4.6).
	if response.MaxAge > 0 || response.Message.Redirect != nil {
		r.options = append(r.options, coap.Number(message.MaxAge, uint32(min(math.Ceil(response.MaxAge.Seconds()), math.MaxUint32))))
	}
	return r
}

// reply answers in the manner of the request, and returns what it sent, if anything.
func (s *session) reply(request message.Message, r reply) *message.Message {
	m := message.Message{Type: message.Acknowledgement, MessageID: request.MessageID}
	if r.code != codes.Empty {
		m.Code, m.Token, m.Options, m.Payload = r.code, slices.Clone(request.Token), r.options, r.payload
	}
	switch {
	case request.Type == message.Confirmable:
	case r.code == codes.Empty:
		return nil
	case r.code == codes.BadOption && s.conn.Datagram(): // RFC 7252, section 5.4.1
		m = message.Message{Type: message.Reset, MessageID: request.MessageID}
	default:
		m.Type, m.MessageID = message.NonConfirmable, s.conn.NextID()
	}
	s.write(m)
	if r.sent != nil {
		r.sent()
	}
	return &m
}

// handle takes a request through the checks that all resources share.
func (s *session) handle(ctx context.Context, m message.Message) reply {
	party, err := s.identify()
	if err != nil {
		return replyOf(s.refusal(err))
	}
	resource, request, refused := s.route(m)
	if refused.Code != 0 {
		return replyOf(refused)
	}
	request.Client.Party = party
	if resource.Name == heartbeatName {
		return replyOf(s.serveBody(ctx, resource, request, m.Payload))
	}
	if rest, found := s.laterBlock(m); found {
		return rest
	}
	body, interim := s.upload.add(m)
	if interim.code != 0 {
		return interim
	}
	if err := s.server.registry.Admit(party); err != nil {
		return replyOf(s.refusal(err))
	}
	var r reply
	if m.Code == codes.GET {
		r = s.get(ctx, m, resource, request)
	} else {
		r = replyOf(s.serveBody(ctx, resource, request, body))
	}
	if request.Client.CUID != "" && s.server.registry.Check(request.Client) == nil {
		s.name(request.Client)
	}
	if block, ok := coap.BlockOf(m, message.Block1); ok && coap.Succeeded(r.code) {
		r.options = append(r.options, block.Option(message.Block1))
	}
	return s.blockOf(m, r)
}

// route finds a request's resource, or refuses it.
func (s *session) route(m message.Message) (Resource, Request, Response) {
	request := Request{Method: m.Code, Query: coap.TextsOf(m, message.URIQuery), conditional: m.Options.HasOption(message.IfMatch)}
	if refused := checkOptions(m); refused.Code != 0 {
		return Resource{}, request, refused
	}
	path := coap.TextsOf(m, message.URIPath)
	i := slices.IndexFunc(s.resources, func(r Resource) bool {
		return len(path) >= 3 && path[0] == ".well-known" && path[1] == "dots" && path[2] == r.Name
	})
	if i < 0 {
		return Resource{}, request, refuse(codes.NotFound, "there is no such resource: requests go to /.well-known/dots/mitigate/cuid=CUID/mid=NUMBER")
	}
	resource := s.resources[i]
	if m.Code != codes.PUT && (resource.Name == heartbeatName || m.Code != codes.GET && m.Code != codes.DELETE) {
		return resource, request, refuse(codes.MethodNotAllowed, "%s does not take this method", resource.Name)
	}
	if err := resource.readPath(path[3:], &request); err != nil {
		return resource, request, refuse(codes.BadRequest, "%v", err)
	}
	if format, _ := m.Options.ContentFormat(); m.Code == codes.PUT && len(m.Payload) > 0 && format != wire.ContentFormat {
		return resource, request, refuse(codes.UnsupportedMediaType, "the Content-Format must be 271 (application/dots+cbor)")
	}
	return resource, request, Response{}
}

// checkOptions refuses a critical option that cannot be obeyed (RFC 7252, section 5.4).
func checkOptions(m message.Message) Response {
	for i, option := range m.Options {
		known := option.ID%2 == 0
		fits := len(option.Value) <= int(message.CoapOptionDefs[option.ID].MaxLen)
		switch option.ID {
		case message.URIPath, message.URIQuery:
			if !fits {
				return refuse(codes.BadRequest, "a part of the path or query is longer than 255 bytes")
			}
			known = true
		case message.URIHost, message.URIPort, message.Accept, message.Block1, message.Block2:
			known = fits && (i == 0 || m.Options[i-1].ID != option.ID)
		case message.IfMatch:
			if len(option.Value) > 0 {
				return refuse(codes.PreconditionFailed, "If-Match must be empty")
			}
			known = true
		case message.ProxyURI, message.ProxyScheme:
			return refuse(codes.ProxyingNotSupported, "this server is not a proxy")
		default:
		}
		if !known {
			return refuse(codes.BadOption, "option %d is not supported, too long or repeated", option.ID)
		}
	}
	for _, id := range []message.OptionID{message.Block1, message.Block2} {
		// RFC 7959, section 2.2. In a stream, whose messages have no type, it is served as size 6.
		if value, _ := m.Options.GetUint32(id); value&7 == 7 && m.Type != message.Unset {
			return refuse(codes.BadRequest, "block size 7 is reserved: use 0 to 6, for 16 to 1,024 bytes")
		}
	}
	if accepted, err := m.Options.Accept(); err == nil && accepted != wire.ContentFormat {
		return refuse(codes.NotAcceptable, "answers have Content-Format 271 (application/dots+cbor) only")
	}
	return Response{}
}

func (s *session) serveBody(ctx context.Context, resource Resource, request Request, body []byte) Response {
	if request.Method == codes.PUT {
		var err error
		if request.Message, err = wire.Decode(body); err != nil {
			return refuse(codes.BadRequest, "%v", err)
		}
	}
	return s.serve(ctx, resource, request)
}

func (s *session) serve(ctx context.Context, resource Resource, request Request) (response Response) {
	// As in net/http, one request's fault must not stop the whole service.
	defer func() {
		if fault := recover(); fault != nil {
			s.server.warn("a DOTS request failed", "panic", fmt.Sprint(fault), "stack", string(debug.Stack()))
			response = refuse(codes.InternalServerError, "the server failed")
		}
	}()
	if redirect, due := s.server.redirect(resource, request); due {
		return redirect
	}
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	response, err := resource.Serve(ctx, request)
	if err != nil {
		return s.refusal(err)
	}
	return response
}

func (s *session) refusal(err error) Response {
	refusal := dots.RefusalOf(err)
	if refusal.Reason == dots.Unavailable {
		s.server.warn("a DOTS request cannot be served now", "error", cmp.Or(refusal.Err, err))
	}
	return responseTo(refusal)
}

// redirect sends a customer to the alternative server, if the site names one (RFC
// 9132, section 4.6). A client can still read and withdraw what it has running here.
func (s *Server) redirect(resource Resource, r Request) (Response, bool) {
	to := s.registry.Settings().Redirect
	if to == nil || r.Client.Party.CallHome || resource.Name == heartbeatName {
		return Response{}, false
	}
	if resource.Name == mitigateName && r.Method != codes.PUT {
		if held, err := s.mitigations(r); err == nil && len(held) > 0 {
			return Response{}, false
		}
	}
	body := wire.Message{Redirect: &wire.Redirect{Server: to.Server, ServerAddresses: to.Addresses}}
	return Response{Code: codes.ServiceUnavailable, Message: body, MaxAge: to.TTL}, true
}
