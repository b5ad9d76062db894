package telemetry

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/dispatch"
	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
)

// node is a Service that is called with no signal channel, and so may run under synctest.
type node struct {
	*Service
	t        *testing.T
	registry *dots.Registry
}

// newNode leads if it has a blocker, which it reads at an interval.
func newNode(t *testing.T, facts *store.Store, b blocker.Blocker, interval time.Duration) node {
	config := dots.Config{Store: facts, Settings: dotstest.Settings()}
	if b != nil {
		config.Dispatcher = dispatch.New(dispatch.Config{Devices: []dispatch.Device{{Name: dotstest.BlockerName, Blocker: b}}, Interval: interval})
	}
	registry, err := dots.Open(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(registry.Close)
	if b != nil {
		var leading sync.WaitGroup
		t.Cleanup(leading.Wait)
		leading.Go(func() { _ = registry.Lead(t.Context()) })
	}
	return node{open(t, Config{Store: facts, Registry: registry}), t, registry}
}

// request takes a path such as "tm 3 c=n", whose number may be "-" for none.
func (n node) request(method codes.Code, path, body string) (signal.Resource, signal.Request) {
	fields := strings.Fields(path)
	request := signal.Request{Method: method, Client: abc(), Query: fields[2:]}
	var id uint32
	if _, err := fmt.Sscan(fields[1], &id); err == nil {
		request.ID = &id
	}
	if body != "" {
		var err error
		if request.Message, err = wire.Decode(dotstest.CBOR(n.t, body)); err != nil {
			n.t.Fatal(err)
		}
	}
	return n.Resources()[map[string]int{"tm-setup": 0, "tm": 1}[fields[0]]], request
}

func (n node) do(method codes.Code, path, body string) wire.Message {
	n.t.Helper()
	resource, request := n.request(method, path, body)
	response, err := resource.Serve(n.t.Context(), request)
	if err != nil || !coap.Succeeded(response.Code) {
		n.t.Fatalf("%v %s: %v %+v", method, path, err, response)
	}
	return response.Message
}

func (n node) mitigate(mid uint32, address string, protocols ...uint8) {
	n.t.Helper()
	target := dots.Target{Prefixes: []netip.Prefix{netip.MustParsePrefix(address)}, Protocols: protocols}
	if _, _, err := n.registry.Mitigate(n.t.Context(), abc(), mid, dots.Request{Target: target, Lifetime: dots.Indefinite}); err != nil {
		n.t.Fatal(err)
	}
}

func told(traffic []wire.Traffic, details []wire.AttackDetail) string {
	var parts []string
	for _, t := range traffic {
		parts = append(parts, fmt.Sprint(t.Unit, " ", shown(t.Gauges)))
	}
	for _, d := range details {
		parts = append(parts, fmt.Sprint("attack ", d.AttackID, " ", d.Severity))
		for _, talker := range talkersOf(d) {
			parts = append(parts, strings.TrimSpace(fmt.Sprint(talker.Prefix, " ", told(talker.AttackTraffic, nil))))
		}
	}
	return strings.Join(parts, "; ")
}

func (n node) expect(path, want string) {
	n.t.Helper()
	var got []string
	for _, r := range n.do(codes.GET, path, "").Telemetry.Reports {
		got = append(got, strings.TrimSpace(fmt.Sprint(r.Target.MIDs, " ", told(r.AttackTraffic, r.AttackDetails))))
	}
	if strings.Join(got, " | ") != want {
		n.t.Errorf("%s:\ngot  %s\nwant %s", path, strings.Join(got, " | "), want)
	}
}

func (n node) status(mid uint32) string {
	var scope wire.Scope
	n.AddToStatus(abc(), mid, &scope)
	return told(scope.AttackTraffic, scope.AttackDetails)
}

// flood is a blocker that drops packets of 100 bytes for each order, three in four from one source.
type flood struct {
	dotstest.Blocker
	mu            sync.Mutex
	rate, packets uint64
	since         time.Time
	broken        bool
}

func (f *flood) set(rate uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.packets, f.rate, f.since = f.count(), rate, time.Now()
}

func (f *flood) count() uint64 {
	return f.packets + f.rate*uint64(time.Since(f.since).Milliseconds())/1000
}

func (f *flood) Inspect(context.Context) (blocker.Reading, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.broken {
		return blocker.Reading{}, context.DeadlineExceeded
	}
	part := func(quarters uint64) blocker.Volume {
		return blocker.Volume{Packets: f.count() * quarters / 4, Bytes: f.count() * quarters * 25}
	}
	traffic := blocker.Traffic{Rules: []blocker.Count{{Matched: part(4), Dropped: part(4)}}}
	if f.count() > 0 {
		traffic.Talkers = []blocker.Talker{{Source: netip.MustParseAddr("192.0.2.1"), Dropped: part(3)}, {Source: netip.MustParseAddr("192.0.2.200"), Dropped: part(1)}}
	}
	reading := blocker.Reading{Traffic: map[string]blocker.Traffic{}}
	for _, order := range f.Orders() {
		reading.Traffic[order.ID] = traffic
	}
	return reading, nil
}

func TestFiguresFollowTheCounters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := &flood{}
		n := newNode(t, storetest.New(t), b, 0)
		n.do(codes.PUT, "tm 1", tmBody(prefix("198.51.100.0/25"), ""))
		n.mitigate(1, "198.51.100.7/32", 17)
		n.mitigate(2, "198.51.100.200/32")
		time.Sleep(12 * time.Second)
		if n.expect("tm 1", "[]"); n.status(1) != "" {
			t.Errorf("a client that has not asked is told %s", n.status(1))
		}

		const inPackets = reportsOn + `,"unit-config":[{"unit":"packet-ps","unit-status":true}]`
		n.do(codes.PUT, "tm-setup 1", configBody(inPackets))
		time.Sleep(time.Minute)
		n.expect("tm 1", "[1] packet-ps 0 0 0 0 0")

		// The quiet minute leaves the interval, which then holds 1, 3 and 1 minutes of these rates.
		b.set(100)
		time.Sleep(2 * time.Minute)
		b.set(400)
		time.Sleep(3 * time.Minute)
		b.set(1200)
		time.Sleep(time.Minute)
		const talkers = "192.0.2.1/32 packet-ps - - - - 900; 192.0.2.200/32 packet-ps - - - - 300"
		const figures = "packet-ps 100 400 1200 1200 1200; attack 3 unknown; "
		n.expect("tm 1", "[1] "+figures+talkers)
		n.expect("tm - target-protocol=17 target-port=53 source-port=123 source-prefix=192.0.2.128/25", "[1] "+figures+"192.0.2.200/32 packet-ps - - - - 300")
		for _, query := range []string{"target-protocol=6", "mid=2", "source-prefix=203.0.113.0/24", "source-icmp-type=8", "c=c"} {
			n.expect("tm 1 "+query, "[]")
		}
		if got, want := n.status(2), strings.Replace(figures, "attack 3", "attack 1", 1)+talkers; got != want {
			t.Errorf("the status has %s, want %s", got, want)
		}

		for i, c := range [][2]string{
			{baselineBody(`"total-traffic-normal":[{"unit":"kilopacket-ps","peak-g":"2"}]`), "low"},
			{baselineBody(prefix("198.51.100.200/32") + "," + normalRate), "low"},
			{baselineBody(prefix("198.51.100.0/25") + `,"total-traffic-normal":[{"unit":"kilobyte-ps","peak-g":"100"}]`), "medium"},
			{pipesBody("a 1 megabit-ps"), "high"},
			{pipesBody("b 9 megabit-ps"), "medium"},
		} {
			n.do(codes.PUT, fmt.Sprint("tm-setup ", 2+i), c[0])
			contains(t, n.status(1), "attack 3 "+c[1])
		}

		n.do(codes.PUT, "tm-setup 20", configBody(reportsOn+`,"low-percentile":"0","mid-percentile":"0","high-percentile":"50"`))
		contains(t, n.status(1), "packet-ps - - 400 1200 1200; kilobit-ps - - 320 960 960;", "kilobit-ps - - - - 720")
		b.set(0)
		time.Sleep(12 * time.Second)
		contains(t, n.status(1), "1200 0; ", "attack 3 none; 192.0.2.1/32 packet-ps - - - - 0")

		b.set(400)
		time.Sleep(12 * time.Second)
		b.mu.Lock()
		b.broken = true
		b.mu.Unlock()
		time.Sleep(time.Minute)
		n.expect("tm 1", "[]")
	})
}

func TestPortsAndProtocolsAreThoseThatAreDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := &flood{}
		n := newNode(t, storetest.New(t), b, 0)
		host := func(last byte) []netip.Prefix {
			return []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 51, 100, last}), 32)}
		}
		if err := n.registry.Edit(t.Context(), abc(), func(f *dots.Filters) error {
			f.Registered, f.Aliases = true, []dots.Alias{{Name: "web", Target: dots.Target{Prefixes: host(9), Protocols: []uint8{6}, Ports: filter.Only(443)}}}
			return nil
		}); err != nil {
			t.Fatal(err)
		}
		for mid, target := range []dots.Target{
			{Aliases: []string{"web"}},
			{Prefixes: host(1), Protocols: []uint8{17}, Ports: filter.Ranges{{Low: 53, High: 54}}},
			{Prefixes: host(2), Ports: filter.Only(53)},
			{Prefixes: host(3), Protocols: []uint8{1, 17}, Ports: filter.Only(53)},
			{Prefixes: host(4)},
		} {
			if _, _, err := n.registry.Mitigate(t.Context(), abc(), uint32(mid), dots.Request{Target: target, Lifetime: 600}); err != nil {
				t.Fatal(err)
			}
		}
		n.do(codes.PUT, "tm-setup 1", configBody(reportsOn+`,"unit-config":[{"unit":"packet-ps","unit-status":true}]`))
		n.do(codes.PUT, "tm 1", tmBody(prefix("198.51.100.0/24"), ""))
		b.set(100)
		time.Sleep(20 * time.Second)
		for query, want := range map[string]string{
			"":                               "0 attack 2 protocol 6:100 port 443:100, 1 attack 3 protocol 17:100, 2 attack 1 port 53:100, 3 attack 1, 4 attack 1",
			"target-protocol=1":              "3 attack 1, 4 attack 1",
			"target-port=80":                 "4 attack 1",
			"target-port=443 alias-name=web": "0 attack 2 protocol 6:100 port 443:100",
		} {
			var got []string
			for _, r := range n.do(codes.GET, "tm 1 "+query, "").Telemetry.Reports {
				text := fmt.Sprint(r.Target.MIDs[0], " attack ", r.AttackDetails[0].AttackID)
				for _, figure := range r.ProtocolAttackTraffic {
					text += fmt.Sprintf(" protocol %d:%d", figure.Protocol, *figure.Current)
				}
				for _, figure := range r.PortAttackTraffic {
					text += fmt.Sprintf(" port %d:%d", figure.Port, *figure.Current)
				}
				got = append(got, text)
			}
			if strings.Join(got, ", ") != want {
				t.Errorf("%q: got %q, want %s", query, got, want)
			}
		}
	})
}

func TestObserversShareTheNotifyInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := &flood{}
		n := newNode(t, storetest.New(t), b, 0)
		n.do(codes.PUT, "tm-setup 1", configBody(reportsOn+`,"telemetry-notify-interval":20`))
		n.do(codes.PUT, "tm 1", tmBody(prefix("198.51.100.0/24"), ""))
		var bells []<-chan struct{}
		var stops []func()
		for _, path := range []string{"tm 1", "tm -", "tm - target-protocol=6"} {
			resource, request := n.request(codes.GET, path, "")
			bell, stop := resource.Watch(request)
			bells, stops = append(bells, bell), append(stops, stop)
		}
		// listen returns how often each observer is woken in two minutes.
		var last time.Time
		listen := func() (rings [3]int) {
			for range 120 {
				time.Sleep(time.Second)
				synctest.Wait()
				for i, bell := range bells {
					if len(bell) == 0 {
						continue
					}
					if <-bell; time.Since(last) < 20*time.Second {
						t.Errorf("a notification follows another after %v", time.Since(last))
					}
					rings[i], last = rings[i]+1, time.Now()
				}
			}
			return rings
		}
		if rings := listen(); rings != [3]int{} {
			t.Errorf("in peace: %v", rings)
		}
		n.mitigate(1, "198.51.100.7/32", 17)
		b.set(100)
		if rings := listen(); rings != [3]int{3, 3, 0} {
			t.Errorf("in an attack: %v", rings)
		}
		n.do(codes.DELETE, "tm 1", "")
		if rings := listen(); rings != [3]int{1, 1, 1} {
			t.Errorf("after the subscription's end: %v", rings)
		}
		for _, stop := range stops {
			stop()
		}
		n.mu.Lock()
		defer n.mu.Unlock()
		if len(n.audiences) > 0 {
			t.Error("observers are remembered after they stop")
		}
	})
}
