package dotstest

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

const (
	// patience allows for an overloaded machine.
	patience = 2 * time.Minute
	// repeatAfter is how long a request over a lossy path waits before it is sent again.
	repeatAfter = 50 * time.Millisecond
)

// Client sends whatever it is told to on a session, whichever end dialled it, and
// answers nothing. Its methods fail the test, so only the test's goroutine calls them.
type Client struct {
	// Lossy makes it repeat a datagram until that is answered.
	Lossy bool

	tb       testing.TB
	conn     *coap.Conn
	mu       sync.Mutex
	inbox    []message.Message
	err      error
	arrivals agenda.Bell
}

// NewClient takes a session, which it closes when the test ends.
func NewClient(tb testing.TB, conn *transport.Conn) *Client {
	return NewClientOn(tb, conn, conn.Datagram())
}

// NewClientOn is NewClient for any connection.
func NewClientOn(tb testing.TB, conn net.Conn, datagram bool) *Client {
	c := &Client{tb: tb, conn: coap.New(conn, datagram), arrivals: agenda.NewBell()}
	var reading sync.WaitGroup
	reading.Go(func() {
		for open := true; open; {
			m, err := c.conn.Read()
			c.mu.Lock()
			if c.err, open = err, err == nil; open {
				c.inbox = append(c.inbox, m)
			}
			c.mu.Unlock()
			c.arrivals.Ring()
		}
	})
	tb.Cleanup(func() {
		c.Close()
		reading.Wait()
	})
	return c
}

// Close ends the session.
func (c *Client) Close() { c.conn.Close() }

// Closed reports whether either end has ended the session.
func (c *Client) Closed() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err != nil
}

// IfMatch is the option of an efficacy update.
func IfMatch() message.Option { return message.Option{ID: message.IfMatch} }

// Request returns a non-confirmable request with a new token. The path starts after
// /.well-known/dots/ and may have a query. The body is JSON, or "" for none.
func (c *Client) Request(method codes.Code, path, body string, options ...message.Option) message.Message {
	c.tb.Helper()
	path, query, hasQuery := strings.Cut(strings.TrimPrefix(path, "/.well-known/dots/"), "?")
	m := message.Message{Type: message.NonConfirmable, MessageID: c.conn.NextID(), Code: method, Token: []byte(rand.Text()[:8])}
	m.Options = append(coap.Texts(message.URIPath, strings.Split(".well-known/dots/"+path, "/")...), options...)
	if hasQuery {
		m.Options = append(m.Options, coap.Texts(message.URIQuery, strings.Split(query, "&")...)...)
	}
	if body != "" {
		m.Payload = CBOR(c.tb, body)
		m.Options = append(m.Options, coap.Number(message.ContentFormat, wire.ContentFormat))
	}
	return m
}

// CBOR converts a body that is written as the standards' examples are.
func CBOR(tb testing.TB, body string) []byte {
	tb.Helper()
	data, err := wire.FromJSON([]byte(body))
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

// Send writes one message.
func (c *Client) Send(m message.Message) {
	c.tb.Helper()
	if err := c.conn.Write(m); err != nil {
		c.tb.Fatal(err)
	}
}

// Take removes the first message that has arrived and is wanted, waiting a while for one.
func (c *Client) Take(wait time.Duration, wanted func(message.Message) bool) (message.Message, bool) {
	timeout := time.After(wait)
	for {
		c.mu.Lock()
		i, closed := slices.IndexFunc(c.inbox, wanted), c.err != nil
		if i >= 0 {
			m := c.inbox[i]
			c.inbox = slices.Delete(c.inbox, i, i+1)
			c.mu.Unlock()
			return m, true
		}
		c.mu.Unlock()
		if closed {
			return message.Message{}, false
		}
		select {
		case <-c.arrivals:
		case <-timeout:
			return message.Message{}, false
		}
	}
}

// Answering returns a test for the answers and notifications of a request.
func Answering(request message.Message) func(message.Message) bool {
	return func(m message.Message) bool { return coap.IsAnswer(m) && bytes.Equal(m.Token, request.Token) }
}

// Exchange sends a request and returns the one message that answers it.
func (c *Client) Exchange(request message.Message) Answer {
	c.tb.Helper()
	wait := patience
	if c.Lossy {
		wait = repeatAfter
	}
	for start := time.Now(); time.Since(start) < patience && !c.Closed(); {
		c.Send(request)
		if m, ok := c.Take(wait, Answering(request)); ok {
			return c.answerOf(m)
		}
	}
	c.tb.Fatalf("no answer to %s", request.String())
	return Answer{}
}

// Do sends a Request and returns its whole answer.
func (c *Client) Do(method codes.Code, path, body string, options ...message.Option) Answer {
	c.tb.Helper()
	request := c.Request(method, path, body, options...)
	return c.complete(request, c.Exchange(request).Raw)
}

// Want is Do, and fails the test unless the answer has a code such as "2.01".
func (c *Client) Want(code string, method codes.Code, path, body string, options ...message.Option) Answer {
	c.tb.Helper()
	answer := c.Do(method, path, body, options...)
	if answer.Code != code {
		c.tb.Fatalf("%v %s: got %v, want %s", method, path, answer, code)
	}
	return answer
}

// Ignored sends a Request and reports whether it got no answer. It does not wait:
// a server answers in order, so the answer to a later request settles it.
func (c *Client) Ignored(method codes.Code, path, body string, options ...message.Option) bool {
	c.tb.Helper()
	request := c.Request(method, path, body, options...)
	c.Send(request)
	c.Do(codes.GET, "config", "")
	_, answered := c.Take(0, Answering(request))
	return !answered
}

// complete fetches the other blocks of an answer.
func (c *Client) complete(request, first message.Message) Answer {
	c.tb.Helper()
	etag, _ := first.Options.GetBytes(message.ETag)
	block, _ := coap.BlockOf(first, message.Block2)
	for block.More {
		next := message.Message{Type: request.Type, MessageID: c.conn.NextID(), Code: request.Code, Token: []byte(rand.Text()[:8])}
		next.Options = slices.DeleteFunc(slices.Clone(request.Options), func(o message.Option) bool { return o.ID == message.Observe || o.ID == message.Block2 })
		next.Options = append(next.Options, message.Option{ID: message.ETag, Value: etag}, coap.Block{Offset: len(first.Payload), Size: block.Size}.Option(message.Block2))
		part := c.Exchange(next).Raw
		if got, _ := part.Options.GetBytes(message.ETag); len(etag) == 0 || !bytes.Equal(got, etag) {
			c.tb.Fatalf("a block has the ETag %x, and the first had %x", got, etag)
		}
		first.Payload = append(first.Payload, part.Payload...)
		block, _ = coap.BlockOf(part, message.Block2)
	}
	answer := Answer{Code: coap.Dotted(first.Code), Raw: first}
	c.decode(&answer)
	return answer
}

// Observation is a GET with the option Observe.
type Observation struct {
	Request message.Message
	client  *Client
}

// Observe begins an observation, and returns its first answer.
func (c *Client) Observe(path string) (Observation, Answer) {
	c.tb.Helper()
	request := c.Request(codes.GET, path, "", coap.Number(message.Observe, 0))
	return Observation{request, c}, c.complete(request, c.Exchange(request).Raw)
}

// Next waits for a notification.
func (o Observation) Next() Answer {
	o.client.tb.Helper()
	m, ok := o.client.Take(patience, Answering(o.Request))
	if !ok {
		o.client.tb.Fatalf("no notification for %s", o.Request.String())
	}
	return o.client.complete(o.Request, m)
}

// Answer is an answer or a notification.
type Answer struct {
	// Code is such as "2.01".
	Code string
	// Message is the body, unless it is only a block of one. Text is a diagnostic.
	Message wire.Message
	Text    string
	Raw     message.Message
}

func (c *Client) answerOf(m message.Message) Answer {
	c.tb.Helper()
	answer := Answer{Code: coap.Dotted(m.Code), Raw: m}
	if !m.Options.HasOption(message.Block2) {
		c.decode(&answer)
	}
	return answer
}

func (c *Client) decode(a *Answer) {
	c.tb.Helper()
	var err error
	if format, _ := a.Raw.Options.ContentFormat(); format != wire.ContentFormat {
		a.Text = string(a.Raw.Payload)
	} else if a.Message, err = wire.DecodeAnswer(a.Raw.Payload); err != nil {
		c.tb.Fatalf("the body of a %s: %v", a.Code, err)
	}
}

// Scopes returns the mitigations in the body, if there are any.
func (a Answer) Scopes() []wire.Scope {
	if a.Message.Mitigation == nil {
		return nil
	}
	return a.Message.Mitigation.Scopes
}

// JSON returns the body on one line, with its names sorted, or "" if it is not CBOR.
func (a Answer) JSON() string {
	var line bytes.Buffer
	if text, err := wire.ToJSON(a.Raw.Payload); err != nil || json.Compact(&line, text) != nil {
		return ""
	}
	return line.String()
}

func (a Answer) String() string { return fmt.Sprintf("%s %s%s", a.Code, a.Text, a.JSON()) }
