// Package openhybrid asks a provider for help over the OpenHybrid API, version 1.0.
// The API has two calls, and neither a status nor a withdrawal.
package openhybrid

import (
	"bytes"
	"cmp"
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/mudroom/mudroom/internal/client"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/textfile"
)

const (
	defaultHeader = "X-API-Key"
	maxAnswer     = 64 << 10
)

// ErrUnanswered says that a call has left, so that the provider may have acted on it.
var ErrUnanswered = errors.New("gave no answer")

// Config says how to reach a provider.
type Config struct {
	site.OpenHybrid
	// Proxy, if set, carries HTTPS.
	Proxy *url.URL
	// Folder keeps the times of recent calls, so that the rate holds across processes.
	Folder string
	// Waiting hears how long a call is held back for the rate.
	Waiting func(time.Duration)
}

// Client calls one provider. It sends its secret to the configured URLs alone.
type Client struct {
	config        Config
	http          *http.Client
	header, value string
	secret        string
}

// New reads the secret and the CAs. It does not connect.
func New(config Config) (*Client, error) {
	path := cmp.Or(config.TokenFile, config.APIKeyFile)
	secret, err := textfile.Secret(path)
	if err != nil {
		return nil, err
	}
	c := &Client{config: config, header: cmp.Or(config.APIKeyHeader, defaultHeader), value: secret, secret: secret}
	if config.TokenFile != "" {
		c.secret = strings.TrimPrefix(secret, "Bearer ")        // as providers' pages show it
		c.header, c.value = "Authorization", "Bearer "+c.secret // RFC 6750 §2.1
	}
	if !httpguts.ValidHeaderFieldName(c.header) {
		// It may be a whole header, so the message does not repeat it.
		return nil, errors.New("the API key's header is not a header's name; write the name alone, as in " + defaultHeader)
	}
	if !httpguts.ValidHeaderFieldValue(c.value) {
		return nil, fmt.Errorf("%s: it holds a control character, which no header can carry", path)
	}
	if c.http, err = client.NewHTTP(config.TLSCAs); err != nil {
		return nil, err
	}
	if transport, ok := c.http.Transport.(*http.Transport); ok {
		transport.DisableKeepAlives, transport.ResponseHeaderTimeout = true, 0 // the caller sets the time
		transport.Proxy = func(r *http.Request) (*url.URL, error) {
			if isLoopback(r.URL) {
				return nil, nil
			}
			return config.Proxy, nil
		}
	}
	return c, nil
}

// ParseURL reads the URL of one of the API's calls.
func ParseURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "" {
		return nil, errors.New("this is not an https URL; write it as https://api.provider.example/alerts")
	}
	return u, checkURL(u)
}

func checkURL(u *url.URL) error {
	if u.Scheme != "https" && !isLoopback(u) {
		return fmt.Errorf("%s is not loopback, and plain HTTP would show the secret to the network; use https://", u.Host)
	}
	return nil
}

func isLoopback(u *url.URL) bool {
	return strings.EqualFold(u.Hostname(), "localhost") || net.ParseIP(u.Hostname()).IsLoopback()
}

// post returns the member of the provider's answer that names what it made.
func (c *Client) post(ctx context.Context, to *url.URL, fields any, idName string) (string, error) {
	if err := checkURL(to); err != nil {
		return "", err
	}
	body, err := json.Marshal(fields)
	if err != nil {
		return "", err
	}
	var sent atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteHeaders: func() { sent.Store(true) }})
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, to.String(), bytes.NewReader(body))
	if err != nil {
		return "", err
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Accept", "application/json")
	request.Header.Set(c.header, c.value)
	if err := newPace(c.config, to).await(ctx); err != nil {
		return "", err
	}
	// Messages name the host alone, since the rest of a URL may hold a secret.
	response, err := c.http.Do(request)
	if err != nil {
		return "", failure(to.Host, err, sent.Load())
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	if response.StatusCode/100 != 2 {
		return "", fmt.Errorf("%s answered %s", to.Host, c.refusal(response, answer))
	}
	if id := idIn(answer, idName); err == nil && id != "" {
		return id, nil
	}
	return "", fmt.Errorf("%s answered %d with no %s, so it may not have acted; check the URL", to.Host, response.StatusCode, idName)
}

func failure(host string, err error, sent bool) error {
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = errors.New("the time ran out")
	}
	if _, untrusted := errors.AsType[x509.UnknownAuthorityError](err); untrusted {
		err = fmt.Errorf("%w; give its CA with --tls-ca", err)
	}
	if sent {
		return fmt.Errorf("%s %w: %w", host, ErrUnanswered, err)
	}
	return fmt.Errorf("cannot reach %s: %w", host, err)
}

// idIn takes a string or a number: the API's paper does not say which it is.
func idIn(answer []byte, name string) string {
	var members map[string]json.RawMessage
	var text string
	var number json.Number
	switch {
	case json.Unmarshal(answer, &members) != nil:
		return ""
	case json.Unmarshal(members[name], &number) == nil:
		return number.String()
	case json.Unmarshal(members[name], &text) == nil:
		return text
	}
	return ""
}

func (c *Client) refusal(response *http.Response, answer []byte) string {
	text := strings.TrimSpace(fmt.Sprint(response.StatusCode, " ", http.StatusText(response.StatusCode)))
	var body struct{ Errors []struct{ Message string } }
	if json.Unmarshal(answer, &body) == nil {
		for _, e := range body.Errors[:min(len(body.Errors), 5)] {
			text += fmt.Sprintf(": %.300q", strings.ReplaceAll(e.Message, c.secret, "..."))
		}
	}
	switch status := response.StatusCode; {
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		text += fmt.Sprintf("; check the secret, which was sent in %s", c.header)
	case status == http.StatusTooManyRequests:
		text += "; lower requests-per-minute"
	case status/100 == 3:
		text += "; the secret follows no redirect, so give the new URL"
	}
	return text
}
