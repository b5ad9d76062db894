package api

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/login"
	"github.com/mudroom/mudroom/internal/metrics"
	"github.com/mudroom/mudroom/internal/restconf"
	"github.com/mudroom/mudroom/internal/restconf/protocol"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/web"
	"github.com/mudroom/mudroom/internal/webhook"
)

const hostMeta = "/.well-known/host-meta"

// doors sends each request to the API, RESTCONF or the console. All stand behind one gate.
type doors struct {
	directory *access.Directory
	logins    *login.Logins
	gate      *gate.Gate
	metrics   *metrics.Metrics

	api      *guard
	restconf *restconf.Server
	console  *web.Console
}

// openDoors returns doors whose streams end with ctx.
func (s *Server) openDoors(ctx context.Context, svc *service.Service, sender *webhook.Sender) (_ *doors, err error) {
	d, config := &doors{}, s.config
	holds := func(r *http.Request) bool { return d.logins.Holds(r) }
	if d.restconf, err = restconf.New(restconf.Config{Log: config.Log, Now: time.Now, Stopping: ctx.Done(), Holds: holds}); err != nil {
		return nil, err
	}
	// A stop during the start is no failure.
	d.directory, err = access.Open(context.WithoutCancel(ctx), access.Options{
		Store: svc.Store(), Site: svc.Site().Access, Log: config.Log, CheckRule: d.restconf.CheckRule,
		RecoveryToken: s.tokens[wire.TokenFile], RADIUSToken: s.tokens[wire.RadiusTokenFile],
	})
	if err != nil {
		return nil, err
	}
	d.gate = gate.New(svc, d.directory)
	d.logins = login.New(login.Config{Store: svc.Store(), Directory: d.directory, Site: svc.Site, BehindProxy: config.BehindProxy, Log: config.Log})
	d.metrics = metrics.New(config.Version, svc.Stats, sender.Stats, d.directory.Counters().Values)

	r := &routes{ready: svc.Ready, serving: svc.Serving, holds: holds, log: config.Log, version: config.Version, stopping: ctx.Done(), streams: make(chan struct{}, maxStreams)}
	d.api = &guard{logins: d.logins, gate: d.gate, mux: &table{ServeMux: http.NewServeMux()}}
	r.register(d.api.mux, d.metrics)
	d.console, err = web.New(web.Config{Gate: d.gate, Login: d.logins, Demo: config.Demo, Stopping: ctx.Done(), Log: config.Log})
	return d, err
}

func (d *doors) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
	top, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	// These must be quick whatever the database does, and FreeRADIUS is answered as a switch is.
	if !isOpen(r) && top != "metrics" && top != "assets" && r.URL.Path != prefix+postAuthPath {
		r = r.WithContext(d.gate.CatchUp(r.Context()))
	}
	switch {
	case r.URL.Path == hostMeta && reads(r):
		protocol.HostMeta(w, r)
	case "/"+top == protocol.Root:
		d.serveRESTCONF(w, r)
	case top == "api", top == "metrics", top == "healthz", top == "readyz":
		d.api.ServeHTTP(w, r)
	default:
		d.console.ServeHTTP(w, r)
	}
}

func (d *doors) serveRESTCONF(w http.ResponseWriter, r *http.Request) {
	user, err := d.logins.Identify(r)
	if err != nil {
		status, message := login.Explain(w, err)
		protocol.WriteError(w, protocol.Error{Status: status, Type: "protocol", Message: message})
		return
	}
	d.restconf.Serve(w, r, d.gate.ForRequest(r.Context(), user))
}

func reads(r *http.Request) bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }
