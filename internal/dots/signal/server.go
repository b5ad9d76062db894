// Package signal serves the DOTS signal channel (RFC 9132) with filter control
// (RFC 9133), on sessions that it accepts and, for call home, on those that
// Mudroom dials. It speaks the protocol; the Registry decides.
package signal

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/allowance"
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/transport"
)

const warningsPerMinute = 20

// Config is what a Server needs. Only the Registry is required.
type Config struct {
	Registry *dots.Registry
	// Resources are served to customers beside mitigate, config and hb.
	Resources []Resource
	Telemetry Telemetry
	Log       *slog.Logger
}

// A Server answers DOTS clients. It follows the Registry's settings. Goroutines may share it.
type Server struct {
	registry  *dots.Registry
	resources []Resource
	telemetry Telemetry
	log       *slog.Logger

	agreements agreements
	snapshots  snapshots

	mu       sync.Mutex
	warnings allowance.Minute
}

// New returns a server that has no sessions yet.
func New(config Config) *Server {
	return &Server{
		registry: config.Registry, resources: slices.Clone(config.Resources), telemetry: config.Telemetry,
		log: cmp.Or(config.Log, slog.New(slog.DiscardHandler)),
	}
}

// Serve answers the listener's sessions until ctx ends or the listener is closed.
// It returns when it has closed the listener and all of them.
func (s *Server) Serve(ctx context.Context, listener *transport.Listener) error {
	var sessions sync.WaitGroup
	defer sessions.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	sessions.Go(func() {
		<-ctx.Done()
		listener.Close()
	})
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil
		} else if err != nil {
			return err
		}
		sessions.Go(func() { s.serveCustomer(ctx, conn, conn.Datagram()) })
	}
}

func (s *Server) serveCustomer(ctx context.Context, conn *transport.Conn, datagram bool) {
	// Asked for each message, so that a reload or a revocation reaches open sessions.
	identify := func() (dots.Party, error) {
		if err := conn.Check(); err != nil {
			return dots.Party{}, dots.Refuse(dots.Unauthorized, "the certificate or key of this session is no longer accepted")
		}
		if conn.Peer.Certificate == nil {
			return s.registry.ByPSKIdentity(conn.Peer.PSKIdentity)
		}
		return s.registry.ByCommonName(conn.Peer.CommonName)
	}
	name := cmp.Or(conn.Peer.CommonName, conn.Peer.PSKIdentity)
	if _, err := identify(); err != nil {
		s.warn("a DOTS client is not a customer", "name", name, "from", conn.RemoteAddr().String())
	}
	err := s.newSession(coap.New(conn, datagram), conn.Peer.CUID, identify, s.resources).run(ctx)
	s.log.Debug("a DOTS session ended", "name", name, "from", conn.RemoteAddr().String(), "cause", err)
}

// ServeCallHome answers a provider on a session that Mudroom has dialled (RFC 9066),
// with the extra resources beside mitigate, config and hb. It closes the session and
// says why when ctx ends, the session fails, or the provider has been silent too long.
func (s *Server) ServeCallHome(ctx context.Context, conn *transport.Conn, provider dots.Party, extra ...Resource) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	identify := func() (dots.Party, error) {
		if err := conn.Check(); err != nil {
			cancel(err) // only a new handshake can bring a better certificate
			return dots.Party{}, dots.Refuse(dots.Unauthorized, "the certificate of this session is no longer accepted")
		}
		return provider, nil
	}
	return s.newSession(coap.New(conn, conn.Datagram()), conn.Peer.CUID, identify, extra).run(ctx)
}

// warn logs what a peer can cause, and so only now and then.
func (s *Server) warn(message string, args ...any) {
	s.mu.Lock()
	allowed := s.warnings.Take(time.Now(), warningsPerMinute)
	s.mu.Unlock()
	if allowed {
		s.log.Warn(message, args...)
	}
}
