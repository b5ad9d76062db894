package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/pion/dtls/v3"
)

const (
	// defaultPort is the signal channel's (RFC 9132 §10.1).
	defaultPort = 4646
	dialTime    = time.Minute
	stallTime   = 14 * time.Second
	// clientFlightInterval does not double, for the reason that the server's does not.
	clientFlightInterval = 500 * time.Millisecond
)

// DialConfig says whom to reach, and how the two ends know each other.
type DialConfig struct {
	// Address is a host with an optional port.
	Address string
	// ServerName is what the server's certificate must name; by default, the host.
	ServerName string
	// Addresses, if any, are the host's, so that it is not looked up.
	Addresses []netip.Addr
	// Network is "udp" or "tcp". If it is empty, both are tried.
	Network string

	// Credentials are used unless there is a PSK, which works over UDP only.
	Credentials *Credentials
	PSKIdentity string
	PSK         []byte

	// Lookup and Dial are the system's if nil.
	Lookup func(ctx context.Context, host string) ([]netip.Addr, error)
	Dial   func(ctx context.Context, network, address string) (net.Conn, error)
}

// Self returns who the server will take this end to be.
func (c DialConfig) Self() Peer {
	if len(c.PSK) > 0 || c.Credentials == nil {
		return peerWithKey(c.PSKIdentity)
	}
	return PeerOf(c.Credentials.current().pair.Leaf)
}

// SplitAddress returns the host and the port, 4646 by default, of a server's address.
func SplitAddress(address string) (host string, port uint16, err error) {
	if addr, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(address, "["), "]")); err == nil {
		return addr.String(), defaultPort, nil
	}
	host, digits := address, strconv.Itoa(defaultPort)
	if strings.Contains(address, ":") {
		host, digits, err = net.SplitHostPort(address)
	}
	number, portErr := strconv.ParseUint(digits, 10, 16)
	if err != nil || portErr != nil || number == 0 || !isHost(host) {
		return "", 0, fmt.Errorf("%.300q is not a host with an optional port, such as dots.example.net:4646", address)
	}
	return host, uint16(number), nil
}

func isHost(host string) bool {
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	return len(host) <= 254 && strings.Trim(host, ".") != "" && strings.Trim(host, allowed) == ""
}

// Dial makes a session with a server, within a minute.
func Dial(ctx context.Context, config DialConfig) (*Conn, error) {
	networks, err := config.networks()
	if err != nil {
		return nil, err
	}
	host, port, err := SplitAddress(config.Address)
	if err != nil {
		return nil, err
	}
	name, _, _ := strings.Cut(cmp.Or(config.ServerName, host), "%")
	if config.ServerName = strings.TrimSuffix(name, "."); !isHost(config.ServerName) {
		return nil, fmt.Errorf("the server's name %.300q is neither a host name nor an address", name)
	}
	if config.Dial == nil {
		config.Dial = new(net.Dialer).DialContext
	}
	ctx, cancel := context.WithTimeout(ctx, dialTime)
	defer cancel()
	addresses, err := config.addressesOf(ctx, host)
	if err != nil {
		return nil, err
	}
	return race(ctx, attempts(networks, addresses, port), config.keepTrying)
}

func (c DialConfig) networks() ([]string, error) {
	keyed := len(c.PSK) > 0
	switch {
	case c.Network != "" && c.Network != "udp" && c.Network != "tcp":
		return nil, fmt.Errorf("the transport %q is neither udp nor tcp", c.Network)
	case keyed && c.PSKIdentity == "":
		return nil, errors.New("a pre-shared key needs an identity")
	case keyed && c.Network == "tcp":
		return nil, errors.New("a pre-shared key works over udp only; tcp needs a certificate")
	case keyed:
		return []string{"udp"}, nil
	case c.Credentials == nil:
		return nil, errors.New("a certificate or a pre-shared key is needed")
	case c.Network != "":
		return []string{c.Network}, nil
	}
	return []string{"udp", "tcp"}, nil
}

func (c DialConfig) addressesOf(ctx context.Context, host string) (addresses []netip.Addr, err error) {
	if len(c.Addresses) > 0 {
		return c.Addresses, nil
	}
	if addr, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{addr}, nil
	}
	if c.Lookup != nil {
		addresses, err = c.Lookup(ctx, host)
	} else {
		addresses, err = net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	}
	if err == nil && len(addresses) == 0 {
		err = fmt.Errorf("%s has no address", host)
	}
	return addresses, err
}

// keepTrying starts a handshake afresh when it stalls: a server may have given up on it in silence.
func (c DialConfig) keepTrying(ctx context.Context, a attempt) (*Conn, error) {
	for {
		deadline, _ := ctx.Deadline()
		if a.network == "tcp" || time.Until(deadline) < 2*stallTime {
			return c.try(ctx, a)
		}
		once, cancel := context.WithTimeout(ctx, stallTime)
		conn, err := c.try(once, a)
		stalled := err != nil && once.Err() != nil && ctx.Err() == nil
		if cancel(); !stalled {
			return conn, err
		}
	}
}

func (c DialConfig) try(ctx context.Context, a attempt) (*Conn, error) {
	raw, err := c.Dial(ctx, a.network, a.to.String())
	if err != nil {
		return nil, err
	}
	server := &claim{credentials: c.Credentials, serverName: c.ServerName}
	shake := c.shakeTLS
	if a.network == "udp" {
		shake = c.shakeDTLS
	}
	secure, err := shake(ctx, raw, server)
	conn := &Conn{Conn: secure}
	switch {
	case err != nil:
		raw.Close()
		return nil, err
	case len(c.PSK) > 0:
		conn.Peer = peerWithKey(c.PSKIdentity)
	default:
		if err := server.admit(conn); err != nil {
			conn.Close()
			return nil, err
		}
	}
	return conn, nil
}

func (c DialConfig) shakeTLS(ctx context.Context, raw net.Conn, server *claim) (net.Conn, error) {
	secure := tls.Client(raw, &tls.Config{
		MinVersion: tls.VersionTLS12, ServerName: c.ServerName, NextProtos: []string{alpn},
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return c.Credentials.current().pair, nil },
		// The claim checks the chain and the name, with our clock and revocation lists.
		InsecureSkipVerify: true, VerifyPeerCertificate: server.receive,
	})
	return secure, secure.HandshakeContext(ctx)
}

func (c DialConfig) shakeDTLS(ctx context.Context, raw net.Conn, server *claim) (net.Conn, error) {
	options := []dtls.ClientOption{dtls.WithFlightInterval(clientFlightInterval), dtls.WithDisableRetransmitBackoff(true), dtls.WithMTU(handshakeMTU)}
	if _, err := netip.ParseAddr(c.ServerName); err != nil { // RFC 6066 §3: never an address
		options = append(options, dtls.WithServerName(c.ServerName))
	}
	var keyUsed atomic.Bool
	if len(c.PSK) > 0 {
		options = append(options, dtls.WithCipherSuites(keySuites()...), dtls.WithPSKIdentityHint([]byte(c.PSKIdentity)),
			dtls.WithPSK(func([]byte) ([]byte, error) {
				keyUsed.Store(true)
				return c.PSK, nil
			}))
	} else {
		options = append(options, dtls.WithCipherSuites(certificateSuites()...),
			dtls.WithGetClientCertificate(func(*dtls.CertificateRequestInfo) (*tls.Certificate, error) { return c.Credentials.current().pair, nil }),
			dtls.WithInsecureSkipVerify(true), dtls.WithVerifyPeerCertificate(server.receive))
	}
	socket := &dialled{Conn: raw}
	secure, err := dtls.ClientWithOptions(socket, raw.RemoteAddr(), options...)
	if err != nil {
		return nil, err
	}
	if err := secure.HandshakeContext(ctx); err != nil {
		secure.Close()
		if keyUsed.Load() && ctx.Err() != nil {
			// A server cannot tell a wrong key from a damaged datagram, and ignores both.
			return nil, errors.New("the server answered and then fell silent, as it does when the pre-shared key is wrong")
		}
		return nil, err
	}
	socket.established.Store(true)
	return secure, nil
}

// dialled is a connected UDP socket, as a net.PacketConn.
type dialled struct {
	net.Conn
	established atomic.Bool
}

func (d *dialled) ReadFrom(b []byte) (int, net.Addr, error) {
	for {
		n, err := d.Read(b)
		if err != nil {
			return 0, nil, err
		}
		if kept := sift(b[:n], d.established.Load()); kept != nil {
			return copy(b, kept), d.RemoteAddr(), nil
		}
	}
}

func (d *dialled) WriteTo(b []byte, _ net.Addr) (int, error) {
	n, err := d.Write(b)
	if isLoss(err) {
		return len(b), nil
	}
	return n, err
}

// isLoss reports whether a full queue or a firewall on this machine dropped a datagram.
func isLoss(err error) bool { return errors.Is(err, syscall.ENOBUFS) || errors.Is(err, syscall.EPERM) }
