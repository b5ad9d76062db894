// Package data serves the DOTS data channel (RFC 8783) and the vendor attack
// mappings of RFC 9244. It maps their nodes to the Registry, which decides; package
// protocol speaks RESTCONF, and the caller listens and verifies certificates.
//
// A match or an action is never widened or narrowed: what the blockers lack is refused.
package data

import (
	_ "embed"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/telemetry"
	"github.com/mudroom/mudroom/internal/restconf/protocol"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

var (
	//go:embed outlines/acl.yang
	aclOutline string
	//go:embed outlines/data.yang
	dataOutline string
	//go:embed outlines/mapping.yang
	mappingOutline string
)

// Config is what a Server needs. Every field must be set.
type Config struct {
	Registry  *dots.Registry
	Telemetry *telemetry.Service
	Log       *slog.Logger
	Now       func() time.Time
}

// Server answers the customers whose certificates TLS has verified. Goroutines may share it.
type Server struct {
	config   Config
	protocol *protocol.Server
	// editing holds a *sync.Mutex for each dots.Party that has been admitted.
	editing sync.Map
}

// New loads the modules.
func New(config Config) (*Server, error) {
	server, err := protocol.New(protocol.Config{
		Outlines: []string{aclOutline, dataOutline, mappingOutline},
		Parsers: yangdata.Parsers{
			"prefix":   prefixParser("a prefix, such as 192.0.2.0/24 or 2001:db8::1/128", netip.Addr.IsValid),
			"prefix4":  prefixParser("an IPv4 prefix, such as 192.0.2.0/24 or 192.0.2.1/32", netip.Addr.Is4),
			"prefix6":  prefixParser("an IPv6 prefix, such as 2001:db8::/32 or 2001:db8::1/128", netip.Addr.Is6),
			"language": languageParser(),
		},
		Status: func(error) int { return http.StatusInternalServerError },
		Log:    config.Log, Now: config.Now, NoStream: true, Wrapped: true,
		// RFC 8783 §6.1 and §7.2 allow three tags for a bad body.
		Tags: map[string]string{"missing-element": missingTag, "bad-element": invalidTag},
	})
	if err != nil {
		return nil, fmt.Errorf("loading the data channel's modules: %w", err)
	}
	return &Server{config: config, protocol: server}, nil
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	party, err := s.admit(r)
	if err != nil {
		protocol.WriteError(w, *s.errorOf(w.Header(), err))
		return
	}
	switch path := r.URL.EscapedPath(); {
	case path == "/.well-known/host-meta" && (r.Method == http.MethodGet || r.Method == http.MethodHead):
		protocol.HostMeta(w, r)
	case path == protocol.Root || strings.HasPrefix(path, protocol.Root+"/"):
		lock, _ := s.editing.LoadOrStore(party, new(sync.Mutex))
		s.protocol.Serve(w, respelled(r), &session{Locker: lock.(sync.Locker), server: s, party: party, header: w.Header(), seen: map[string]dots.Filters{}})
	default:
		protocol.WriteError(w, protocol.Error{
			Status: http.StatusNotFound, Message: "the DOTS data channel is below " + protocol.Root + "/data/ietf-dots-data-channel:dots-data",
		})
	}
}

// admit asks on every request, since a connection can outlast its customer.
func (s *Server) admit(r *http.Request) (dots.Party, error) {
	if r.TLS == nil || len(r.TLS.VerifiedChains) == 0 {
		return dots.Party{}, dots.Refuse(dots.Unauthorized, "the data channel needs a client certificate")
	}
	party, err := s.config.Registry.ByCommonName(r.TLS.VerifiedChains[0][0].Subject.CommonName)
	if err != nil {
		return party, err
	}
	return party, s.config.Registry.Admit(party)
}

// respelled takes content=non-config, as RFC 8783 §7.3 writes it, for RFC 8040's nonconfig.
func respelled(r *http.Request) *http.Request {
	parameters := strings.Split(r.URL.RawQuery, "&")
	if i := slices.Index(parameters, "content=non-config"); i >= 0 {
		parameters[i] = "content=nonconfig"
		r = r.Clone(r.Context())
		r.URL.RawQuery = strings.Join(parameters, "&")
	}
	return r
}

// prefixParser clears the host bits, as the canonical form has it (RFC 6991 §4).
func prefixParser(what string, fits func(netip.Addr) bool) func(string) (string, error) {
	return func(text string) (string, error) {
		prefix, err := netip.ParsePrefix(text)
		switch {
		case err != nil || !fits(prefix.Addr()):
			return "", fmt.Errorf("%.80q is not %s", text, what)
		case prefix.Addr().Is4In6():
			return "", errors.New("no packet has an IPv4-mapped address; write it as IPv4")
		}
		return prefix.Masked().String(), nil
	}
}

// languageParser takes the well-formed tags of RFC 5646 §2.1, less the grandfathered ones.
func languageParser() func(string) (string, error) {
	const (
		language   = `([a-z]{2,3}(-[a-z]{3})?|[a-z]{4,8})`
		refinement = `(-[a-z]{4})?(-[a-z]{2}|-\d{3})?(-[a-z\d]{5,8}|-\d[a-z\d]{3})*`
		extensions = `(-[a-wyz\d](-[a-z\d]{2,8})+)*`
		private    = `x(-[a-z\d]{1,8})+`
	)
	form := regexp.MustCompile(`^(?i:` + language + refinement + extensions + `(-` + private + `)?|` + private + `)$`)
	return func(text string) (string, error) {
		// Case folding would let in two letters from outside ASCII.
		if !form.MatchString(text) || strings.ContainsFunc(text, func(r rune) bool { return r > 'z' }) {
			return "", fmt.Errorf("%.80q is not a language tag, such as en-US", text)
		}
		return text, nil
	}
}
