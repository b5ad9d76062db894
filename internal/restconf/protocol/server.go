// Package protocol is RESTCONF (RFC 8040) in JSON, for any YANG modules. It
// knows nothing of MUD: a Session holds the data, and says what its user may do.
package protocol

import (
	"context"
	"embed"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

// Root is the path of the API.
const Root = "/restconf"

const mediaType = "application/yang-data+json"

//go:embed outlines/*.yang
var outlines embed.FS

// Access is what a request does to a node.
type Access string

// The kinds of access to data.
const (
	Create Access = "create"
	Read   Access = "read"
	Update Access = "update"
	Delete Access = "delete"
)

// Session is one user's view of the data, for one request.
type Session interface {
	// MayRun decides on an operation, and counts a refusal.
	MayRun(module, name string) bool
	// May decides on the last node of a path alone. It must not keep the path.
	May(Access, yangdata.Path) bool
	// CountRefusedWrite is called once for an edit that May refused.
	CountRefusedWrite()
	// Read fills an empty top-level container with all its children, or only with
	// the one on the path. The server hides what May refuses.
	Read(ctx context.Context, top *yangdata.Node, towards yangdata.Path) error
	// Write stores the difference between two roots, which hold the configuration
	// that was read for an edit. It is valid by the schema, and permitted.
	Write(ctx context.Context, before, after *yangdata.Node) error
	// Invoke runs an operation, and fills in any output. Input and output are
	// nil where the schema has none.
	Invoke(ctx context.Context, name string, input, output *yangdata.Node) error
	// Subscribe returns the notifications from now on, or from q.Start.
	Subscribe(ctx context.Context, root *yangdata.Schema, q Subscription) (Feed, error)
	// Holds is false once the user's credential has ended.
	Holds() bool
}

// Lessor is a Session whose data is its user's own, and ends unless it is sent again.
type Lessor interface {
	// Locker is held for an edit in place of the server's lock, so that a slow
	// edit holds up no other user.
	sync.Locker
	// Renew is called in place of Write, even if nothing differs. The root sent
	// holds what the request's path and body name.
	Renew(ctx context.Context, before, after, sent *yangdata.Node) error
}

// Config describes a server.
type Config struct {
	// Own are the texts of the modules that clients may download, by name.
	Own map[string]string
	// Outlines stand for further standard modules.
	Outlines []string
	Parsers  yangdata.Parsers
	// Status gives the HTTP status of a Session's error that is no *Error.
	Status func(error) int
	Log    *slog.Logger
	Now    func() time.Time
	// Stopping ends the streams when it is closed.
	Stopping <-chan struct{}
	// NoStream is for modules that have no notifications.
	NoStream bool
	// Wrapped lets entries of a list come inside their container, in a PUT of one
	// and in a POST that adds some, as in the examples of RFC 8783.
	Wrapped bool
	// Tags gives, for an error's tag, another that is sent in its place.
	Tags map[string]string
}

// Server answers requests. Goroutines may share it.
type Server struct {
	config  Config
	root    *yangdata.Schema
	modules []yangdata.Module
	// editing keeps one edit from coming between another's checks and its write.
	editing sync.Mutex
	streams chan struct{}
}

// New loads the modules.
func New(config Config) (*Server, error) {
	sources := slices.Clone(config.Outlines)
	names, err := fs.Glob(outlines, "outlines/*")
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		text, err := outlines.ReadFile(name)
		if err != nil {
			return nil, err
		}
		sources = append(sources, string(text))
	}
	for _, text := range config.Own {
		sources = append(sources, text)
	}
	s := &Server{config: config, streams: make(chan struct{}, maxStreams)}
	s.root, s.modules, err = yangdata.Load(sources, config.Parsers)
	return s, err
}

// Schema returns the root above all top-level nodes.
func (s *Server) Schema() *yangdata.Schema { return s.root }

// exchange is one request and its answer.
type exchange struct {
	*Server
	w       http.ResponseWriter
	r       *http.Request
	session Session
}

// Serve answers a request below Root, from a user who has been authenticated.
func (s *Server) Serve(w http.ResponseWriter, r *http.Request, session Session) {
	w.Header().Set("Cache-Control", "no-store")
	x := &exchange{s, w, r, session}
	if err := x.route(); err != nil {
		x.fail(err)
	}
}

func (x *exchange) route() error {
	// Keys hold encoded slashes, so the path is split before it is decoded.
	path := strings.TrimSuffix(strings.TrimPrefix(x.r.URL.EscapedPath(), Root), "/")
	resource, rest, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	switch {
	case resource == "data":
		return x.serveData(rest)
	case resource == "operations" && rest != "":
		return x.serveOperation(rest)
	case resource == "streams" && rest == streamName+"/json" && !x.config.NoStream:
		return x.dispatch(x.stream, http.MethodGet, http.MethodHead)
	case resource == "yang":
		return x.serveModule(rest)
	case rest == "" && (resource == "" || resource == "operations" || resource == "yang-library-version"):
		return x.dispatch(func() error { return x.describe(resource) }, http.MethodGet, http.MethodHead)
	}
	return refuse(http.StatusNotFound, "invalid-value", "there is no such resource; below %s are data, operations and yang-library-version", Root)
}

// dispatch answers OPTIONS, and refuses the methods that a resource lacks.
func (x *exchange) dispatch(handle func() error, methods ...string) error {
	if slices.Contains(methods, x.r.Method) {
		return handle()
	}
	allowed := strings.Join(append(methods, http.MethodOptions), ", ")
	x.w.Header().Set("Allow", allowed)
	if slices.Contains(methods, http.MethodPatch) {
		x.w.Header().Set("Accept-Patch", mediaType)
	}
	if x.r.Method == http.MethodOptions {
		return nil
	}
	return refuse(http.StatusMethodNotAllowed, "operation-not-supported", "this resource takes %s, not %.20q", allowed, x.r.Method)
}

func (x *exchange) serveData(rest string) error {
	t, err := x.parseTarget(rest)
	if err != nil {
		return err
	}
	methods := []string{http.MethodGet, http.MethodHead}
	if s := t.schema; !s.State && !t.wholeList && !s.IsKey() {
		methods = append(methods, http.MethodPut, http.MethodPatch)
		if !s.HasValue() {
			methods = append(methods, http.MethodPost)
		}
		if s != x.root {
			methods = append(methods, http.MethodDelete)
		}
	}
	return x.dispatch(func() error {
		if x.r.Method == http.MethodGet || x.r.Method == http.MethodHead {
			return x.get(t)
		}
		return x.edit(t)
	}, methods...)
}

// runAs makes the check of the NETCONF operation that a request stands for (RFC 8341 §3.2.3).
func (x *exchange) runAs(operation string) error { return x.mayRun("ietf-netconf", operation) }

func (x *exchange) mayRun(module, name string) error {
	if !x.session.MayRun(module, name) {
		return refuse(http.StatusForbidden, "access-denied", "you may not run %s:%s", module, name)
	}
	return nil
}

// HostMeta answers /.well-known/host-meta, which tells a client where Root is.
func HostMeta(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/xrd+xml")
	_, _ = io.WriteString(w, "<XRD xmlns='http://docs.oasis-open.org/ns/xri/xrd-1.0'>\n  <Link rel='restconf' href='"+Root+"'/>\n</XRD>\n")
}
