package dotstest

import (
	"bufio"
	"context"
	"encoding/hex"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/testenv"
)

// Libcoap is coap-client-openssl, which makes a new session each time it runs.
type Libcoap struct {
	// URL is such as coaps://127.0.0.1:4646, or has the scheme coaps+tcp.
	URL string
	// Login holds the flags for a certificate or a key.
	Login []string
}

// CertificateFlags returns libcoap's flags for a certificate.
func CertificateFlags(files transport.Files) []string {
	return []string{"-c", files.Cert, "-j", files.Key, "-C", files.CAs[0]}
}

// Printed is an answer or a notification as libcoap shows it.
type Printed struct {
	// Type is such as "NON", Code such as "2.01", and Options such as "Observe:1, Content-Format:271".
	Type, Code, Options string
	// Body has what libcoap's own decoder found in this one message, unless it was text.
	Body []byte
}

var printedMessage = regexp.MustCompile(`v:1 t:(\w+) c:([\w.]+) i:\w+ \{(\w*)\} \[ ?(.*?) ?\]( :: binary)?`)

// Run sends one request, whose path starts after /.well-known/dots/ and whose body
// is JSON or "". It returns each answer, and the bodies that libcoap put together.
func (l Libcoap) Run(tb testing.TB, method, path, body string, flags ...string) (answers []Printed, bodies []byte) {
	tb.Helper()
	output := filepath.Join(tb.TempDir(), "answer")
	l.Follow(tb, method, path, body, append(slices.Clone(flags), "-o", output), func(p Printed) bool {
		answers = append(answers, p)
		return true
	})
	bodies, _ = os.ReadFile(output) // there is none if no answer had a body
	return answers, bodies
}

// Follow is Run for an observation. It ends libcoap when seen returns false.
func (l Libcoap) Follow(tb testing.TB, method, path, body string, flags []string, seen func(Printed) bool) {
	tb.Helper()
	args := slices.Concat([]string{"-v", "7", "-B", "120", "-m", strings.ToLower(method)}, l.Login, flags)
	if body != "" {
		file := filepath.Join(tb.TempDir(), "request")
		if err := os.WriteFile(file, CBOR(tb, body), 0o600); err != nil {
			tb.Fatal(err)
		}
		args = append(args, "-t", "271", "-f", file)
	}
	ctx, stop := context.WithCancel(tb.Context())
	client := exec.CommandContext(ctx, testenv.Program(tb, "coap-client-openssl"), append(args, l.URL+"/.well-known/dots/"+path)...)
	pipe, err := client.StdoutPipe()
	if client.Stderr = client.Stdout; err == nil {
		err = client.Start()
	}
	if err != nil {
		stop()
		tb.Fatal(err)
	}
	var log strings.Builder
	tb.Cleanup(func() {
		if tb.Failed() {
			tb.Log(log.String())
		}
	})
	defer func() {
		stop()
		_ = client.Wait() // its exit status says nothing of the answer
	}()
	heartbeat := "none yet"
	for lines := bufio.NewScanner(pipe); lines.Scan(); {
		log.WriteString(lines.Text() + "\n")
		found := printedMessage.FindStringSubmatch(lines.Text())
		if found == nil {
			continue
		}
		p, token := Printed{Type: found[1], Code: found[2], Options: found[4]}, found[3]
		// libcoap also prints its own answers to the server's heartbeats.
		if path != "hb" && strings.Contains(p.Options, "Uri-Path:hb") {
			heartbeat = token
		}
		if p.Code < "2" || p.Code > "6" || token == heartbeat {
			continue
		}
		if found[5] != "" && lines.Scan() {
			p.Body, _ = hex.DecodeString(strings.Trim(lines.Text(), "<>"))
		}
		if !seen(p) {
			return
		}
	}
}
