package api

import (
	"context"
	"net/http"

	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/radius/rlmrest"
	"github.com/mudroom/mudroom/internal/radius/session"
)

const postAuthPath = "/radius/post-auth"

func (r *routes) addRadius() {
	op := operation("radius-post-auth", http.MethodPost, postAuthPath, "Give FreeRADIUS the attributes of a thing that has passed 802.1X")
	op.Description = "Takes and returns the JSON of rlm_rest, and accepts the token in " + wire.RadiusTokenFile +
		". Answers 204 for a host that is no managed thing. After any error, reject the thing."
	op.SkipValidateBody = true
	handle(r, op, r.postAuth)
}

type postAuthRequest struct {
	Client string `query:"client" required:"true" doc:"The address from which FreeRADIUS had the request"`
	// The body is read here, since FreeRADIUS writes a supplicant's bytes into it unchecked.
	RawBody []byte `contentType:"application/json"`
}

type postAuthAnswer struct {
	Status int
	Body   rlmrest.Reply
}

func (r *routes) postAuth(ctx context.Context, in *postAuthRequest) (*postAuthAnswer, error) {
	v := gate.From(ctx)
	if err := v.Authorizing(); err != nil {
		return nil, err
	}
	source, err := parseAddress(in.Client)
	if err != nil {
		return nil, invalid("query.client", err)
	}
	request, err := rlmrest.ParseRequest(in.RawBody)
	if err != nil {
		return nil, invalid("body", err)
	}
	reply, err := v.Authorize(ctx, source, request)
	if reply == nil {
		return &postAuthAnswer{Status: http.StatusNoContent}, err
	}
	return &postAuthAnswer{http.StatusOK, reply}, err
}

func sessionOf(s session.Session) wire.Session {
	view := wire.Session{
		Client: s.Client, Switch: s.Switch, Port: s.Port, ID: s.ID, Addresses: convert(s.Addresses, addressText),
		Since: s.Since.UTC(), Heard: s.Heard.UTC(), Started: s.Started, Silent: s.Silent,
		Policy: s.Policy, VLAN: s.VLAN, Confirmed: s.Confirmed, Unconfirmed: s.Unconfirmed,
	}
	if c := s.CoA; c.State != "" {
		view.CoA = &wire.CoA{State: string(c.State), Method: string(c.Method), Time: c.At.UTC(), Failures: c.Failures, Error: c.Error}
	}
	return view
}
