package transport_test

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/transport/transporttest"
	"github.com/mudroom/mudroom/internal/testenv"
	"github.com/mudroom/mudroom/internal/testpki"
)

const secret = "a key of some length"

var bothNetworks = []string{"udp", "tcp"}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func load(files transport.Files) *transport.Credentials {
	return must(transport.Load(files, time.Now, nil))
}

func keyOf(identity string) []byte {
	if identity == "probe" {
		return []byte(secret)
	}
	return nil
}

// text is a log that a test may read while it is written.
type text struct {
	mu sync.Mutex
	b  strings.Builder
}

func (x *text) Write(b []byte) (int, error) {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.b.Write(b)
}

func (x *text) String() string {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.b.String()
}

// server answers each message with who it takes the sender to be, or why it no longer would.
type server struct {
	*transport.Listener
	log text
}

func serve(t *testing.T, address string, config transport.ListenConfig) *server {
	s := &server{}
	config.Log = slog.New(slog.NewTextHandler(&s.log, nil))
	s.Listener = must(transport.Listen(address, config))
	t.Cleanup(func() { s.Close() })
	go func() {
		for {
			conn, err := s.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				for {
					if _, err := conn.Read(make([]byte, 100)); err != nil {
						return
					}
					if err := conn.Check(); err != nil {
						fmt.Fprint(conn, err)
					} else {
						fmt.Fprint(conn, conn.Peer.CommonName+conn.Peer.PSKIdentity+" "+conn.Peer.CUID)
					}
				}
			}()
		}
	}()
	return s
}

func start(t *testing.T) (*transporttest.PKI, *server) {
	pki := transporttest.NewPKI(t)
	return pki, serve(t, "127.0.0.1:0", transport.ListenConfig{Credentials: pki.Credentials("server", "127.0.0.1", "dots.example"), PSK: keyOf})
}

func (s *server) as(credentials *transport.Credentials, network string) transport.DialConfig {
	return transport.DialConfig{Address: s.Addr().String(), Network: network, Credentials: credentials}
}

func dial(t *testing.T, config transport.DialConfig) *transport.Conn {
	t.Helper()
	conn, err := transport.Dial(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

// ask returns the server's answer, or the error that ended the session.
func ask(conn net.Conn) string {
	_, _ = conn.Write([]byte("who")) // a failure shows in the read
	_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
	answer := make([]byte, 500)
	n, err := conn.Read(answer)
	if err != nil {
		return "ended: " + err.Error()
	}
	return string(answer[:n])
}

// visit is ask on a new session. TLS 1.3 tells a client of its refusal only after the handshake.
func visit(t *testing.T, config transport.DialConfig) string {
	conn, err := transport.Dial(t.Context(), config)
	if err != nil {
		return "ended: " + err.Error()
	}
	defer conn.Close()
	return ask(conn)
}

func want(t *testing.T, got, part string) {
	t.Helper()
	if !strings.Contains(got, part) {
		t.Errorf("got %q, want %q in it", got, part)
	}
}

func rsaKey() testpki.Option { return testpki.Key(must(rsa.GenerateKey(rand.Reader, 2048))) }

func TestEachEndKnowsTheOther(t *testing.T) {
	t.Parallel()
	pki, s := start(t)
	withRSA := rsaKey()
	rsaServer := serve(t, "127.0.0.1:0", transport.ListenConfig{Credentials: load(pki.Write(pki.CA.NewSigner("server", testpki.Hosts("127.0.0.1"), withRSA)))})
	for _, s := range []*server{s, rsaServer} {
		for _, id := range []*testpki.Identity{pki.CA.NewSigner("soc"), pki.CA.NewSigner("soc", withRSA), pki.CA.NewCA("below").NewSigner("soc")} {
			for _, network := range bothNetworks {
				config := s.as(load(pki.Write(id)), network)
				conn := dial(t, config)
				want(t, ask(conn), "soc "+config.Self().CUID)
				if conn.Peer.CommonName != "server" || conn.Datagram() != (network == "udp") {
					t.Errorf("over %s the peer is %q, and Datagram is %v", network, conn.Peer.CommonName, conn.Datagram())
				}
			}
		}
	}
	// printf probe | openssl dgst -sha256 -binary | head -c 16 | basenc --base64url
	want(t, visit(t, transport.DialConfig{Address: s.Addr().String(), PSKIdentity: "probe", PSK: []byte(secret)}), "probe upxzbxnn9gt_Z2StsLeQjA")
}

func TestServerRefuses(t *testing.T) {
	t.Parallel()
	pki, s := start(t)
	forServers := func(id *testpki.Identity) { id.Cert.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth} }
	for cause, id := range map[string]*testpki.Identity{
		"unknown authority":      testpki.NewCA(t, "another CA").NewSigner("soc"),
		"expired":                pki.CA.NewSigner("soc", testpki.Valid(time.Unix(1e9, 0), time.Unix(11e8, 0))),
		"incompatible key usage": pki.CA.NewSigner("soc", forServers),
	} {
		for i, network := range bothNetworks {
			want(t, visit(t, s.as(load(pki.Write(id)), network)), "ended: ")
			testenv.Await(t, "the log to say "+cause, func() bool { return strings.Count(s.log.String(), cause) == i+1 })
		}
	}
	want(t, visit(t, transport.DialConfig{Address: s.Addr().String(), PSKIdentity: "nobody", PSK: []byte(secret)}), "the server refused the handshake")

	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	if _, err := transport.Dial(ctx, transport.DialConfig{Address: s.Addr().String(), PSKIdentity: "probe", PSK: []byte("wrong")}); err == nil {
		t.Error("a wrong key made a session")
	}

	files := pki.Files("server", "127.0.0.1")
	files.CAs = nil
	trustsNobody := serve(t, "127.0.0.1:0", transport.ListenConfig{Credentials: load(files)})
	for _, network := range bothNetworks {
		want(t, visit(t, trustsNobody.as(pki.Credentials("soc"), network)), "ended: ")
	}
}

func TestClientRefuses(t *testing.T) {
	t.Parallel()
	pki, s := start(t)
	for _, network := range bothNetworks {
		config := s.as(pki.Credentials("soc"), network)
		config.ServerName = "DOTS.example."
		want(t, visit(t, config), "soc ")
		config.ServerName = "other.example"
		want(t, visit(t, config), "not other.example")
		config.ServerName = "127.0.0.2"
		want(t, visit(t, config), "not 127.0.0.2")
		config.ServerName = "."
		want(t, visit(t, config), "neither a host name nor an address")

		files := pki.Files("soc")
		files.CAs = transporttest.NewPKI(t).Files("any").CAs
		want(t, visit(t, s.as(load(files), network)), "unknown authority")
	}
}

func TestFilesAreFollowed(t *testing.T) {
	t.Parallel()
	pki := transporttest.NewPKI(t)
	files := pki.Files("old", "127.0.0.1")
	files.CRLs = []string{filepath.Join(t.TempDir(), "crl")}
	replace := func(path string, content []byte) {
		if err := errors.Join(os.WriteFile(path+".new", content, 0o600), os.Rename(path+".new", path)); err != nil {
			t.Fatal(err)
		}
	}
	replace(files.CRLs[0], pki.CA.Revoke().Raw)
	var ahead atomic.Int64
	var log text
	var key atomic.Value
	key.Store([]byte(secret))
	credentials := must(transport.Load(files, func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }, slog.New(slog.NewTextHandler(&log, nil))))
	s := serve(t, "127.0.0.1:0", transport.ListenConfig{Credentials: credentials, PSK: func(string) []byte { return key.Load().([]byte) }})

	soc, brief := pki.CA.NewSigner("soc"), pki.CA.NewSigner("brief", testpki.Valid(time.Unix(1e9, 0), time.Now().Add(time.Hour)))
	var socs, briefs []*transport.Conn
	for _, network := range bothNetworks {
		socs, briefs = append(socs, dial(t, s.as(load(pki.Write(soc)), network))), append(briefs, dial(t, s.as(load(pki.Write(brief)), network)))
		want(t, ask(socs[len(socs)-1]), "soc ")
		want(t, ask(briefs[len(briefs)-1]), "brief ")
	}
	keyed := dial(t, transport.DialConfig{Address: s.Addr().String(), PSKIdentity: "probe", PSK: []byte(secret)})
	key.Store([]byte("another"))
	want(t, ask(keyed), "has changed")

	renewed := pki.CA.NewSigner("new", testpki.Hosts("127.0.0.1"))
	replace(files.Cert, []byte("\uFEFF"+strings.ReplaceAll(string(renewed.PEM()), "\n", "\r\n")))
	replace(files.CRLs[0], pki.CA.Revoke(soc).Raw)
	for i, network := range bothNetworks {
		// Half a renewal keeps the old pair, and holds up no revocation.
		want(t, dial(t, s.as(pki.Credentials("other"), network)).Peer.CommonName, "old")
		want(t, ask(socs[i]), `"soc" is revoked`)
		want(t, ask(briefs[i]), "brief ")
	}
	if n := strings.Count(log.String(), "is not the key of"); n != 1 {
		t.Errorf("the fault was logged %d times: %s", n, &log)
	}
	replace(files.Key, renewed.KeyPEM())
	replace(files.CRLs[0], []byte("damaged"))
	ahead.Store(int64(2 * time.Hour))
	for i, network := range bothNetworks {
		want(t, dial(t, s.as(pki.Credentials("other"), network)).Peer.CommonName, "new")
		want(t, visit(t, s.as(load(pki.Write(soc)), network)), "ended: ")
		want(t, ask(briefs[i]), "expired")
	}
}

func TestHandshakesSurviveLoss(t *testing.T) {
	t.Parallel()
	pki := transporttest.NewPKI(t)
	// With these chains, each side's long flight takes several datagrams.
	withRSA := rsaKey()
	ca := pki.CA.NewCA("below", withRSA)
	s := serve(t, "127.0.0.1:0", transport.ListenConfig{Credentials: load(pki.Write(ca.NewSigner("server", testpki.Hosts("127.0.0.1"), withRSA))), PSK: keyOf})
	credentials := load(pki.Write(ca.NewSigner("soc", withRSA)))
	var dialling sync.WaitGroup
	for seed := range uint64(testenv.Rounds(12)) {
		config := transport.DialConfig{Address: transporttest.Lossy(t, s.Addr(), 30, seed).String(), Network: "udp", Credentials: credentials}
		if seed%3 == 2 {
			config.PSKIdentity, config.PSK = "probe", []byte(secret)
		}
		dialling.Go(func() {
			if conn, err := transport.Dial(t.Context(), config); err != nil {
				t.Errorf("seed %d: %v", seed, err)
			} else {
				conn.Close()
			}
		})
	}
	dialling.Wait()
}

func TestDialFallsBackToTCP(t *testing.T) {
	t.Parallel()
	pki, s := start(t)
	void := transporttest.Lossy(t, s.Addr(), 100, 0)
	config := s.as(pki.Credentials("soc"), "")
	config.Address = fmt.Sprint("dots.example:", s.Addr().Port())
	config.Lookup = func(context.Context, string) ([]netip.Addr, error) { return []netip.Addr{s.Addr().Addr()}, nil }
	config.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		if network == "udp" {
			address = void.String()
		}
		return new(net.Dialer).DialContext(ctx, network, address)
	}
	conn := dial(t, config)
	if want(t, ask(conn), "soc "); conn.Datagram() {
		t.Error("the session is not over TCP")
	}
}

func TestSessionOutlastsJunkButNotItsClientsRestart(t *testing.T) {
	t.Parallel()
	pki, s := start(t)
	raw := must(net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(s.Addr())))
	config := s.as(pki.Credentials("before"), "udp")
	config.Dial = func(context.Context, string, string) (net.Conn, error) { return raw, nil }
	before := dial(t, config)
	record := func(kind, epoch byte, content ...byte) []byte {
		return append([]byte{kind, 254, 253, 0, epoch, 0, 0, 0, 0, 0, 50, 0, byte(len(content))}, content...)
	}
	for _, junk := range [][]byte{{}, {22}, record(21, 0, 2, 40), record(23, 0, 1), record(22, 0, 1), record(99, 0, 1), record(23, 1, 1, 2, 3)} {
		must(raw.Write(junk))
	}
	want(t, ask(before), "before ")

	raw.Close()
	config.Credentials = pki.Credentials("after")
	config.Dial = func(context.Context, string, string) (net.Conn, error) {
		return net.DialUDP("udp", raw.LocalAddr().(*net.UDPAddr), net.UDPAddrFromAddrPort(s.Addr()))
	}
	want(t, visit(t, config), "after ")
}

func TestAPeerDisplacesOnlyItself(t *testing.T) {
	t.Parallel()
	pki := transporttest.NewPKI(t)
	s := serve(t, "127.0.0.1:0", transport.ListenConfig{
		Credentials: pki.Credentials("server", "127.0.0.1"), MaxSessions: 3, MaxHandshakes: 2,
		Known: func(p transport.Peer) bool { return p.CommonName == "soc" },
	})
	soc := dial(t, s.as(pki.Credentials("soc"), "udp"))
	want(t, ask(soc), "soc ")
	var strangers []*transport.Conn
	for i := range 4 {
		strangers = append(strangers, dial(t, s.as(pki.Credentials(fmt.Sprint("stranger", i)), bothNetworks[i%2])))
		want(t, ask(strangers[i]), "stranger")
	}
	for i, answer := range []string{"ended: ", "ended: ", "stranger2", "stranger3"} {
		want(t, ask(strangers[i]), answer)
	}

	var silent []net.Conn
	for range 3 {
		silent = append(silent, must(net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(s.Addr()))))
		defer silent[len(silent)-1].Close()
	}
	if _, err := silent[0].Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the oldest handshake: %v", err)
	}
	want(t, visit(t, s.as(pki.Credentials("soc"), "udp")), "soc ")
	want(t, ask(soc), "soc ")

	s.Close()
	want(t, ask(soc), "ended: ")
	if _, err := s.Accept(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Accept after Close: %v", err)
	}
}

func TestSplitAddress(t *testing.T) {
	for address, expected := range map[string]string{
		"dots.example": "dots.example 4646", "dots.example:1": "dots.example 1", "2001:db8::1": "2001:db8::1 4646",
		"[2001:db8::1]": "2001:db8::1 4646", "[2001:db8::1]:7": "2001:db8::1 7", "192.0.2.1": "192.0.2.1 4646",
		"": "", ":1": "", ".": "", "a:0": "", "a:65536": "", "a b": "", "coaps://a": "", "a/b": "",
	} {
		host, port, err := transport.SplitAddress(address)
		if got := fmt.Sprint(host, " ", port); (err != nil) != (expected == "") || err == nil && got != expected {
			t.Errorf("%q: %s, %v", address, got, err)
		}
	}
}
