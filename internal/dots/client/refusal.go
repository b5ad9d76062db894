package client

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// conflict is 4.09 (RFC 8132 §3.4).
const conflict codes.Code = 4<<5 | 9

// Refusal is a server's answer other than a success.
type Refusal struct {
	server   string
	code     codes.Code
	text     string
	conflict *wire.Conflict
	retry    time.Duration
}

func (c *Client) refusal(answer message.Message) *Refusal {
	r := &Refusal{server: c.server.Address, code: answer.Code}
	r.retry, _ = retryTime(answer)
	if body := bodyOf(answer); body.Mitigation != nil && len(body.Mitigation.Scopes) > 0 {
		r.conflict = body.Mitigation.Scopes[0].Conflict
	} else if format, _ := answer.Options.ContentFormat(); format != wire.ContentFormat {
		r.text = string(answer.Payload)
	}
	return r
}

func refusedWith(err error, code codes.Code) bool {
	r, ok := errors.AsType[*Refusal](err)
	return ok && r.code == code
}

func (r *Refusal) Error() string {
	text := fmt.Sprintf("%s answered %s", r.server, coap.Dotted(r.code))
	if meaning, ok := map[codes.Code]string{
		codes.BadRequest: "bad request", codes.Unauthorized: "unauthorized", codes.Forbidden: "forbidden", codes.NotFound: "not found",
		conflict: "conflict", codes.RequestEntityTooLarge: "too large", codes.TooManyRequests: "too many requests",
		codes.InternalServerError: "server error", codes.ServiceUnavailable: "unavailable",
	}[r.code]; ok {
		text += " " + meaning
	}
	if r.text != "" {
		text += fmt.Sprintf(": %.500q", r.text)
	}
	switch {
	case r.conflict != nil:
		text += ": " + DescribeConflict(*r.conflict)
	case r.retry > 0:
		text += fmt.Sprintf("; it may be asked again in %v", r.retry)
	case r.code == codes.Unauthorized:
		text += "; check that the provider knows this certificate or key"
	}
	return text
}

// DescribeConflict says in words what a request clashes with.
func DescribeConflict(c wire.Conflict) string {
	text, known := map[wire.ConflictCause]string{
		wire.OverlappingTargets: "its targets overlap another request's",
		wire.AcceptList:         "it clashes with an accept-list",
		wire.CUIDCollision:      "another client has this cuid; choose one with --cuid",
	}[c.Cause]
	if !known {
		text = "it clashes, with cause " + c.Cause.String()
	}
	if c.Scope != nil {
		with := Targets(c.Scope.Target)
		for _, acl := range c.Scope.ACLs {
			with = append(with, fmt.Sprintf("ACL %q", acl.Name))
		}
		if c.Scope.MID != nil {
			with = append(with, fmt.Sprint("mid ", *c.Scope.MID))
		}
		if len(with) > 0 {
			text += fmt.Sprintf(" (%.500s)", strings.Join(with, ", "))
		}
	}
	text += map[wire.ConflictStatus]string{
		wire.OtherActive: "; the other is active", wire.RequestActive: "; this one is active", wire.AllInactive: "; none is active",
	}[c.Status]
	if c.RetryTimer > 0 {
		text += fmt.Sprintf("; it may be asked again in %v", time.Duration(c.RetryTimer)*time.Second)
	}
	return text
}

// Targets lists a target's prefixes, names, URIs and aliases.
func Targets(t wire.Target) (texts []string) {
	for _, prefix := range t.Prefixes {
		texts = append(texts, prefix.String())
	}
	texts = append(append(texts, t.FQDNs...), t.URIs...)
	for _, alias := range t.Aliases {
		texts = append(texts, "alias:"+alias)
	}
	return texts
}
