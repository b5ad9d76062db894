package bgp

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/mudroom/mudroom/internal/testpki"
)

// Version 3 has its service under another name, so it answers as a server with none does.
func TestTheWrongDaemonIsNamed(t *testing.T) {
	ca := testpki.NewCA(t, "Routers")
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := grpc.NewServer(grpc.Creds(credentials.NewTLS(&tls.Config{Certificates: []tls.Certificate{ca.NewServer("127.0.0.1")}})))
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()
	roots := x509.NewCertPool()
	roots.AddCert(ca.Cert)
	for want, security := range map[string]*tls.Config{
		"lacks the API of GoBGP version 4": {RootCAs: roots},
		"unknown authority":                {RootCAs: x509.NewCertPool()},
		"--tls":                            nil,
	} {
		b := NewFlowSpec(Config{Address: listener.Addr().String(), TLS: security})
		if err := b.Apply(t.Context(), nil); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
