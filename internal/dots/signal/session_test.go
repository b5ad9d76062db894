package signal_test

import (
	"context"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/site"
)

const (
	impatient = `{"heartbeat-interval":{"current-value":15},"missing-hb-allowed":{"current-value":3}}`
	quiet     = `{"heartbeat-interval":{"current-value":0}}`
	standby   = `,"trigger-mitigation":false`
)

func TestTypesAndDuplicates(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := b.dial(dotstest.Customer)
		non := c.Request(put, first, request("198.51.100.1/32", ""))
		equal(t, "the answer to NON", c.Exchange(non).Raw.Type, message.NonConfirmable)
		con := c.Request(del, first, "")
		con.Type = message.Confirmable
		ack := c.Exchange(con).Raw
		equal(t, "the answer to CON", ack.Type, message.Acknowledgement)
		equal(t, "its ID", ack.MessageID, con.MessageID)

		equal(t, "a late copy of the PUT", c.Exchange(non).Code, "2.01")
		same(t, "statuses", b.statuses(), dots.StatusWindingDown)
		other := c.Request(put, all+"/mid=2", request("198.51.100.2/32", ""))
		other.MessageID, other.Token = non.MessageID, non.Token
		equal(t, "the mid of another request with the same ID", *c.Exchange(other).Scopes()[0].MID, 2)

		critical := c.Request(get, all, "", coap.Number(message.QBlock2, 6))
		c.Send(critical)
		reset, _ := c.Take(time.Second, func(m message.Message) bool { return m.Type == message.Reset })
		equal(t, "the Reset for an unknown critical option", reset.MessageID, critical.MessageID)
		critical.Type = message.Confirmable
		equal(t, "the same as CON", c.Exchange(critical).Code, "4.02")
		const hopLimit = 16
		c.Want("2.05", get, all, "", coap.Number(hopLimit, 9))
	})
}

func TestRequestBeforeHangingUp(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := b.dial(dotstest.Customer)
		c.Send(c.Request(put, first, request("198.51.100.1/32", standby)))
		c.Send(c.Request(put, all+"/mid=2", request("198.51.100.2/32", standby)))
		c.Close()
		same(t, "statuses", b.statuses(), dots.StatusStandby, dots.StatusStandby)
	})
}

func TestConfiguration(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := b.dial(dotstest.Customer)
		const defaults = `{"ack-random-factor":{"current-value-decimal":"1.50","max-value-decimal":"4.00","min-value-decimal":"1.10"},` +
			`"ack-timeout":{"current-value-decimal":"2.00","max-value-decimal":"30.00","min-value-decimal":"1.00"},` +
			`"heartbeat-interval":{"current-value":30,"max-value":240,"min-value":15},"max-retransmit":{"current-value":3,"max-value":15,"min-value":2},` +
			`"missing-hb-allowed":{"current-value":15,"max-value":20,"min-value":3},"probing-rate":{"current-value":5,"max-value":20,"min-value":5}}`
		observation, offer := c.Observe("config")
		equal(t, "the defaults", offer.JSON(), configuration(`"idle-config":`+defaults+`,"mitigating-config":`+defaults))
		equal(t, "Max-Age", option(offer, message.MaxAge), 3600)
		interval := func(a dotstest.Answer) uint16 { return *a.Message.Config.Idle.HeartbeatInterval.Current }

		good := configuration(`"idle-config":` + impatient)
		c.Want("2.01", put, "config/sid=5", good)
		c.Want("2.04", put, "config/sid=5", good)
		equal(t, "the notification", interval(observation.Next()), 15)
		for _, bad := range []string{
			`"heartbeat-interval":{"current-value":14}`, `"heartbeat-interval":{"current-value":241}`, `"missing-hb-allowed":{"current-value":0}`,
			`"max-retransmit":{"current-value":16}`, `"probing-rate":{"current-value":4}`,
			`"ack-timeout":{"current-value-decimal":0.99}`, `"ack-random-factor":{"current-value-decimal":4.01}`,
		} {
			if got := c.Want("4.22", put, "config/sid=6", configuration(`"mitigating-config":{`+bad+`}`)); !strings.HasPrefix(got.Text, strings.Split(bad, `"`)[1]) {
				t.Errorf("%s: got %q", bad, got.Text)
			}
		}
		c.Want("4.00", put, "config", good)
		c.Want("4.00", put, "config/sid=4", good)
		c.Want("4.00", put, "config/cuid=c/sid=6", good)
		c.Want("4.00", put, "config/sid=6", configuration(`"idle-config":{}`))
		c.Want("4.00", put, "config/sid=6", configuration(`"idle-config":{"heartbeat-interval":{"current-value":20,"max-value":900}}`))
		c.Want("2.02", del, "config/sid=4", "")
		c.Want("4.04", get, "config/sid=6", "")
		equal(t, "after all refusals", interval(c.Want("2.05", get, "config/sid=5", "")), 15)

		again := b.dial(dotstest.Customer)
		equal(t, "in a new session", interval(again.Want("2.05", get, "config/sid=5", "")), 15)
		equal(t, "for another customer", interval(b.dial(dotstest.Other).Want("2.05", get, "config", "")), 30)
		sibling := dotstest.NewClientOn(t, b.pipe(dotstest.Customer, "another key"), true)
		equal(t, "for another client", interval(sibling.Want("2.05", get, "config", "")), 30)
		again.Want("2.01", put, "config/sid=1", configuration(`"idle-config":`+quiet))
		c.Want("4.04", get, "config/sid=5", "")
		c.Want("2.02", del, "config", "")
		equal(t, "after DELETE", interval(c.Want("2.05", get, "config", "")), 30)
	})
}

func TestHeartbeats(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c, start := b.dial(dotstest.Customer), time.Now()
		next := func(at time.Duration, wantHeard bool) {
			t.Helper()
			_, heard := nextHeartbeat(t, c)
			equal(t, "time", time.Since(start), at*time.Second)
			equal(t, "peer-hb-status", heard, wantHeard)
		}
		next(30, false)
		time.Sleep(time.Second)
		answer := c.Want("2.04", put, "hb", heartbeat("true"))
		equal(t, "body", len(answer.Raw.Payload), 0)
		next(60, true)
		next(90, true)
		next(120, false)
		time.Sleep(10 * time.Second)
		c.Want("2.04", put, "hb", heartbeat("false"))
		next(130, true)

		c.Want("2.01", put, "config/sid=1", configuration(`"idle-config":`+quiet+`,"mitigating-config":`+impatient))
		if m, sent := c.Take(500*time.Second, coap.IsRequest); sent || c.Closed() {
			t.Fatalf("with heartbeats off: got %s, closed %v", m.String(), c.Closed())
		}
		c.Want("2.01", put, first, request("198.51.100.1/32", ""))
		nextHeartbeat(t, c)
		start = time.Now()
		next(15, false)
	})
}

func TestLostSession(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := b.dial(dotstest.Customer)
		c.Want("2.01", put, "config/sid=1", configuration(`"idle-config":`+impatient+`,"mitigating-config":`+impatient))
		c.Want("2.01", put, first, request("198.51.100.1/32", standby))
		equal(t, "status", c.Want("2.05", get, first, "").JSON(),
			dotstest.Scope(`"lifetime":3600,"mid":1,"status":"attack-mitigation-signal-loss","target-prefix":["198.51.100.1/32"],"trigger-mitigation":false`))
		// A client behind a full link answers no heartbeat, but its own arrive.
		for range 4 {
			time.Sleep(40 * time.Second)
			c.Want("2.04", put, "hb", heartbeat("true"))
		}
		// One that only answers is there too.
		for range 20 {
			m, _ := nextHeartbeat(t, c)
			c.Send(message.Message{Type: message.NonConfirmable, Code: codes.Changed, Token: m.Token})
		}
		time.Sleep(44 * time.Second)
		same(t, "just in time", b.statuses(), dots.StatusStandby)
		equal(t, "closed", c.Closed(), false)
		time.Sleep(6 * time.Second)
		same(t, "after three silent intervals", b.statuses(), dots.StatusMitigating)
		equal(t, "closed", c.Closed(), true)

		b.dial(dotstest.Customer).Want("2.05", get, first, "")
		time.Sleep(5 * time.Second)
		same(t, "when the client is back", b.statuses(), dots.StatusMitigating)
	})
}

func TestHangingUpIsOnlySilence(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := b.dial(dotstest.Customer)
		c.Want("2.01", put, "config/sid=1", configuration(`"idle-config":`+impatient))
		c.Want("2.01", put, first, request("198.51.100.1/32", standby))
		c.Close()
		time.Sleep(40 * time.Second)
		same(t, "at first", b.statuses(), dots.StatusStandby)
		// A sibling that has named its own cuid does not speak for this one.
		sibling := dotstest.NewClientOn(t, b.pipe(dotstest.Customer, "another key"), true)
		sibling.Want("4.04", get, "mitigate/cuid=sibling", "")
		time.Sleep(10 * time.Second)
		same(t, "later", b.statuses(), dots.StatusMitigating)
	})
}

func TestASiblingsHeartbeatsAreItsOwn(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		dial := func(key, settings string) *dotstest.Client {
			c := dotstest.NewClientOn(t, b.pipe(dotstest.Customer, key), true)
			if settings != "" {
				c.Want("2.01", put, "config/sid=1", configuration(`"idle-config":`+settings))
			}
			return c
		}
		beat := func(c *dotstest.Client) {
			for range 6 {
				c.Want("2.04", put, "hb", heartbeat("true"))
				time.Sleep(10 * time.Second)
			}
			c.Close()
		}
		dial("silent", quiet).Want("2.01", put, "mitigate/cuid=silent/mid=1", request("198.51.100.1/32", standby))
		c := dial("key", impatient)
		c.Want("2.01", put, first, request("198.51.100.2/32", standby))
		c.Close()
		reader := dial("reader", impatient)
		time.Sleep(time.Second)
		reader.Want("2.05", get, first, "")
		reader.Close()
		beat(dial("key", ""))
		same(t, "while its own new session only beats", b.statuses(), dots.StatusStandby, dots.StatusStandby)
		beat(dial("sibling", impatient))
		same(t, "while only a sibling beats", b.statuses(), dots.StatusMitigating, dots.StatusStandby)
		time.Sleep(time.Minute)
		same(t, "when the sibling has left", b.statuses(), dots.StatusMitigating, dots.StatusStandby)
	})
}

func TestCallHomeSession(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		b.reload(func(s *site.DOTS) {
			s.CallHome, s.Redirect = []site.CallHome{{Name: "isp", DOTSLimits: s.Customers[0].DOTSLimits}}, &site.Redirect{Server: "alt.example"}
		})
		near, far := net.Pipe()
		ended, sent := make(chan error), make(chan struct{}, 2)
		redirect := signal.Resource{Name: "redirect", Serve: func(context.Context, signal.Request) (signal.Response, error) {
			return signal.Response{Code: codes.Created, Sent: func() { sent <- struct{}{} }}, nil
		}}
		go func() {
			ended <- b.server.ServeCallHome(t.Context(), &transport.Conn{Conn: far}, dots.Party{Name: "isp", CallHome: true}, redirect)
		}()
		provider := dotstest.NewClientOn(t, buffered(near), false)
		provider.Want("4.04", get, all, "")
		provider.Want("2.01", put, "config/sid=1", configuration(`"idle-config":`+impatient))
		for _, path := range []string{"redirect", "redirect/cuid=p/mid=123"} {
			provider.Want("2.01", put, path, `{"ietf-dots-signal-channel:redirected-signal":{"ietf-dots-call-home:alt-ch-client":"alt.example"}}`)
			<-sent
		}
		b.dial(dotstest.Customer).Want("4.04", put, "redirect", heartbeat("true"))
		equal(t, "the end", (<-ended).Error(), "the peer has sent nothing for 45s")
	})
}

// queued is a pipe whose writes do not wait for the reader, as a socket's do not.
type queued struct {
	net.Conn
	writes chan []byte
	closed chan struct{}
	close  func()
}

func buffered(conn net.Conn) net.Conn {
	q := &queued{Conn: conn, writes: make(chan []byte, 16), closed: make(chan struct{})}
	q.close = sync.OnceFunc(func() { close(q.closed) })
	go func() {
		for {
			select {
			case data := <-q.writes:
				_, _ = conn.Write(data) // the reader finds out if the pipe is closed
			case <-q.closed:
				return
			}
		}
	}()
	return q
}

func (q *queued) Write(data []byte) (int, error) {
	q.writes <- data
	return len(data), nil
}

func (q *queued) Close() error {
	q.close()
	return q.Conn.Close()
}
