package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"time"

	"golang.org/x/net/netutil"

	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/restconf/protocol"
)

// Limits of each of the data channel's addresses.
const (
	maxConnections = 1024
	maxHeader      = 16 << 10
	headerTimeout  = 10 * time.Second
	requestTimeout = time.Minute
	idleTimeout    = time.Minute
	// stopTimeout lets requests that are under way be answered.
	stopTimeout = 2 * time.Second
)

// listen opens the ports, at which clients wait until Run.
func (s *Server) listen(ctx context.Context) error {
	config := transport.ListenConfig{Credentials: s.credentials, PSK: s.keyOf, Known: s.knows, Log: s.config.Log}
	for _, address := range s.config.Settings.Signal {
		listener, err := transport.Listen(address.String(), config)
		if err != nil {
			return cannotListen("signal", err)
		}
		s.signalPorts = append(s.signalPorts, listener)
	}
	for _, address := range s.config.Settings.Data {
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address.String())
		if err != nil {
			return cannotListen("data", err)
		}
		s.dataPorts = append(s.dataPorts, listener)
	}
	return nil
}

func cannotListen(key string, err error) error {
	return fmt.Errorf("%s: %w; name a free port at an address of this machine", key, err)
}

func (s *Server) keyOf(identity string) []byte { return (*s.keys.Load())[identity] }

func (s *Server) knows(peer transport.Peer) bool {
	if peer.Certificate == nil {
		return true
	}
	_, err := s.registry.ByCommonName(peer.CommonName)
	return err == nil
}

// Addresses returns where the two channels listen.
func (s *Server) Addresses() (signal, data []netip.AddrPort) {
	for _, listener := range s.signalPorts {
		signal = append(signal, listener.Addr())
	}
	for _, listener := range s.dataPorts {
		data = append(data, listener.Addr().(*net.TCPAddr).AddrPort())
	}
	return signal, data
}

func (s *Server) serveData(ctx context.Context, listener net.Listener) error {
	server := &http.Server{
		Handler: http.HandlerFunc(s.answerData), MaxHeaderBytes: maxHeader,
		ReadHeaderTimeout: headerTimeout, ReadTimeout: requestTimeout, WriteTimeout: requestTimeout, IdleTimeout: idleTimeout,
		// Any host can fail a handshake, so these must not be able to fill the log.
		ErrorLog: slog.NewLogLogger(s.config.Log.Handler(), slog.LevelDebug),
	}
	defer server.Close()
	ended := make(chan error, 1)
	go func() {
		ended <- server.Serve(tls.NewListener(netutil.LimitListener(listener, maxConnections), s.credentials.ServerTLS()))
	}()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
	defer cancel()
	_ = server.Shutdown(ctx) // What is left is closed.
	return nil
}

// answerData asks each time, since a connection can outlast its certificate.
func (s *Server) answerData(w http.ResponseWriter, r *http.Request) {
	if err := s.credentials.CheckClient(r.TLS.PeerCertificates); err != nil {
		w.Header().Set("Connection", "close")
		protocol.WriteError(w, protocol.Error{Status: http.StatusForbidden, Message: err.Error()})
		return
	}
	s.data.ServeHTTP(w, r)
}
