package bench

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"layeh.com/radius"

	"github.com/mudroom/mudroom/internal/campus"
	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/radius/radiustest"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

// radiusServer is a contender.
type radiusServer struct {
	name    string
	address netip.AddrPort
	process
}

// contest is the whole service and FreeRADIUS, which give each thing the same attributes.
type contest struct {
	things  []campus.Thing
	servers []radiusServer
	// rules are each URL's NAS-Filter-Rule, which is all that an answer holds beside Message-Authenticator.
	rules map[string]string
}

func newContest(tb testing.TB, things, models int) *contest {
	simulated := startCampus(tb, campus.Config{Things: things, Models: models, Plain: true, StandIns: -1, Conversations: conversationsPerModel})
	c := &contest{things: simulated.Things, servers: []radiusServer{serveRadius(tb, simulated)}, rules: map[string]string{}}
	c.verify(tb, c.servers[0])
	replies := map[string]string{}
	for url, rules := range c.rules {
		// FreeRADIUS puts NUL between its entries. They are as few as can be, which is the least work for it.
		var lines []string
		for rules != "" {
			entry := rules
			if len(entry) > packet.MaxValue {
				entry = entry[:strings.LastIndexByte(entry[:packet.MaxValue], 0)]
			}
			lines, rules = append(lines, fmt.Sprintf("\tAttr-%d += %#x", packet.NASFilterRule, entry)), strings.TrimPrefix(rules[len(entry):], "\x00")
		}
		replies[url] = strings.Join(lines, ",\n")
	}
	var users strings.Builder
	for _, t := range c.things {
		fmt.Fprintf(&users, "%x Auth-Type := Accept\n%s\n", t.MAC[:], replies[t.URL])
	}
	peer := radiustest.Start(tb, radiustest.Options{Secret: campus.RadiusSecret, Users: users.String(), Quiet: true})
	c.servers = append(c.servers, radiusServer{"freeradius", peer.Access, process(peer.Pid())})
	c.verify(tb, c.servers[1])
	return c
}

func serveRadius(tb testing.TB, c *campus.Campus) radiusServer {
	address := radiustest.FreePort(tb)
	site, err := c.SiteFile(campus.Node{Radius: address, NoPush: true, Assigned: true})
	check(tb, err)
	n := newNode(tb, testenv.Mudroom(tb), site, storetest.SQLite(tb))
	n.launch()
	n.awaitSettled(len(c.Things))
	testenv.Await(tb, "every thing with its model's rules", func() bool {
		right := 0
		load{to: address, things: c.Things, count: len(c.Things), inFlight: 32, answered: func(t *campus.Thing, _ [16]byte, answer []byte) {
			if namesEveryPeer(rulesIn(tb, answer), c.Allowed(t.URL)) {
				right++
			}
		}}.run(tb)
		return right == len(c.Things)
	})
	return radiusServer{"mudroom", address, n.process}
}

// verify checks every thing's answer in full. A model's first answer sets what all others must be.
func (c *contest) verify(tb testing.TB, server radiusServer) {
	secret := packet.NewSecret(campus.RadiusSecret)
	result := load{to: server.address, things: c.things, count: len(c.things), inFlight: 32, answered: func(t *campus.Thing, request [16]byte, answer []byte) {
		signed, err := secret.CheckAnswer(answer, request)
		check(tb, err)
		got := rulesIn(tb, answer)
		if c.rules[t.URL] = cmp.Or(c.rules[t.URL], got); !signed || radius.Code(answer[0]) != radius.CodeAccessAccept || got != c.rules[t.URL] {
			tb.Fatalf("%s answers %s with %q, not %q", server.name, t.MAC, answer, c.rules[t.URL])
		}
	}}.run(tb)
	if result.lost > 0 {
		tb.Fatalf("%s lost %d requests", server.name, result.lost)
	}
}

// run checks only each answer's code and size, to leave the machine to the server.
func (c *contest) run(tb testing.TB, server radiusServer, l load) loadResult {
	l.to, l.things = server.address, c.things
	l.answered = func(t *campus.Thing, _ [16]byte, answer []byte) {
		if radius.Code(answer[0]) != radius.CodeAccessAccept || len(answer) < len(c.rules[t.URL]) {
			tb.Fatalf("%s answers %s with %q", server.name, t.MAC, answer)
		}
	}
	return l.run(tb)
}

func rulesIn(tb testing.TB, answer []byte) string {
	p, err := packet.Parse(answer)
	check(tb, err)
	var rules []byte
	for _, a := range p.Attributes {
		if a.Type == packet.NASFilterRule {
			rules = append(rules, a.Attribute...)
		} else if a.Type != packet.MessageAuthenticator {
			tb.Fatalf("an answer has attribute %d, which the other server would not send", a.Type)
		}
	}
	return string(rules)
}

// BenchmarkRadius wants -benchtime 3x or a few more.
func BenchmarkRadius(b *testing.B) {
	c := newContest(b, 50_000, 500)
	for _, each := range []struct {
		name string
		load
	}{{"flat-out", load{count: 100_000, inFlight: 32}}, {"5000-a-second", load{count: 25_000, inFlight: 256, perSecond: 5000}}} {
		b.Run(each.name, func(b *testing.B) {
			figures, lost := map[string][]float64{}, map[string]int{}
			for b.Loop() {
				for _, server := range c.servers {
					before := server.cpuSeconds(b)
					result := c.run(b, server, each.load)
					lost[server.name] += result.lost
					for unit, value := range map[string]float64{
						"answers/s": result.perSecond, "p50-ms": result.percentile(50), "p99-ms": result.percentile(99),
						"cpu-µs": (server.cpuSeconds(b) - before) * 1e6 / float64(each.count), "MB": server.megabytes(b, "VmRSS"),
					} {
						figures[server.name+"-"+unit] = append(figures[server.name+"-"+unit], value)
					}
				}
			}
			for unit, values := range figures {
				b.ReportMetric(median(values), unit)
			}
			for name, count := range lost {
				b.ReportMetric(float64(count), name+"-lost")
			}
			b.ReportMetric(float64(len(c.rules[c.things[0].URL])), "rule-octets")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// TestRadiusBenchmarkWorks keeps the benchmark's harness alive between its runs.
func TestRadiusBenchmarkWorks(t *testing.T) {
	c := newContest(t, 30, 3)
	for _, server := range c.servers {
		if result := c.run(t, server, load{count: 100, inFlight: 32, perSecond: 5000}); result.lost > 0 || result.perSecond > 5100 {
			t.Errorf("%s: %d lost, and %.0f a second", server.name, result.lost, result.perSecond)
		}
	}
}
