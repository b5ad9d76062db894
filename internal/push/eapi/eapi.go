// Package eapi pushes ACLs to Arista EOS over HTTPS. Each change is one
// configuration session, which takes effect whole or not at all.
package eapi

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/push/cli"
)

// terminal runs commands through eAPI's runCmds.
type terminal struct {
	client                      *http.Client
	url, user, password, enable string
}

// Open logs in, to push MUD's ACLs.
func Open(ctx context.Context, login push.Login) (push.Session, error) {
	t, err := Connect(ctx, login)
	if err != nil {
		return nil, err
	}
	return cli.OnEOS(t), nil
}

// Connect checks the switch's certificate, the password and the account's privilege.
func Connect(ctx context.Context, login push.Login) (cli.Terminal, error) {
	t, err := newTerminal(login, push.LeaseOf(ctx))
	if err != nil {
		return nil, err
	}
	if _, err := t.RunAll(ctx); err != nil {
		_ = t.Close()
		return nil, err
	}
	return t, nil
}

func newTerminal(login push.Login, lease push.Lease) (*terminal, error) {
	password, err := push.ReadSecret(login.PasswordFile)
	if err != nil {
		return nil, err
	}
	if password == "" {
		return nil, errors.New("eAPI takes no SSH key; give the switch a password-file")
	}
	enable, err := push.ReadSecret(login.EnableFile)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if login.TLSCA != "" {
		data, err := os.ReadFile(login.TLSCA)
		if err != nil {
			return nil, err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(bytes.TrimPrefix(data, []byte("\ufeff"))) {
			return nil, fmt.Errorf("%s holds no PEM certificate", login.TLSCA)
		}
	}
	// A later request may dial again, and stays bound to the login's lease.
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		return login.Connect(push.WithLease(ctx, lease), network, address)
	}
	client := &http.Client{
		Transport: &http.Transport{DialContext: dial, TLSClientConfig: config},
		Timeout:   login.Patience(),
		// A redirect would take the enable password elsewhere.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	address := url.URL{Scheme: "https", Host: login.HostPort("443"), Path: "/command-api"}
	return &terminal{client, address.String(), login.User, password, enable}, nil
}

func (t *terminal) Close() error {
	t.client.CloseIdleConnections()
	return nil
}

// result is the answer to one command.
type result struct {
	Output string   `json:"output"`
	Errors []string `json:"errors"`
}

type reply struct {
	Result []result `json:"result"`
	Error  *struct {
		Message string `json:"message"`
		// Data holds the results up to the command that failed.
		Data []result `json:"data"`
	} `json:"error"`
}

// RunAll sends one request. The switch stops at the first command that fails.
func (t *terminal) RunAll(ctx context.Context, commands ...string) ([]string, error) {
	sent := []any{map[string]string{"cmd": "enable", "input": t.enable}}
	for _, command := range commands {
		sent = append(sent, command)
	}
	r, err := t.post(ctx, sent)
	if err != nil {
		return nil, err
	}
	if r.Error != nil {
		return nil, t.rejection(r, append([]string{"enable"}, commands...))
	}
	if len(r.Result) != len(sent) {
		return nil, fmt.Errorf("%s answered %d commands of %d", t.url, len(r.Result), len(sent))
	}
	answers := make([]string, len(commands))
	for i := range answers {
		answers[i] = r.Result[i+1].Output
	}
	return answers, nil
}

func (t *terminal) rejection(r *reply, commands []string) error {
	refusal := &push.Rejection{Command: "runCmds", Answer: r.Error.Message}
	if last := len(r.Error.Data) - 1; last >= 0 && last < len(commands) {
		failed := r.Error.Data[last]
		refusal.Command = commands[last]
		refusal.Answer = cmp.Or(strings.Join(failed.Errors, "; "), strings.TrimSpace(failed.Output), refusal.Answer)
	}
	if t.enable != "" {
		refusal.Answer = strings.ReplaceAll(refusal.Answer, t.enable, "...")
	}
	return refusal
}

const maxReply = 64 << 20

func (t *terminal) post(ctx context.Context, commands []any) (*reply, error) {
	body, err := json.Marshal(map[string]any{
		"jsonrpc": "2.0", "id": "mudroom", "method": "runCmds",
		"params": map[string]any{"version": 1, "format": "text", "cmds": commands},
	})
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, t.url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	request.SetBasicAuth(t.user, t.password)
	response, err := t.client.Do(request)
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return nil, fmt.Errorf("%w; the certificate must name the switch's address, and its issuer must be in the switch's tls-ca file", err)
	}
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode == http.StatusUnauthorized {
		return nil, fmt.Errorf("%s refused the password of %q", t.url, t.user)
	}
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered with status %d; is \"management api http-commands\" on?", t.url, response.StatusCode)
	}
	var r reply
	if err := json.NewDecoder(io.LimitReader(response.Body, maxReply)).Decode(&r); err != nil {
		return nil, fmt.Errorf("reading up to %d MiB of eAPI's answer from %s: %w", maxReply>>20, t.url, err)
	}
	return &r, nil
}
