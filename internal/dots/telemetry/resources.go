package telemetry

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"strings"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// Resources returns tm-setup and tm, for the signal channel to serve.
func (s *Service) Resources() []signal.Resource {
	return []signal.Resource{
		s.resource("tm-setup", "tsid", s.setups, s.answerSetupPut, s.answerSetupGet),
		s.resource("tm", "tmid", s.reports, s.answerReportPut, s.answerReportGet),
	}
}

type (
	putter func(ctx context.Context, request signal.Request, maxClients int) (signal.Response, error)
	// A getter's answer is live if it holds measurements.
	getter func(request signal.Request) (m wire.Message, live bool, err error)
)

func (s *Service) resource(name, id string, kept *shelf[filed], put putter, get getter) signal.Resource {
	serve := func(ctx context.Context, request signal.Request) (signal.Response, error) {
		maxClients, err := s.admit(request.Client)
		switch {
		case err != nil:
			return signal.Response{}, err
		case request.Method == codes.GET:
			m, _, err := get(request)
			return signal.Response{Code: codes.Content, Message: m}, err
		case request.Method != codes.PUT && request.Method != codes.DELETE:
			return signal.Response{Code: codes.MethodNotAllowed, Text: name + " takes GET, PUT and DELETE"}, nil
		case len(request.Query) > 0:
			return signal.Response{}, invalid("only a GET takes a query")
		case request.Method == codes.DELETE:
			return signal.Response{Code: codes.Deleted}, remove(ctx, kept, request.Client, request.ID)
		case request.ID == nil:
			return signal.Response{}, invalid("the path must end in %s=NUMBER", id)
		}
		return put(ctx, request, maxClients)
	}
	watch := func(request signal.Request) (<-chan struct{}, func()) {
		return s.watch(request.Client, func() (string, bool) {
			m, live, err := get(request)
			if err != nil {
				return err.Error(), false
			}
			sum := sha256.Sum256(wire.Encode(m))
			return string(sum[:]), live
		})
	}
	return signal.Resource{Name: name, ID: id, Serve: serve, Watch: watch}
}

func (s *Service) answerSetupPut(ctx context.Context, request signal.Request, maxClients int) (signal.Response, error) {
	created, err := s.putSetup(ctx, request.Client, maxClients, *request.ID, request.Message)
	if fault, ok := errors.AsType[unacceptable](err); ok {
		return signal.Response{Code: codes.UnprocessableEntity, Text: fault.Error()}, nil
	}
	if created {
		return signal.Response{Code: codes.Created}, err
	}
	return signal.Response{Code: codes.Changed}, err
}

func (s *Service) answerSetupGet(request signal.Request) (m wire.Message, live bool, err error) {
	if slices.ContainsFunc(request.Query, func(option string) bool { return !strings.HasPrefix(option, "c=") }) {
		return m, false, invalid("the only query of tm-setup is c")
	}
	q, err := parseQuery(request.Query)
	if err == nil {
		m, err = s.getSetup(request.Client, request.ID, q)
	}
	return m, false, err
}

func (s *Service) answerReportPut(ctx context.Context, request signal.Request, maxClients int) (signal.Response, error) {
	// A new tmid is 2.04 too (RFC 9244 section 8.2).
	return signal.Response{Code: codes.Changed}, s.putReport(ctx, request.Client, maxClients, *request.ID, request.Message)
}

func (s *Service) answerReportGet(request signal.Request) (m wire.Message, live bool, err error) {
	q, err := parseQuery(request.Query)
	if err != nil {
		return m, false, err
	}
	return s.getReports(request.Client, request.ID, q)
}
