// Package web is the console: pages made on the server, which work without
// their script. It knows the service only through the gate's view for the
// user, so it can show and do nothing that the API would refuse.
package web

import (
	"cmp"
	"errors"
	"fmt"
	"html/template"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/login"
)

const (
	securityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
	maxForm = 256 << 10
)

// Config is what a Console needs.
type Config struct {
	Gate  *gate.Gate
	Login *login.Logins
	// Demo marks every page as showing a simulated campus.
	Demo bool
	// Stopping ends live updates when it is closed. It may be nil.
	Stopping <-chan struct{}
	// Now defaults to time.Now, and Log to no log.
	Now func() time.Time
	Log *slog.Logger
}

// Console is the handler of every page. It finds out for itself who is asking.
type Console struct {
	config  Config
	mux     *http.ServeMux
	routes  []string
	pages   map[string]*template.Template
	assets  map[string]asset
	styles  []string
	streams *streams
}

// New returns the console. It fails only if the embedded templates are broken.
func New(config Config) (*Console, error) {
	if config.Now == nil {
		config.Now = time.Now
	}
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	pages, pagesErr := loadPages()
	assets, assetsErr := loadAssets()
	if err := errors.Join(pagesErr, assetsErr); err != nil {
		return nil, fmt.Errorf("the console's pages: %w", err)
	}
	c := &Console{config: config, mux: http.NewServeMux(), pages: pages, assets: assets, streams: &streams{open: map[string]int{}}}
	for name, a := range assets {
		if strings.HasSuffix(name, ".css") {
			c.styles = append(c.styles, a.url)
		}
	}
	slices.Sort(c.styles)

	c.route("GET /assets/{name}", c.serveAsset)
	c.addSignIn()
	c.handle("GET /live", followChanges)
	c.addThingPages()
	c.addRecordPages()
	c.addDOTSPages()
	c.mux.Handle("/", c.serve(maxForm, identified(c.refuseRoute)))
	return c, nil
}

// Routes returns the patterns that the console serves.
func (c *Console) Routes() []string { return slices.Clone(c.routes) }

func (c *Console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Content-Security-Policy", securityPolicy)
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "same-origin")
	c.mux.ServeHTTP(w, r)
}

// handler answers a request. An error that it returns becomes a page.
type handler func(*request) error

// handle adds a route for users who are signed in.
func (c *Console) handle(pattern string, h handler) { c.handleUpload(pattern, maxForm, h) }

// handleUpload is handle for a form of up to limit bytes.
func (c *Console) handleUpload(pattern string, limit int64, h handler) {
	c.route(pattern, c.serve(limit, identified(h)))
}

func (c *Console) route(pattern string, h http.HandlerFunc) {
	c.routes = append(c.routes, pattern)
	c.mux.Handle(pattern, h)
}

func (c *Console) serve(limit int64, h handler) http.HandlerFunc {
	return func(w http.ResponseWriter, raw *http.Request) {
		r := &request{Request: raw, w: w, console: c, now: c.config.Now(), limit: limit, form: &form{values: url.Values{}, problems: map[string]string{}}}
		if err := h(r); err != nil {
			r.showError(err)
		}
	}
}

// identified lets only a known user reach h, and reads nobody else's form.
func identified(h handler) handler {
	return func(r *request) error {
		user, err := r.console.config.Login.Identify(r.Request)
		if err != nil {
			return r.turnAway(err)
		}
		r.user, r.view = user, r.console.config.Gate.ForRequest(r.Context(), user)
		if err := r.readForm(); err != nil {
			return err
		}
		return h(r)
	}
}

func (c *Console) refuseRoute(r *request) error {
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		if _, pattern := c.mux.Handler(&http.Request{Method: method, URL: r.URL, Host: r.Host}); pattern != "/" {
			r.w.Header().Add("Allow", method)
		}
	}
	if r.w.Header().Get("Allow") != "" {
		return statusError{http.StatusMethodNotAllowed, "this address cannot be opened that way; use the page's own links and buttons"}
	}
	return statusError{http.StatusNotFound, "there is no page at this address"}
}
