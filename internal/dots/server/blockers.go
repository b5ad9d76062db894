package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/blocker/arista"
	"github.com/mudroom/mudroom/internal/dots/blocker/bgp"
	"github.com/mudroom/mudroom/internal/dots/blocker/nft"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/push/drivers"
	"github.com/mudroom/mudroom/internal/site"
)

// A Dialer opens connections. Nil stands for the system's.
type Dialer = func(ctx context.Context, network, address string) (net.Conn, error)

// NewBlocker makes a blocker as the site describes it. It reads its
// certificates, and does not touch the device.
func NewBlocker(b site.Blocker, dial Dialer) (blocker.Blocker, error) {
	switch b.Type {
	case site.BlockerNFTables:
		return nft.New(), nil
	case site.BlockerArista:
		return arista.New(arista.Config{Login: drivers.Login(b.Switch), Interface: b.Interface, Outbound: b.Outbound}), nil
	}
	secure, err := daemonTLS(b.TLS)
	if err != nil {
		return nil, fmt.Errorf("the blocker %s: %w", b.Name, err)
	}
	config := bgp.Config{Address: b.Address, TLS: secure, Communities: b.Communities, Dial: dial}
	if b.Type == site.BlockerFlowSpec {
		return bgp.NewFlowSpec(config), nil
	}
	return bgp.NewBlackhole(config, bgp.Blackhole{NextHop: b.NextHop, NextHop6: b.NextHop6, WholeTargets: b.WholeTargets}), nil
}

// daemonTLS returns nil for a daemon that is spoken to in the clear.
func daemonTLS(t site.DialTLS) (*tls.Config, error) {
	if len(t.CA) == 0 {
		return nil, nil
	}
	roots, err := transport.ReadRoots(t.CA)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: t.ServerName, RootCAs: roots}
	if t.Cert == "" {
		return config, nil
	}
	// It is read for each connection, so a renewal needs no restart.
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		pair, err := tls.LoadX509KeyPair(t.Cert, t.Key)
		if err != nil {
			return nil, fmt.Errorf("%s and %s: %w", t.Cert, t.Key, err)
		}
		return &pair, nil
	}
	_, err = config.GetClientCertificate(nil)
	return config, err
}
