package signal

import (
	"context"
	"strings"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

const mitigateName = "mitigate"

func (s *Server) mitigateResource() Resource {
	return Resource{
		Name: mitigateName, ID: "mid", Serve: s.serveMitigate, repeated: true,
		Watch: func(r Request) (<-chan struct{}, func()) { return s.registry.Watch(r.Client) },
	}
}

func (s *Server) serveMitigate(ctx context.Context, r Request) (Response, error) {
	switch {
	case r.Method == codes.GET:
		return s.status(r)
	case r.ID == nil:
		return refuse(codes.BadRequest, "the path needs mid=NUMBER after the cuid"), nil
	case len(r.Query) > 0:
		return refuse(codes.BadRequest, "only a GET may have a query"), nil
	case r.Method == codes.DELETE:
		return Response{Code: codes.Deleted}, s.registry.Withdraw(ctx, r.Client, *r.ID)
	}
	response, err := s.mitigate(ctx, r)
	// An update that was overtaken by the DELETE must not get an answer (RFC 9132, section 4.4.3).
	if r.conditional && isNotFound(err) {
		return Response{}, nil
	}
	return response, err
}

func isNotFound(err error) bool { return err != nil && dots.RefusalOf(err).Reason == dots.NotFound }

// mitigate takes a new request, a refresh or an efficacy update.
func (s *Server) mitigate(ctx context.Context, r Request) (Response, error) {
	scope, err := r.Message.RequestScope()
	if err != nil {
		return Response{}, dots.Refuse(dots.Invalid, "%v", err)
	}
	efficacy, err := s.isEfficacy(r, scope)
	if err != nil {
		return Response{}, err
	}
	hasTelemetry := s.telemetry != nil && !r.Client.Party.CallHome && len(scope.AttackTraffic)+len(scope.AttackDetails) > 0
	if hasTelemetry {
		if err := s.telemetry.CheckEfficacy(scope); err != nil {
			return Response{}, err
		}
	}
	var m dots.Mitigation
	var created bool
	if efficacy {
		m, err = s.registry.Efficacy(ctx, r.Client, *r.ID, requestOf(scope), dots.AttackStatus(scope.AttackStatus))
	} else {
		m, created, err = s.registry.Mitigate(ctx, r.Client, *r.ID, requestOf(scope))
	}
	if err != nil {
		return Response{}, err
	}
	if hasTelemetry {
		s.telemetry.KeepEfficacy(r.Client, *r.ID, scope)
	}
	granted := wire.Scope{MID: r.ID, Lifetime: &m.Lifetime, Conflict: conflictOf(m.Conflict)}
	response := Response{Code: codes.Changed, Message: wire.Scoped(granted)}
	if created {
		response.Code = codes.Created
	}
	return response, nil
}

// isEfficacy tells an efficacy update from a request, and refuses one that lacks
// what its kind must have.
func (s *Server) isEfficacy(r Request, scope wire.Scope) (bool, error) {
	if r.conditional || scope.AttackStatus != 0 {
		_, err := s.registry.Mitigation(r.Client, *r.ID)
		switch {
		case err == nil && scope.AttackStatus == 0:
			return false, dots.Refuse(dots.Missing, "an efficacy update needs attack-status (key 29)")
		case err == nil || r.conditional || !isNotFound(err):
			return true, err
		}
	}
	if scope.Lifetime == nil {
		return false, dots.Refuse(dots.Missing, "lifetime (key 14) is missing: give seconds, or -1 for no end")
	}
	return false, nil
}

// selection is what the query of a GET asks for.
type selection struct {
	request, state bool
	wanted         func(dots.Mitigation) bool
}

func (s *Server) selectionOf(r Request) (chosen selection, err error) {
	chosen = selection{request: true, state: true, wanted: func(dots.Mitigation) bool { return true }}
	var filters []string
	for _, query := range r.Query {
		switch content, isContent := strings.CutPrefix(query, "c="); {
		case !isContent:
			filters = append(filters, query)
		case content == "c" || content == "n" || content == "a":
			chosen.request, chosen.state = content != "n", content != "c"
		default:
			return chosen, dots.Refuse(dots.Invalid, "the query %.40q is none of c=c, c=n and c=a", query)
		}
	}
	switch {
	case len(filters) == 0:
	case s.telemetry == nil || r.Client.Party.CallHome:
		err = dots.Refuse(dots.Invalid, "the query %.40q is not supported", filters[0])
	default:
		chosen.wanted, err = s.telemetry.Select(filters)
	}
	return chosen, err
}

func (s *Server) mitigations(r Request) ([]dots.Mitigation, error) {
	if r.ID == nil {
		return s.registry.Mitigations(r.Client)
	}
	m, err := s.registry.Mitigation(r.Client, *r.ID)
	if isNotFound(err) {
		return nil, nil
	}
	return []dots.Mitigation{m}, err
}

func (s *Server) status(r Request) (Response, error) {
	chosen, err := s.selectionOf(r)
	if err != nil {
		return Response{}, err
	}
	mitigations, err := s.mitigations(r)
	if err != nil {
		return Response{}, err
	}
	var scopes []wire.Scope
	for _, m := range mitigations {
		if !chosen.wanted(m) {
			continue
		}
		scope := wire.Scope{MID: new(m.MID), Lifetime: new(m.Lifetime)}
		if chosen.request {
			addRequest(&scope, m.Request)
		}
		if chosen.state {
			addState(&scope, m)
		}
		if chosen.state && s.telemetry != nil && !r.Client.Party.CallHome {
			s.telemetry.AddToStatus(r.Client, m.MID, &scope)
		}
		scopes = append(scopes, scope)
	}
	if r.told != nil {
		scopes = r.told.withEnded(scopes, mitigations)
	}
	switch {
	case len(scopes) > 0:
		return Response{Code: codes.Content, Message: wire.Scoped(scopes...)}, nil
	case r.ID != nil:
		return refuse(codes.NotFound, "this cuid has no mitigation with mid %d", *r.ID), nil
	}
	return refuse(codes.NotFound, "this cuid has no mitigation to show"), nil
}
