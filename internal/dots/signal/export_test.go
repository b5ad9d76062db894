package signal

import (
	"context"

	"github.com/mudroom/mudroom/internal/dots/transport"
)

// ServePipe serves a customer on a connection that stands for a (D)TLS session.
func (s *Server) ServePipe(ctx context.Context, conn *transport.Conn, datagram bool) {
	s.serveCustomer(ctx, conn, datagram)
}
