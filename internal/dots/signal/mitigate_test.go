package signal_test

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/site"
)

func TestLifeOfAMitigation(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := b.dial(dotstest.Customer)
		const target = `"target-port-range":[{"lower-port":80},{"lower-port":440,"upper-port":443}],"target-prefix":["198.51.100.0/28"],"target-protocol":[6]`
		c.Want("4.04", get, all, "")
		granted := c.Want("2.01", put, first, dotstest.Scope(target+`,"lifetime":100`))
		equal(t, "granted", granted.JSON(), dotstest.Scope(`"lifetime":100,"mid":1`))

		b.Blocker.Count(blocker.Volume{Packets: 400, Bytes: 8000})
		time.Sleep(20 * time.Second)
		const state = `"bps-dropped":"400","bytes-dropped":"8000","lifetime":80,"mid":1,"mitigation-start":"946684800",` +
			`"pkts-dropped":"400","pps-dropped":"20","status":"attack-successfully-mitigated"`
		equal(t, "all", c.Want("2.05", get, first, "").JSON(), dotstest.Scope(state+","+target))
		equal(t, "c=n", c.Want("2.05", get, all+"?c=n", "").JSON(), dotstest.Scope(state))
		equal(t, "c=c", c.Want("2.05", get, first+"?c=c", "").JSON(), dotstest.Scope(`"lifetime":80,"mid":1,`+target))

		equal(t, "refreshed", *c.Want("2.04", put, first, dotstest.Scope(target+`,"lifetime":-1`)).Scopes()[0].Lifetime, wire.Indefinite)
		c.Want("4.00", put, first, request("198.51.100.0/28", ""))
		c.Want("2.02", del, all+"/mid=2", "")
		equal(t, "the body of a 2.02", len(c.Want("2.02", del, first, "").Raw.Payload), 0)
		equal(t, "status", c.Want("2.05", get, first, "").Scopes()[0].Status, wire.ClientWithdrawn)
		time.Sleep(121 * time.Second)
		c.Want("4.04", get, first, "")
		equal(t, "orders", len(b.Blocker.Orders()), 0)
	})
}

func TestRefusalsChangeNothing(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c, good := b.dial(dotstest.Customer), request("198.51.100.1/32", "")
		for _, test := range []struct {
			code       string
			method     codes.Code
			path, body string
			says       string
			options    message.Options
		}{
			{"4.00", put, first, request("203.0.113.1/32", ""), "203.0.113.1", nil},
			{"4.00", put, first, dotstest.Scope(`"target-prefix":["198.51.100.1/32"]`), "lifetime", nil},
			{"4.00", put, first, dotstest.Scope(`"target-prefix":["198.51.100.1/32"],"lifetime":0`), "lifetime 0", nil},
			{"4.00", put, first, dotstest.Scope(`"lifetime":5`), "", nil},
			{"4.00", put, first, dotstest.Scope(`"alias-name":["web"],"lifetime":5`), "web", nil},
			{"4.00", put, first, request("198.51.100.1/32", `,"mid":1`), "path", nil},
			{"4.00", put, first, request("198.51.100.1/32", `,"status":2`), "only a server", nil},
			{"4.00", put, first, request("198.51.100.1/32", `,"99":2`), "key 99", nil},
			{"4.00", put, first, request("198.51.100.1/32", `},{"lifetime":5`), "exactly one", nil},
			{"4.00", put, first, heartbeat("true"), "mitigation-scope", nil},
			{"4.00", put, first, "", "empty", nil},
			{"4.00", put, all, good, "mid=", nil},
			{"4.00", del, all, "", "mid=", nil},
			{"4.00", get, "mitigate", "", "cuid=", nil},
			{"4.00", put, "mitigate/cuid=/mid=1", good, "empty", nil},
			{"4.00", put, "mitigate/cdid=/cuid=c/mid=1", good, "empty", nil},
			{"4.00", put, "mitigate/mid=1/cuid=c", good, "path", nil},
			{"4.00", put, first + "/mid=2", good, "path", nil},
			{"4.00", put, all + "/mid=4294967296", good, "4294967295", nil},
			{"4.00", put, all + "/mid=-1", good, "number", nil},
			{"4.00", put, "mitigate/cuid=" + strings.Repeat("c", 251) + "/mid=1", good, "255", nil},
			{"4.00", put, first + "?c=a", good, "query", nil},
			{"4.00", get, all + "?c=x", "", "c=x", nil},
			{"4.00", get, all + "?colour=red", "", "colour", nil},
			{"4.00", put, "hb/cuid=c", heartbeat("true"), "path", nil},
			{"4.00", put, "hb", good, "heartbeat", nil},
			{"4.00", put, first, good, "block size", message.Options{coap.Number(message.Block1, 7)}},
			{"4.00", get, all, "", "block size", message.Options{coap.Number(message.Block2, 7)}},
			{"4.04", put, "mitigation/cuid=c/mid=1", good, "resource", nil},
			{"4.05", codes.POST, first, good, "method", nil},
			{"4.05", get, "hb", "", "method", nil},
			{"4.06", put, first, good, "271", message.Options{coap.Number(message.Accept, 50)}},
			{"4.12", put, first, good, "If-Match", message.Options{coap.Number(message.IfMatch, 1)}},
			{"4.13", put, first, good, "16384", message.Options{coap.Number(message.Size1, 16385)}},
			{"4.15", put, first, good, "271", message.Options{coap.Number(message.ContentFormat, 60)}},
			{"5.05", put, first, good, "proxy", coap.Texts(message.ProxyScheme, "coap")},
		} {
			if got := c.Do(test.method, test.path, test.body, test.options...); got.Code != test.code || !strings.Contains(got.Text, test.says) {
				t.Errorf("%v %s %s: got %v, want %s with %q", test.method, test.path, test.body, got, test.code, test.says)
			}
		}
		cut := c.Request(put, first, good)
		cut.Payload = cut.Payload[:len(cut.Payload)-1]
		equal(t, "half a body", c.Exchange(cut).Code, "4.00")

		stranger := b.dial("stranger.example")
		stranger.Want("4.01", put, first, good)
		stranger.Want("4.01", get, "config", "")
		stranger.Want("4.01", put, "hb", heartbeat("true"))
		time.Sleep(32 * time.Second)
		equal(t, "the stranger's session is closed", stranger.Closed(), true)
		same(t, "mitigations", b.statuses())
		c.Want("2.01", put, first, request("198.51.100.1/32", `,"255":"ignored","40000":[]`))
	})
}

func TestEfficacy(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := b.dial(dotstest.Customer)
		update := dotstest.Scope(`"target-prefix":["198.51.100.1/32"],"attack-status":"under-attack"`)
		equal(t, "an unknown mid is ignored", c.Ignored(put, first, update, dotstest.IfMatch()), true)
		c.Want("2.01", put, first, request("198.51.100.1/32", ""))
		c.Want("2.04", put, first, update, dotstest.IfMatch())
		equal(t, "attack status", b.Registry.AllMitigations()[0].AttackStatus, dots.UnderAttack)
		c.Want("2.04", put, first, request("198.51.100.1/32", `,"attack-status":2`))
		equal(t, "attack status with no If-Match", b.Registry.AllMitigations()[0].AttackStatus, dots.AttackMitigated)
		c.Want("4.00", put, first, request("198.51.100.1/32", ""), dotstest.IfMatch())
		c.Want("4.00", put, first, request("198.51.100.2/32", `,"attack-status":1`), dotstest.IfMatch())
		c.Want("2.02", del, first, "")
		equal(t, "an update behind the DELETE is ignored", c.Ignored(put, first, update, dotstest.IfMatch()), true)
		same(t, "statuses", b.statuses(), dots.StatusWindingDown)

		confirmable := c.Request(put, all+"/mid=7", update, dotstest.IfMatch())
		confirmable.Type = message.Confirmable
		c.Send(confirmable)
		ack, _ := c.Take(time.Second, func(m message.Message) bool { return m.Type == message.Acknowledgement })
		if ack.MessageID != confirmable.MessageID || ack.Code != codes.Empty {
			t.Errorf("got %s, want an empty acknowledgement", ack.String())
		}
	})
}

func TestConflicts(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c, other := b.dial(dotstest.Customer), b.dial(dotstest.Other)
		c.Want("2.01", put, all+"/mid=5", request("198.51.100.1/32", ""))
		equal(t, "a lower mid", c.Want("4.09", put, first, request("198.51.100.0/24", "")).JSON(),
			dotstest.Scope(`"conflict-information":{"conflict-cause":"overlapping-targets","conflict-scope":{"mid":5,"target-prefix":["198.51.100.1/32"]}}`))
		for _, method := range []codes.Code{get, del} {
			equal(t, "another's cuid", other.Want("4.09", method, all+"/mid=5", "").JSON(), dotstest.Scope(`"conflict-information":{"conflict-cause":"cuid-collision"}`))
		}
		conflict := other.Want("4.09", put, "mitigate/cuid=o/mid=1", request("198.51.100.1/32", "")).Scopes()[0].Conflict
		equal(t, "conflict status", conflict.Status, wire.OtherActive)
		equal(t, "retry timer", conflict.RetryTimer, 3600)

		b.reload(func(s *site.DOTS) { s.Conflicts = site.ConflictsAllow })
		conflict = other.Want("2.01", put, "mitigate/cuid=o/mid=1", request("198.51.100.1/32", "")).Scopes()[0].Conflict
		equal(t, "conflict status when allowed", conflict.Status, wire.RequestActive)
	})
}

func TestLimitsAndReload(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := b.dial(dotstest.Customer)
		b.reload(func(s *site.DOTS) { s.Customers[0].MaxMitigations, s.Customers[0].RequestsPerSecond = 1, 2 })
		c.Want("2.01", put, first, request("198.51.100.1/32", ""))
		equal(t, "Max-Age", option(c.Want("5.03", put, all+"/mid=2", request("198.51.100.2/32", "")), message.MaxAge), 60)
		equal(t, "Max-Age", option(c.Want("4.29", get, all, ""), message.MaxAge), 1)
		c.Want("2.04", put, "hb", heartbeat("true"))
		time.Sleep(time.Second)
		observation, _ := c.Observe(all)

		b.reload(func(s *site.DOTS) { s.Customers = s.Customers[1:] })
		c.Want("4.01", get, all, "")
		equal(t, "a former customer's notification", observation.Next().Code, "4.01")
	})
}

func TestOnlyGatewaysAreBelieved(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		b.reload(func(s *site.DOTS) { s.Gateways = []string{dotstest.Other} })
		b.dial(dotstest.Customer).Want("2.01", put, "mitigate/cdid=forged/cuid=c/mid=1", request("198.51.100.1/32", ""))
		gateway := b.dial(dotstest.Other)
		gateway.Want("2.01", put, "mitigate/cdid=lab/cuid=g/mid=2", request("203.0.113.1/32", ""))
		mitigations := b.Registry.AllMitigations()
		same(t, "cdids", []string{mitigations[0].Client.CDID, mitigations[1].Client.CDID}, "lab", "")
		gateway.Want("2.05", get, "mitigate/cdid=lab/cuid=g", "")
		gateway.Want("4.09", get, "mitigate/cdid=office/cuid=g", "")
	})
}

func TestRedirect(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := b.dial(dotstest.Customer)
		c.Want("2.01", put, first, request("198.51.100.1/32", ""))
		b.reload(func(s *site.DOTS) {
			s.Redirect = &site.Redirect{Server: "alt.example", Addresses: []netip.Addr{netip.MustParseAddr("2001:db8::1")}, TTL: time.Hour}
		})
		away := c.Want("5.03", put, all+"/mid=2", request("198.51.100.2/32", ""))
		equal(t, "body", away.JSON(), `{"ietf-dots-signal-channel:redirected-signal":{"alt-server":"alt.example","alt-server-record":["2001:db8::1"]}}`)
		equal(t, "Max-Age", option(away, message.MaxAge), 3600)
		c.Want("5.03", get, "config", "")
		c.Want("5.03", get, "mitigate/cuid=new", "")
		c.Want("2.04", put, "hb", heartbeat("true"))
		c.Want("2.05", get, all, "")
		c.Want("2.02", del, first, "")
		same(t, "statuses", b.statuses(), dots.StatusWindingDown)
	})
}

func TestFilterControl(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c, client := b.dial(dotstest.Customer), dots.Client{Party: dots.Party{Name: dotstest.Customer}, CUID: "c"}
		err := b.Registry.Edit(t.Context(), client, func(f *dots.Filters) error {
			f.Registered, f.ACLs = true, []dots.ACL{{Name: "quiet", Entries: []dots.Entry{{Rule: filter.Rule{Name: "all", Action: filter.Drop}}}}}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
		control := func(name string) string {
			return request("198.51.100.1/32", `,"ietf-dots-signal-control:acl-list":[{"acl-name":"`+name+`","activation-type":"deactivate"}]`)
		}
		c.Want("4.00", put, first, strings.Replace(control("quiet"), `,"ietf-dots-signal-control`, `,"trigger-mitigation":false,"ietf-dots-signal-control`, 1))
		c.Want("2.01", put, first, request("198.51.100.1/32", ""))
		c.Want("4.04", put, all+"/mid=2", control("unknown"))
		equal(t, "before", b.Registry.AllACLs()[0].Activation, dots.WhenMitigating)
		c.Want("2.01", put, all+"/mid=2", control("quiet"))
		equal(t, "after", b.Registry.AllACLs()[0].Activation, dots.Deactivated)
		same(t, "the list in the status", c.Want("2.05", get, all, "").Scopes()[0].ACLs, wire.ACLControl{Name: "quiet", Activation: wire.Deactivate})
	})
}

// telemetry refuses bits, keeps the rest, and selects by mid.
type telemetry struct{ kept []wire.Traffic }

func (*telemetry) CheckEfficacy(scope wire.Scope) error {
	if scope.AttackTraffic[0].Unit == wire.BitsPerSecond {
		return dots.Refuse(dots.Invalid, "no bits")
	}
	return nil
}

func (tm *telemetry) KeepEfficacy(_ dots.Client, _ uint32, scope wire.Scope) {
	tm.kept = append(tm.kept, scope.AttackTraffic...)
}

func (tm *telemetry) AddToStatus(_ dots.Client, _ uint32, scope *wire.Scope) {
	scope.TotalTraffic = tm.kept
}

func (*telemetry) Select(query []string) (func(dots.Mitigation) bool, error) {
	return func(dots.Mitigation) bool { return slices.Equal(query, []string{"target-port=80"}) }, nil
}

func TestTelemetryOfAMitigation(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		b.server = signal.New(signal.Config{Registry: b.Registry, Telemetry: &telemetry{}})
		c := b.dial(dotstest.Customer)
		update := func(prefix, unit string) string {
			return request(prefix, `,"attack-status":1,"ietf-dots-telemetry:total-attack-traffic":[{"unit":"`+unit+`"}]`)
		}
		c.Want("2.01", put, first, request("198.51.100.1/32", ""))
		c.Want("4.00", put, first, update("198.51.100.1/32", "bit-ps"), dotstest.IfMatch())
		c.Want("4.00", put, first, update("198.51.100.2/32", "packet-ps"), dotstest.IfMatch())
		equal(t, "attack status", b.Registry.AllMitigations()[0].AttackStatus, 0)
		c.Want("2.04", put, first, update("198.51.100.1/32", "byte-ps"), dotstest.IfMatch())
		same(t, "traffic", c.Want("2.05", get, all+"?c=n&target-port=80", "").Scopes()[0].TotalTraffic, wire.Traffic{Unit: wire.BytesPerSecond})
		c.Want("4.04", get, all+"?target-port=81", "")
	})
}

func TestAddedResource(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		serve := func(ctx context.Context, r signal.Request) (signal.Response, error) {
			switch *r.ID {
			case 1:
				return signal.Response{}, errors.New("a secret of the store")
			case 2:
				panic("a fault")
			}
			<-ctx.Done()
			return signal.Response{}, ctx.Err()
		}
		b.server = signal.New(signal.Config{Registry: b.Registry, Resources: []signal.Resource{{Name: "tm", ID: "tmid", Serve: serve}}})
		c := b.dial(dotstest.Customer)
		equal(t, "the cause is told", strings.Contains(c.Want("5.03", get, "tm/cuid=c/tmid=1", "").Text, "secret"), false)
		c.Want("5.00", get, "tm/cuid=c/tmid=2", "")

		slow, start := c.Request(get, "tm/cuid=c/tmid=3", ""), time.Now()
		c.Send(slow)
		c.Want("2.04", put, "hb", heartbeat("true"))
		equal(t, "a heartbeat's wait behind a slow request", time.Since(start), 0)
		late, _ := c.Take(time.Minute, dotstest.Answering(slow))
		equal(t, "the slow request", late.Code, codes.ServiceUnavailable)
	})
}
