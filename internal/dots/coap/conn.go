// Package coap sends and receives single CoAP messages over a secure session, as
// datagrams (RFC 7252) or in a stream (RFC 8323). It uses go-coap's codecs without
// its connections, which answer a non-confirmable request with a confirmable
// message, as DOTS may not. Matching answers and repeating requests are left to the caller.
package coap

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	tcp "github.com/plgd-dev/go-coap/v3/tcp/coder"
	udp "github.com/plgd-dev/go-coap/v3/udp/coder"
)

const (
	// MaxMessage is the most bytes in a message that is received.
	MaxMessage = 18 << 10
	// baseMessage is what every peer can receive (RFC 7252, section 4.6).
	baseMessage = 1152
	// headroom is what a message may need beside its payload.
	headroom   = 128
	maxOptions = 64
	writeTime  = 30 * time.Second
)

// Conn is one end of a session. One goroutine may read, and any may write.
type Conn struct {
	conn     net.Conn
	stream   *bufio.Reader // nil for datagrams
	datagram []byte
	lastID   atomic.Uint32
	peerMax  atomic.Uint32

	writing sync.Mutex
	greeted bool
}

// New takes a session whose handshake is complete.
func New(conn net.Conn, datagram bool) *Conn {
	c := &Conn{conn: conn}
	if datagram {
		c.datagram = make([]byte, MaxMessage)
	} else {
		c.stream = bufio.NewReader(conn)
	}
	c.lastID.Store(rand.Uint32())
	c.peerMax.Store(baseMessage)
	return c
}

// Datagram reports whether messages have a type and an ID, and may be lost.
func (c *Conn) Datagram() bool { return c.stream == nil }

// MaxPayload is the longest that the peer takes in one message.
func (c *Conn) MaxPayload() int { return int(min(c.peerMax.Load(), 1<<30)) - headroom }

// NextID returns the ID for a new message.
func (c *Conn) NextID() int32 { return int32(uint16(c.lastID.Add(1))) }

// Close ends the session.
func (c *Conn) Close() error { return c.conn.Close() }

// Write sends a message. A stream ignores its type and ID.
func (c *Conn) Write(m message.Message) error {
	if err := c.greet(); err != nil {
		return err
	}
	c.writing.Lock()
	defer c.writing.Unlock()
	return c.write(m)
}

// greet sends the message that must come first in a stream (RFC 8323, section 5.3).
func (c *Conn) greet() error {
	if c.Datagram() {
		return nil
	}
	c.writing.Lock()
	defer c.writing.Unlock()
	if c.greeted {
		return nil
	}
	c.greeted = true
	return c.write(message.Message{Code: codes.CSM, Options: message.Options{Number(message.TCPMaxMessageSize, MaxMessage)}})
}

func (c *Conn) write(m message.Message) error {
	size, encode := udp.DefaultCoder.Size, udp.DefaultCoder.Encode
	if !c.Datagram() {
		size, encode = tcp.DefaultCoder.Size, tcp.DefaultCoder.Encode
	}
	m.Options = slices.Clone(m.Options)
	slices.SortStableFunc(m.Options, func(a, b message.Option) int { return int(a.ID) - int(b.ID) })
	n, err := size(m)
	if err != nil {
		return err
	}
	data := make([]byte, n)
	if _, err := encode(m, data); err != nil {
		return err
	}
	if err := c.conn.SetWriteDeadline(time.Now().Add(writeTime)); err != nil {
		return err
	}
	_, err = c.conn.Write(data)
	return err
}

// Reject tells the peer that a datagram is not understood, or not wanted.
func (c *Conn) Reject(m message.Message) error {
	return c.Write(message.Message{Type: message.Reset, MessageID: m.MessageID})
}

// Read returns the next message. It answers pings, and returns them too, as signs
// of life. It passes over a malformed datagram; a malformed stream is an error.
func (c *Conn) Read() (message.Message, error) {
	if c.Datagram() {
		return c.readDatagram()
	}
	if err := c.greet(); err != nil {
		return message.Message{}, err
	}
	m, err := c.readFrame()
	if err != nil {
		return m, err
	}
	switch m.Code {
	case codes.CSM:
		if size, err := m.Options.GetUint32(message.TCPMaxMessageSize); err == nil {
			c.peerMax.Store(size)
		}
	case codes.Ping:
		err = c.Write(message.Message{Code: codes.Pong, Token: m.Token})
	case codes.Abort:
		err = fmt.Errorf("the peer ended the session: %.200q", m.Payload)
	default:
	}
	return m, err
}

func (c *Conn) readDatagram() (message.Message, error) {
	for {
		n, err := c.conn.Read(c.datagram)
		if err != nil {
			return message.Message{}, err
		}
		m := message.Message{Type: message.Unset, Options: make(message.Options, 0, maxOptions)}
		_, malformed := udp.DefaultCoder.Decode(slices.Clone(c.datagram[:n]), &m)
		// RFC 7252, section 4.2. An empty confirmable message is a ping.
		if m.Type == message.Confirmable && (malformed != nil || !IsRequest(m) && !IsAnswer(m)) {
			if err := c.Reject(m); err != nil {
				return m, err
			}
		}
		if malformed == nil {
			return m, nil
		}
	}
}

func (c *Conn) readFrame() (message.Message, error) {
	m := message.Message{Type: message.Unset, Options: make(message.Options, 0, maxOptions)}
	var header tcp.MessageHeader
	for n := 2; ; n++ {
		start, err := c.stream.Peek(n)
		if err != nil {
			return m, err
		}
		if _, err = tcp.DefaultCoder.DecodeHeader(start, &header); err == nil {
			break
		} else if !errors.Is(err, message.ErrShortRead) {
			return m, c.abort(err)
		}
	}
	if header.MessageLength > MaxMessage {
		return m, c.abort(fmt.Errorf("a message has %d bytes, and the limit is %d", header.MessageLength, MaxMessage))
	}
	frame := make([]byte, header.MessageLength)
	if _, err := io.ReadFull(c.stream, frame); err != nil {
		return m, err
	}
	if _, err := tcp.DefaultCoder.Decode(frame, &m); err != nil {
		return m, c.abort(err)
	}
	// No critical option of a signal is defined so far (RFC 8323, section 5.2).
	if i := slices.IndexFunc(m.Options, func(o message.Option) bool { return o.ID%2 == 1 }); i >= 0 && m.Code >= codes.CSM && m.Code != codes.Abort {
		return m, c.abort(fmt.Errorf("option %d of a signal is not supported", m.Options[i].ID))
	}
	return m, nil
}

// abort tells the peer why the stream cannot go on (RFC 8323, section 5.6).
func (c *Conn) abort(cause error) error {
	cause = fmt.Errorf("malformed CoAP: %w", cause)
	return errors.Join(cause, c.Write(message.Message{Code: codes.Abort, Payload: []byte(cause.Error())}))
}
