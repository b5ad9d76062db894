package signal_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/transport/transporttest"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/testenv"
)

// wide is a request that fits neither one datagram nor, as a status, one block.
func wide() string {
	var prefixes []string
	for i := range 100 {
		prefixes = append(prefixes, fmt.Sprintf(`"2001:db8:%x::/64"`, 0x1000+2*i))
	}
	return dotstest.Scope(`"target-prefix":[%s],"lifetime":3600`, strings.Join(prefixes, ","))
}

func scopeIn(t *testing.T, body []byte) wire.Scope {
	t.Helper()
	m, err := wire.DecodeAnswer(body)
	if err != nil {
		t.Fatal(err)
	}
	return m.Mitigation.Scopes[0]
}

func TestLibcoap(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"DTLS", "TLS", "PSK"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			settings := dotstest.Settings()
			settings.WindDown = 0
			rig := dotstest.New(t, settings).Listen(signal.Config{})
			client := dotstest.Libcoap{URL: "coaps://" + rig.Addr.String(), Login: dotstest.CertificateFlags(rig.PKI.Files(dotstest.Customer))}
			switch name {
			case "TLS":
				client.URL = "coaps+tcp://" + rig.Addr.String()
			case "PSK":
				client.Login = []string{"-u", dotstest.PSKIdentity, "-k", dotstest.PSK}
			}
			want := func(code, method, path, body string, flags ...string) ([]dotstest.Printed, []byte) {
				t.Helper()
				answers, whole := client.Run(t, method, path, body, flags...)
				if len(answers) == 0 || answers[len(answers)-1].Code != code {
					t.Fatalf("%s %s: got %v, want %s", method, path, answers, code)
				}
				if name != "TLS" {
					equal(t, "the answer is NON", answers[0].Type == "NON", slices.Contains(flags, "-N"))
				}
				return answers, whole
			}
			const path = "mitigate/cuid=dz6pHjaADkaFTbjr0JGBpw/mid=123"
			want("4.00", "put", path, request("203.0.113.1/32", ""), "-N")
			_, granted := want("2.01", "put", path, request("198.51.100.1/32", ""), "-N")
			equal(t, "mid", *scopeIn(t, granted).MID, 123)
			want("2.04", "put", path, request("198.51.100.1/32", `,"attack-status":1`), "-N", "-O", "1,")
			want("2.04", "put", "hb", heartbeat("true"), "-N")
			want("2.01", "put", "config/sid=1", configuration(`"idle-config":`+impatient))
			want("2.04", "put", "config/sid=1", configuration(`"idle-config":`+impatient))
			testenv.Await(t, "the blocker to confirm", func() bool { return wire.Status(rig.Registry.AllMitigations()[0].Status) == wire.Mitigating })

			var statuses []wire.Status
			client.Follow(t, "get", path, "", []string{"-N", "-s", "100", "-o", os.DevNull}, func(p dotstest.Printed) bool {
				if p.Code != "2.05" || !strings.Contains(p.Options, "Observe:") {
					t.Fatalf("got %v, want a notification", p)
				}
				status := scopeIn(t, p.Body).Status
				if statuses = append(statuses, status); len(statuses) == 1 {
					want("2.02", "delete", path, "", "-N")
				}
				return status == wire.Mitigating
			})
			same(t, "statuses", slices.Compact(statuses), wire.Mitigating, wire.Terminated)
			want("4.04", "get", path, "", "-N")

			want("2.01", "put", path, wide(), "-N", "-b", "512")
			blocks, whole := want("2.05", "get", path, "", "-N")
			equal(t, "prefixes", len(scopeIn(t, whole).Prefixes), 100)
			equal(t, "in blocks", strings.Contains(blocks[0].Options, "ETag:") && strings.Contains(blocks[0].Options, "Block2:0/M/1024"), name != "TLS")
			_, whole = want("2.05", "get", path, "", "-b", "256")
			equal(t, "prefixes in small blocks", len(scopeIn(t, whole).Prefixes), 100)

			if name != "PSK" {
				client.Login = dotstest.CertificateFlags(rig.PKI.Files("stranger.example"))
				want("4.01", "delete", path, "", "-N")
				equal(t, "mitigations", len(rig.Registry.AllMitigations()), 1)
			}
		})
	}
}

func TestRevocationReachesAnOpenSession(t *testing.T) {
	t.Parallel()
	rig := dotstest.New(t, dotstest.Settings())
	pki := transporttest.NewPKI(t)
	identity, files := pki.CA.NewSigner(dotstest.Customer), pki.Files("dots.campus.example", "127.0.0.1")
	files.CRLs = []string{t.TempDir() + "/revoked.crl"}
	load := func(files transport.Files) *transport.Credentials {
		credentials, err := transport.Load(files, time.Now, nil)
		if err != nil {
			t.Fatal(err)
		}
		return credentials
	}
	if err := os.WriteFile(files.CRLs[0], pki.CA.Revoke().Raw, 0o600); err != nil {
		t.Fatal(err)
	}
	listener, err := transport.Listen("127.0.0.1:0", transport.ListenConfig{Credentials: load(files)})
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan error)
	go func() { served <- signal.New(signal.Config{Registry: rig.Registry}).Serve(t.Context(), listener) }()
	t.Cleanup(func() { equal(t, "Serve", <-served, nil) })

	c := dotstest.Dial(t, transport.DialConfig{Address: listener.Addr().String(), Network: "tcp", Credentials: load(pki.Write(identity))})
	c.Want("2.01", put, first, request("198.51.100.1/32", ""))
	if err := os.WriteFile(files.CRLs[0], pki.CA.Revoke(identity).Raw, 0o600); err != nil {
		t.Fatal(err)
	}
	c.Want("4.01", del, first, "")
}

// TestCorpus sends the rows that need neither the data channel nor telemetry.
func TestCorpus(t *testing.T) {
	t.Parallel()
	rows, sent := testenv.Expected(t, "dots"), 0
	c := dotstest.New(t, dotstest.Settings()).Listen(signal.Config{}).Dial("udp", dotstest.Customer)
	for _, row := range rows {
		words := strings.Fields(row["method and path"])
		if row["channel"] != "signal" || strings.Contains(words[1], "/tm") || row["file"] == "signal/filter-control.json" {
			continue
		}
		body, err := os.ReadFile(testenv.Corpus(t, "dots", row["file"]))
		if err != nil {
			t.Fatal(err)
		}
		var options message.Options
		if slices.Contains(words, "If-Match") {
			options = append(options, dotstest.IfMatch())
		}
		if sent++; row["expected status"] == "none" {
			equal(t, row["file"]+" is ignored", c.Ignored(codes.PUT, words[1], string(body), options...), true)
		} else {
			c.Want(row["expected status"], codes.PUT, words[1], string(body), options...)
		}
	}
	equal(t, "rows", sent, 17)
}
