package transport_test

import (
	"context"
	"fmt"
	"os/exec"
	"testing"

	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/transport/transporttest"
	"github.com/mudroom/mudroom/internal/testenv"
	"github.com/mudroom/mudroom/internal/testpki"
)

func keyKinds() map[string]testpki.Option {
	return map[string]testpki.Option{"ecdsa": func(*testpki.Identity) {}, "rsa": rsaKey()}
}

func TestLibcoapReachesUs(t *testing.T) {
	t.Parallel()
	program, pki := testenv.Program(t, "coap-client-openssl"), transporttest.NewPKI(t)
	for kind, key := range keyKinds() {
		credentials := load(pki.Write(pki.CA.NewSigner("server", testpki.Hosts("127.0.0.1"), key)))
		listener := must(transport.Listen("127.0.0.1:0", transport.ListenConfig{Credentials: credentials, PSK: keyOf}))
		defer listener.Close()
		soc := pki.Write(pki.CA.NewSigner("soc", key))
		certified := []string{"-c", soc.Cert, "-j", soc.Key, "-C", soc.CAs[0]}
		for _, c := range []struct {
			scheme, peer string
			flags        []string
		}{{"coaps", "soc", certified}, {"coaps+tcp", "soc", certified}, {"coaps", "probe", []string{"-u", "probe", "-k", secret}}} {
			ctx, stop := context.WithCancel(t.Context())
			defer stop()
			client := exec.CommandContext(ctx, program, append(c.flags, fmt.Sprintf("%s://%s/x", c.scheme, listener.Addr()))...)
			ended := make(chan string)
			go func() {
				output, _ := client.CombinedOutput()
				ended <- string(output)
			}()
			peers := make(chan string, 1)
			go func() {
				if conn, err := listener.Accept(); err == nil {
					defer conn.Close()
					_, err := conn.Read(make([]byte, 1500))
					peers <- fmt.Sprint(conn.Peer.CommonName+conn.Peer.PSKIdentity, " ", err)
				}
			}()
			select {
			case peer := <-peers:
				want(t, peer, c.peer+" <nil>")
				stop()
				<-ended
			case output := <-ended:
				t.Fatalf("%s over %s with %s: %s", c.peer, c.scheme, kind, output)
			}
		}
	}
}

func TestWeReachLibcoap(t *testing.T) {
	t.Parallel()
	pki := transporttest.NewPKI(t)
	for _, key := range keyKinds() {
		address := transporttest.Libcoap(t, pki.Write(pki.CA.NewSigner("server", testpki.Hosts("127.0.0.1"), key)), secret).String()
		soc := load(pki.Write(pki.CA.NewSigner("soc", key)))
		for _, config := range []transport.DialConfig{
			{Address: address, Network: "udp", Credentials: soc},
			{Address: address, Network: "tcp", Credentials: soc},
			{Address: address, PSKIdentity: "probe", PSK: []byte(secret)},
		} {
			conn := dial(t, config)
			// Over TCP it begins with a CSM, 7.01. Over UDP it answers a GET of its root with 2.05.
			code := byte(7<<5 | 1)
			if conn.Datagram() {
				must(conn.Write([]byte{0x40, 1, 0, 1}))
				code = 2<<5 | 5
			}
			answer := make([]byte, 1500)
			if n, err := conn.Read(answer); err != nil || answer[1] != code {
				t.Errorf("%+v: % x, %v", config, answer[:n], err)
			}
		}
	}
}
