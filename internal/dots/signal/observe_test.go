package signal_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/site"
)

func TestNotifications(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := b.dial(dotstest.Customer)
		c.Want("2.01", put, first, request("198.51.100.1/32", ""))
		time.Sleep(time.Second)
		observe := c.Request(get, first, "", coap.Number(message.Observe, 0))
		observe.Type = message.Confirmable
		sequence, start := option(c.Exchange(observe), message.Observe), time.Now()
		c.Want("2.01", put, all+"/mid=2", request("198.51.100.2/32", "")) // no news for this observer
		time.Sleep(10 * time.Second)
		c.Want("2.02", del, first, "")

		var got []string
		for {
			m, ok := c.Take(time.Minute, dotstest.Answering(observe))
			if !ok {
				break
			}
			equal(t, "type", m.Type, message.NonConfirmable)
			what := coap.Dotted(m.Code)
			number, err := m.Options.Observe()
			if body, _ := wire.DecodeAnswer(m.Payload); err == nil && number > sequence {
				what, sequence = fmt.Sprintf("status %d", body.Mitigation.Scopes[0].Status), number
			}
			got = append(got, fmt.Sprintf("%.0f: %s", time.Since(start).Seconds(), what))
		}
		same(t, "notifications", got, "10: status 5", "13: status 5", "19: status 5", "31: status 5", "55: status 5", "85: status 5", "115: status 5",
			"130: status 6", "133: status 6", "139: status 6", "151: 4.04")
	})
}

func TestPaceOfNotifications(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := b.dial(dotstest.Customer)
		var observations []dotstest.Observation
		for mid := range 4 {
			path := fmt.Sprintf("%s/mid=%d", all, mid)
			c.Want("2.01", put, path, request(fmt.Sprintf("198.51.100.%d/32", mid), ""))
			time.Sleep(time.Second)
			observation, _ := c.Observe(path)
			observations = append(observations, observation)
		}
		gap := func(mid int) time.Duration {
			c.Want("2.02", del, fmt.Sprintf("%s/mid=%d", all, mid), "")
			awaitStatus(observations[mid], wire.ClientWithdrawn)
			start := time.Now()
			c.Want("2.02", del, fmt.Sprintf("%s/mid=%d", all, mid+1), "")
			equal(t, "status", observations[mid+1].Next().Scopes()[0].Status, wire.ClientWithdrawn)
			return time.Since(start)
		}
		equal(t, "with no round trip known", gap(0), 3*time.Second)
		m, _ := nextHeartbeat(t, c)
		time.Sleep(400 * time.Millisecond)
		c.Send(message.Message{Type: message.NonConfirmable, Code: codes.Changed, Token: m.Token})
		equal(t, "with one", gap(2), 400*time.Millisecond)
	})
}

func TestEndsOfAnObservation(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := b.dial(dotstest.Customer)
		ended := func(why string, o dotstest.Observation) {
			t.Helper()
			if m, ok := c.Take(35*time.Second, dotstest.Answering(o.Request)); ok {
				t.Errorf("after %s: got %s", why, m.String())
			}
		}
		refused, none := c.Observe(all)
		equal(t, "Observe in a 4.04", none.Raw.Options.HasOption(message.Observe), false)
		c.Want("2.01", put, first, request("198.51.100.1/32", ""))
		ended("a 4.04", refused)

		replaced, _ := c.Observe(all)
		reset, _ := c.Observe(all)
		c.Send(message.Message{Type: message.Reset, MessageID: reset.Next().Raw.MessageID})
		ended("a Reset", reset)
		ended("the same GET again", replaced)

		cancelled, _ := c.Observe(all)
		cancel := c.Request(get, all, "", coap.Number(message.Observe, 1))
		cancel.Token = cancelled.Request.Token
		equal(t, "Observe in the last answer", c.Exchange(cancel).Raw.Options.HasOption(message.Observe), false)
		ended("Observe 1", cancelled)

		for i := range 65 {
			_, answer := c.Observe(fmt.Sprintf("mitigate/cdid=%d/cuid=c", i))
			equal(t, "observed", answer.Raw.Options.HasOption(message.Observe), i < 64)
		}
	})
}

func TestAnswerInBlocks(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := b.dial(dotstest.Customer)
		for mid := range 40 {
			c.Want("2.01", put, fmt.Sprintf("%s/mid=%d", all, mid), request(fmt.Sprintf("2001:db8::%d/128", mid), ""))
		}
		time.Sleep(10 * time.Second)
		block := func(offset int, more ...message.Option) message.Message {
			return c.Exchange(c.Request(get, all, "", append(more, coap.Block{Offset: offset, Size: 1024}.Option(message.Block2))...)).Raw
		}
		etag := func(m message.Message) string { return coap.TextsOf(m, message.ETag)[0] }
		start := c.Exchange(c.Request(get, all, ""))
		equal(t, "the first block", len(start.Raw.Payload), 1024)
		time.Sleep(5 * time.Second)
		equal(t, "the ETag when lifetimes have run on", etag(block(1024)), etag(start.Raw))
		newer := block(0)
		equal(t, "a new answer has the old ETag", etag(newer) == etag(start.Raw), false)
		equal(t, "the ETag that was asked for", etag(block(1024, coap.Texts(message.ETag, etag(start.Raw))...)), etag(start.Raw))
		equal(t, "past the end", block(64<<10).Code, codes.BadRequest)
		time.Sleep(3 * time.Minute)
		equal(t, "a forgotten answer keeps its ETag", etag(block(1024)) == etag(newer), false)

		// Only the first block counts against the rate.
		b.reload(func(s *site.DOTS) { s.Customers[0].RequestsPerSecond = 1 })
		time.Sleep(time.Second)
		whole := c.Want("2.05", get, all, "", coap.Block{Size: 64}.Option(message.Block2))
		equal(t, "mitigations", len(whole.Scopes()), 40)
		equal(t, "Size2", int(option(whole, message.Size2)), len(whole.Raw.Payload))
		time.Sleep(time.Second)
		observation, _ := c.Observe(all)
		equal(t, "mitigations in a notification", len(observation.Next().Scopes()), 40)
	})
}

// A client need not name the ETag that it is fetching, and most do not.
func TestNotificationsDoNotRestartASlowFetch(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := b.dial(dotstest.Customer)
		c.Want("2.01", put, first, wide())
		time.Sleep(time.Second)
		block := func(offset int) coap.Block { return coap.Block{Offset: offset, Size: 256} }
		observe := c.Request(get, all, "", coap.Number(message.Observe, 0), block(0).Option(message.Block2))
		start := c.Exchange(observe)
		fetch := func(offset int) []string {
			return coap.TextsOf(c.Exchange(c.Request(get, all, "", block(offset).Option(message.Block2))).Raw, message.ETag)
		}
		var notice message.Message
		for offset := 256; offset <= 768; offset += 256 {
			same(t, "the ETag of the next block", fetch(offset), coap.TextsOf(start.Raw, message.ETag)...)
			// More notifications come meanwhile than a session keeps answers.
			for mid := range 9 {
				c.Want("2.01", put, fmt.Sprintf("%s/mid=%d", all, offset+mid), request("198.51.100.1/32", ""))
				notice, _ = c.Take(time.Minute, dotstest.Answering(observe))
			}
			if offset > 256 {
				same(t, "the ETag of a block that was lost", fetch(offset), coap.TextsOf(start.Raw, message.ETag)...)
			}
		}
		same(t, "the ETag on turning to the last notification", fetch(256), coap.TextsOf(notice, message.ETag)...)
	})
}

// slowQuery makes a GET with a query take as long as a long list does.
type slowQuery struct{ telemetry }

func (*slowQuery) Select([]string) (func(dots.Mitigation) bool, error) {
	time.Sleep(200 * time.Millisecond)
	return func(m dots.Mitigation) bool { return m.MID == 2 }, nil
}

func TestRefreshesHoldUpNoNotification(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		b.server = signal.New(signal.Config{Registry: b.Registry, Telemetry: &slowQuery{}})
		c, busy := b.dial(dotstest.Customer), b.dial(dotstest.Customer)
		c.Want("2.01", put, first, request("198.51.100.1/32", ""))
		c.Want("2.01", put, all+"/mid=2", request("198.51.100.2/32", ""))
		time.Sleep(time.Second)
		list, _ := c.Observe(all + "?target-port=80")
		one, _ := c.Observe(first)
		refresh := func(seconds int) {
			for range seconds {
				busy.Want("2.04", put, all+"/mid=2", request("198.51.100.2/32", ""))
				time.Sleep(time.Second)
			}
		}
		refresh(2)
		busy.Want("2.02", del, first, "")
		refresh(5)
		_, told := c.Take(0, dotstest.Answering(one.Request))
		equal(t, "the news is told", told, true)
		refresh(10)
		_, told = c.Take(0, dotstest.Answering(one.Request))
		equal(t, "the news is repeated", told, true)
		refresh(25)
		_, told = c.Take(0, dotstest.Answering(list.Request))
		equal(t, "the list is repeated", told, true)
	})
}

func TestARetryTimerIsNoNews(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		b.reload(func(s *site.DOTS) { s.Conflicts = site.ConflictsRejectAll })
		c := b.dial(dotstest.Customer)
		c.Want("2.01", put, first, request("198.51.100.1/32", ""))
		time.Sleep(time.Second)
		observation, _ := c.Observe(first)
		b.dial(dotstest.Other).Want("2.01", put, "mitigate/cuid=o/mid=1", request("198.51.100.1/32", ""))
		var timers []uint32
		for range 4 {
			conflict := observation.Next().Scopes()[0].Conflict
			equal(t, "conflict status", conflict.Status, wire.AllInactive)
			timers = append(timers, conflict.RetryTimer)
		}
		same(t, "retry timers", timers, 3599, 3596, 3590, 3578)
	})
}

func TestRequestInBlocks(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := b.dial(dotstest.Customer)
		body := dotstest.CBOR(t, request("2001:db8:1111:2222:3333:4444:5555:0/112", ""))
		send := func(path string, offset int, want string) {
			t.Helper()
			end := min(offset+16, len(body))
			sent := coap.Block{Offset: offset, Size: 16, More: end < len(body)}
			m := c.Request(put, path, "", coap.Number(message.ContentFormat, wire.ContentFormat), sent.Option(message.Block1))
			m.Payload = body[offset:end]
			answer := c.Exchange(m)
			equal(t, "code", answer.Code, want)
			if echoed, _ := coap.BlockOf(answer.Raw, message.Block1); want[0] == '2' {
				equal(t, "Block1", echoed, sent)
			}
		}
		send(first, 16, "4.08")
		send(first, 0, "2.31")
		send(first, 32, "4.08")
		send(first, 16, "2.31")
		send(first, 0, "2.31")
		send(all+"/mid=2", 32, "4.08")
		send(first, 32, "2.31")
		same(t, "before the last block", b.statuses())
		send(first, 48, "2.01")
		send(first, 48, "2.04")
		tooFar := c.Want("4.13", put, first, request("198.51.100.1/32", ""), coap.Block{Offset: wire.MaxRequest, Size: 1024}.Option(message.Block1))
		equal(t, "Size1", option(tooFar, message.Size1), wire.MaxRequest)
	})
}

func awaitStatus(o dotstest.Observation, want wire.Status) {
	for status := wire.Status(0); status != want; {
		status = o.Next().Scopes()[0].Status
	}
}
