package signal

import (
	"context"

	"github.com/mudroom/mudroom/internal/dots/transport"
)

// ServePipe serves a customer on a connection that stands for a DTLS session.
func (s *Server) ServePipe(ctx context.Context, conn *transport.Conn) {
	s.serveCustomer(ctx, conn, true)
}
