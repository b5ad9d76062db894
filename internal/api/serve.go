package api

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/metrics"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/webhook"
)

const (
	prefix      = "/api/v1"
	openAPIPath = prefix + "/openapi"
)

// Serve answers requests and sends the site's webhooks until ctx ends, and then
// lets requests finish. Close the service only after it has returned. It takes
// up a reloaded site's webhooks by itself; give CheckSite each site as it is
// loaded, so that a bad one is refused.
func (s *Server) Serve(ctx context.Context, svc *service.Service) error {
	defer s.Close()
	sender := webhook.New(webhook.Config{Store: svc.Store(), Log: s.config.Log, Now: time.Now})
	current := svc.Site()
	if err := setWebhooks(sender, current); err != nil {
		return err
	}
	var following sync.WaitGroup
	defer following.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	d, err := s.openDoors(ctx, svc, sender)
	if err != nil {
		return err
	}
	defer d.directory.Close()
	defer d.logins.Close()
	if s.tls != nil {
		d.logins.AskForCertificates(s.tls)
	}
	following.Go(func() { s.followReloads(ctx, svc, sender, d.directory, current) })
	following.Go(func() { sender.Run(ctx) })
	return s.serveHTTP(ctx, d.metrics.Count(d))
}

// routes holds no service: a handler has only the gate's view in its context.
type routes struct {
	ready, serving func() error
	// holds reports whether a request's credential is still good.
	holds   func(*http.Request) bool
	log     *slog.Logger
	version string
	// stopping ends the streams, which would otherwise hold a shutdown up.
	stopping <-chan struct{}
	// streams has a place for each open stream.
	streams chan struct{}
	api     huma.API
}

func (r *routes) register(mux *table, m *metrics.Metrics) {
	config := huma.DefaultConfig("Mudroom", r.version)
	// By default huma serves a page from a CDN, and adds "$schema" to each body.
	config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", nil
	config.OpenAPIPath = openAPIPath
	config.RejectUnknownQueryParameters = true
	config.Formats = map[string]huma.Format{"application/json": strictJSON(), "json": strictJSON()}
	config.Transformers = []huma.Transformer{nameTheCause}
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"token": {Type: "http", Scheme: "bearer"}}
	config.Security = []map[string][]string{{"token": {}}}
	r.api = humago.New(mux, config)

	r.addDevices()
	r.addModels()
	r.addHistory()
	r.addStream()
	r.addReports()
	r.addRadius()
	r.addSwitches()
	r.addNodes()
	r.addDOTS()
	r.addSite()
	r.addUsers()
	r.addRules()
	r.addHealth(mux)
	scrape := m.Handler()
	mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, request *http.Request) {
		if err := gate.From(request.Context()).Scraping(); err != nil {
			writeProblem(w, gate.Status(err), err.Error())
			return
		}
		scrape.ServeHTTP(w, request)
	})
}

// strictJSON refuses a member that is given twice or in other letters, since
// either could be read as something that its sender did not mean.
func strictJSON() huma.Format {
	return huma.Format{
		Marshal: func(w io.Writer, v any) error {
			return json.MarshalEncode(jsontext.NewEncoder(w, jsontext.AllowInvalidUTF8(true)), v, json.Deterministic(true))
		},
		Unmarshal: func(data []byte, v any) error {
			return json.Unmarshal(bytes.TrimPrefix(data, []byte("\uFEFF")), v, json.RejectUnknownMembers(true))
		},
	}
}

// body is a request or a response that is only a JSON body.
type body[T any] struct{ Body T }

// stored is the answer to a write: 201 if it made something new.
type stored[T any] struct {
	Status int
	Body   T
}

func storedAs[T any](value T, created bool) *stored[T] {
	if created {
		return &stored[T]{http.StatusCreated, value}
	}
	return &stored[T]{http.StatusOK, value}
}

func operation(id, method, path, summary string) huma.Operation {
	return huma.Operation{OperationID: id, Method: method, Path: prefix + path, Summary: summary, MaxBodyBytes: maxBody}
}

// handle registers a handler whose errors become problem documents.
func handle[In, Out any](r *routes, op huma.Operation, handler func(context.Context, *In) (*Out, error)) {
	huma.Register(r.api, op, func(ctx context.Context, in *In) (*Out, error) {
		out, err := handler(ctx, in)
		if err != nil {
			return nil, r.problem(op.OperationID, err)
		}
		return out, nil
	})
}

// handleJSON is handle for an answer that is only a body.
func handleJSON[In, Out any](r *routes, op huma.Operation, handler func(context.Context, *In) (Out, error)) {
	handle(r, op, func(ctx context.Context, in *In) (*body[Out], error) {
		out, err := handler(ctx, in)
		return &body[Out]{out}, err
	})
}
