// Package client asks a DOTS server for help over the signal channel (RFC 9132).
// It keeps nothing between runs: the server's list is the record of what was asked.
package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

const (
	maxRedirects = 4
	// loopTime is how long a redirect to a server that was left counts as a loop (RFC 9132 §4.6).
	loopTime = 5 * time.Minute
)

// Config says whom to ask.
type Config struct {
	Server transport.DialConfig
	// CUID is the one that follows from the certificate or the PSK identity, if empty.
	CUID string
	// Now is the clock that mids follow.
	Now func() time.Time
	// Note hears of redirects, waits and lost sessions.
	Note func(text string)
	// Repeat is the time after which a request is sent again; by default the 3 s of
	// RFC 9132 §4.4. Heartbeats go every ten of these, and reconnections every twenty.
	Repeat time.Duration
}

// Client talks to one server, or to those that it redirects to. It connects when
// it is first used. Goroutines may not share it.
type Client struct {
	config Config
	// server is config.Server, or where that has sent us.
	server   transport.DialConfig
	left     []visit
	session  *session
	datagram bool
}

type visit struct {
	address string
	until   time.Time
}

// New returns a client, which must be closed.
func New(config Config) (*Client, error) {
	host, port, err := transport.SplitAddress(config.Server.Address)
	if err != nil {
		return nil, err
	}
	config.Server.Address = joinAddress(host, port)
	config.CUID = cmp.Or(config.CUID, config.Server.Self().CUID)
	config.Repeat = cmp.Or(config.Repeat, 3*time.Second)
	if limit := 255 - len("cuid="); len(config.CUID) > limit {
		return nil, fmt.Errorf("a cuid has at most %d bytes", limit)
	}
	return &Client{config: config, server: config.Server}, nil
}

func joinAddress(host string, port uint16) string {
	return net.JoinHostPort(strings.ToLower(host), strconv.Itoa(int(port)))
}

// Close ends the session. Mitigations go on without it.
func (c *Client) Close() {
	if c.session != nil {
		c.session.close()
		c.session = nil
	}
}

// Server returns the address of the server that last answered, and "dtls" or "tls".
func (c *Client) Server() (address, over string) {
	if c.datagram {
		return c.server.Address, "dtls"
	}
	return c.server.Address, "tls"
}

// CUID returns the name under which the server keeps this client's requests.
func (c *Client) CUID() string { return c.config.CUID }

func (c *Client) connect(ctx context.Context) error {
	if c.session != nil {
		return nil
	}
	conn, err := transport.Dial(ctx, c.server)
	if err != nil {
		return fmt.Errorf("cannot reach %s: %w", c.server.Address, err)
	}
	c.session, c.datagram = newSession(conn, c.config.Repeat), conn.Datagram()
	return nil
}

// ask returns a server's answer if that is a success, and otherwise a *Refusal or
// the reason for having no answer.
func (c *Client) ask(ctx context.Context, r request) (message.Message, error) {
	for {
		if err := c.connect(ctx); err != nil {
			return message.Message{}, err
		}
		answer, err := c.session.do(ctx, r)
		if err != nil {
			return answer, c.failure(err)
		}
		if coap.Succeeded(answer.Code) {
			return answer, nil
		}
		wait, busy := retryTime(answer)
		switch to := bodyOf(answer).Redirect; {
		case answer.Code == codes.ServiceUnavailable && to != nil:
			err = c.follow(*to)
		case busy && r.tries != 1 && mayWait(ctx, wait):
			c.config.Note(c.refusal(answer).Error())
			err = agenda.Sleep(ctx, wait)
		default:
			err = c.refusal(answer)
		}
		if err != nil {
			return answer, err
		}
	}
}

func (c *Client) failure(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		err = errSilent
	}
	return fmt.Errorf("%s: %w", c.server.Address, err)
}

// follow turns to another server, whose certificate must then have the name that was given.
func (c *Client) follow(to wire.Redirect) error {
	_, port, _ := transport.SplitAddress(c.server.Address) // New has checked it
	host, ownPort, err := transport.SplitAddress(to.Server)
	if err != nil {
		return fmt.Errorf("%s redirects to no server: %w", c.server.Address, err)
	}
	// RFC 9132 §4.6 gives only a name, so the port stays unless the name has one.
	if _, _, err := net.SplitHostPort(to.Server); err == nil {
		port = ownPort
	}
	address := joinAddress(strings.TrimSuffix(host, "."), port)
	c.left = slices.DeleteFunc(c.left, func(v visit) bool { return time.Now().After(v.until) })
	c.left = append(c.left, visit{c.server.Address, time.Now().Add(loopTime)})
	if slices.ContainsFunc(c.left, func(v visit) bool { return v.address == address }) {
		return fmt.Errorf("%s redirects to %s, which has itself redirected this client; tell the provider of this loop", c.server.Address, address)
	}
	if len(c.left) > maxRedirects {
		return fmt.Errorf("%s redirects to %s, past the limit of %d redirects; tell the provider", c.server.Address, address, maxRedirects)
	}
	c.config.Note(fmt.Sprintf("%s redirects to %s", c.server.Address, address))
	c.Close()
	c.server.Address, c.server.ServerName, c.server.Addresses = address, "", to.ServerAddresses
	return nil
}

// bodyOf returns nothing for a body that is text, or cannot be read.
func bodyOf(answer message.Message) wire.Message {
	body, err := wire.DecodeAnswer(answer.Payload)
	if err != nil {
		return wire.Message{}
	}
	return body
}
