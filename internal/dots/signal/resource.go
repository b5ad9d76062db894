package signal

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// A Resource is one name under /.well-known/dots. The Server authenticates,
// limits the rate, decodes, and does Block1, Block2 and Observe for it.
type Resource struct {
	Name string
	// ID names the number that may follow the cuid in the path, such as "tmid". If
	// it is empty, the path needs only the Name, and a cuid and mid after it are ignored,
	// since RFC 9066 shows them in a redirect.
	ID string
	// Serve answers a GET, PUT or DELETE. A dots.Refusal gets its code, and any other error 5.03.
	Serve func(context.Context, Request) (Response, error)
	// Watch returns a channel that gets a value when the answer to a GET may have
	// changed. If Watch is nil, the resource cannot be observed.
	Watch func(Request) (changed <-chan struct{}, stop func())

	// ofSession is set if the path may have no cuid.
	ofSession bool
	// repeated is set if notifications are also sent when nothing has changed.
	repeated bool
}

// A Request is one that has passed the checks that all resources share.
type Request struct {
	Method codes.Code
	Client dots.Client
	// ID is nil if the path has none.
	ID *uint32
	// Query has one name=value for each Uri-Query option.
	Query []string
	// Message is the body of a PUT.
	Message wire.Message

	conditional bool // it has an empty If-Match
	// told is what an observer has been told of its mitigations.
	told *history
}

// A Response is the answer to a Request. One that is not 2.xx ends an observation.
type Response struct {
	// Code is zero for no answer at all.
	Code codes.Code
	// Message is the body. If it is empty, Text is the diagnostic payload.
	Message wire.Message
	Text    string
	// MaxAge is left out if it is zero.
	MaxAge time.Duration
	// Sent, if set, is called when the answer has been written.
	Sent func()
}

// Telemetry adds RFC 9244, section 9 to the resource mitigate.
type Telemetry interface {
	// CheckEfficacy may refuse the telemetry in a scope, before anything is changed.
	CheckEfficacy(scope wire.Scope) error
	// KeepEfficacy gets a scope with telemetry that has been accepted.
	KeepEfficacy(client dots.Client, mid uint32, scope wire.Scope)
	// AddToStatus adds the server's telemetry to the status of a mitigation.
	AddToStatus(client dots.Client, mid uint32, scope *wire.Scope)
	// Select returns a test for the mitigations that a GET's query asks for. The
	// query is never empty, and has no c=.
	Select(query []string) (func(dots.Mitigation) bool, error)
}

// readPath takes what follows the resource's name, whose order is fixed (RFC 9132,
// section 4.4.1.1).
func (r Resource) readPath(segments []string, request *Request) error {
	take := func(name string) (string, bool) {
		if len(segments) == 0 {
			return "", false
		}
		value, found := strings.CutPrefix(segments[0], name+"=")
		if !found || value == "" {
			return "", false
		}
		segments = segments[1:]
		return value, true
	}
	form, complete := r.Name, true
	if r.ID != "" {
		if !r.ofSession {
			form += "/cuid=CUID"
			request.Client.CDID, _ = take("cdid")
			request.Client.CUID, complete = take("cuid")
		}
		form += "[/" + r.ID + "=NUMBER]"
		if text, found := take(r.ID); found {
			id, err := strconv.ParseUint(text, 10, 32)
			if err != nil {
				return fmt.Errorf("%s %.40q is not a number from 0 to 4294967295", r.ID, text)
			}
			request.ID = new(uint32(id))
		}
	} else if !r.ofSession {
		take("cuid")
		take("mid")
	}
	if !complete || len(segments) > 0 {
		return errors.New("the path must be /.well-known/dots/" + form + ", with no empty value")
	}
	return nil
}

func refuse(code codes.Code, format string, args ...any) Response {
	return Response{Code: code, Text: fmt.Sprintf(format, args...)}
}

// responseTo gives a refusal its code.
func responseTo(refusal *dots.Refusal) Response {
	response := Response{Code: codes.BadRequest, Text: refusal.Message, MaxAge: refusal.RetryAfter}
	switch refusal.Reason {
	case dots.Unauthorized:
		response.Code = codes.Unauthorized
	case dots.NotFound:
		response.Code = codes.NotFound
	case dots.Conflicting, dots.Exists:
		response.Code = codes.Conflict
		if refusal.Conflict != nil {
			response.Message = wire.Scoped(wire.Scope{Conflict: conflictOf(refusal.Conflict)})
		}
	case dots.OverLimit, dots.Unavailable:
		response.Code = codes.ServiceUnavailable
	case dots.TooFast:
		response.Code = codes.TooManyRequests
	default:
	}
	return response
}
