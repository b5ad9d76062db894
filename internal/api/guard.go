package api

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/login"
)

// guard stands before all routes of the API, so that a new one cannot be left
// open by mistake. It finds out who asks; the gate decides what they may do.
type guard struct {
	logins *login.Logins
	gate   *gate.Gate
	mux    *table
}

// table is a mux that remembers its patterns, so that a test can walk them all.
type table struct {
	*http.ServeMux
	patterns []string
}

func (t *table) Handle(pattern string, h http.Handler) {
	t.patterns = append(t.patterns, pattern)
	t.ServeMux.Handle(pattern, h)
}

func (t *table) HandleFunc(pattern string, h func(http.ResponseWriter, *http.Request)) {
	t.Handle(pattern, http.HandlerFunc(h))
}

func isOpen(r *http.Request) bool {
	return reads(r) && (r.URL.Path == "/healthz" || r.URL.Path == "/readyz")
}

func (g *guard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !isOpen(r) {
		user, err := g.logins.Identify(r)
		if err != nil {
			status, message := login.Explain(w, err)
			writeProblem(w, status, message)
			return
		}
		view := g.gate.ForRequest(r.Context(), user)
		// These routes are huma's own, and have no handler of ours that could ask.
		if strings.HasPrefix(r.URL.Path, openAPIPath) {
			if err := view.Reading(); err != nil {
				writeProblem(w, gate.Status(err), err.Error())
				return
			}
		}
		r = r.WithContext(gate.With(r.Context(), view))
	}
	if _, pattern := g.mux.Handler(r); pattern == "" {
		g.refuseRoute(w, r)
		return
	}
	if err := checkQuery(r.URL.RawQuery); err != nil {
		writeProblem(w, http.StatusBadRequest, err.Error())
		return
	}
	g.mux.ServeHTTP(w, r)
}

// refuseRoute says as a problem document what the mux would say in plain text.
func (g *guard) refuseRoute(w http.ResponseWriter, r *http.Request) {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPut, http.MethodPost, http.MethodDelete} {
		if _, pattern := g.mux.Handler(&http.Request{Method: method, URL: r.URL, Host: r.Host}); pattern != "" {
			allowed = append(allowed, method)
		}
	}
	if len(allowed) == 0 {
		writeProblem(w, http.StatusNotFound, fmt.Sprintf("there is no route %.200q; %s/openapi.json lists them", r.URL.Path, prefix))
		return
	}
	methods := strings.Join(allowed, ", ")
	w.Header().Set("Allow", methods)
	writeProblem(w, http.StatusMethodNotAllowed, fmt.Sprintf("%.200q takes %s, not %.20q", r.URL.Path, methods, r.Method))
}

// checkQuery refuses a query of which a part would be dropped, since a lost filter widens the answer.
func checkQuery(raw string) error {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return fmt.Errorf("the query is malformed: %w; percent-encode its values", err)
	}
	for name, values := range query {
		if len(values) > 1 && !slices.Contains([]string{"kind", "filter", "group"}, name) {
			return fmt.Errorf("the query has %.80q more than once; give one value", name)
		}
	}
	return nil
}
