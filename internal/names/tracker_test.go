package names

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

// zone is a DNS server in memory, which a synctest bubble can wait for.
type zone struct {
	mu sync.Mutex
	// record is a TTL and an address, or "gone", "fail" or "silent".
	record  string
	queries int
	reports int
}

func (z *zone) set(record string) {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.record = record
}

func (z *zone) counts() (queries, reports int) {
	synctest.Wait()
	z.mu.Lock()
	defer z.mu.Unlock()
	return z.queries, z.reports
}

func (z *zone) resolver() Resolver {
	return Resolver{Servers: []netip.AddrPort{netip.MustParseAddrPort("192.0.2.53:53")}, Dial: func(context.Context, string, string) (net.Conn, error) {
		client, server := net.Pipe()
		go z.answer(&dns.Conn{Conn: server})
		return client, nil
	}}
}

func (z *zone) answer(conn *dns.Conn) {
	query, err := conn.ReadMsg()
	if err != nil {
		return
	}
	question, reply := query.Question[0], new(dns.Msg).SetReply(query)
	z.mu.Lock()
	record := z.record
	if question.Qtype == dns.TypeA && question.Name == "cdn.test." {
		z.queries++
	}
	z.mu.Unlock()
	switch ttl, address, _ := strings.Cut(record, " "); {
	case record == "silent" || strings.HasPrefix(question.Name, "dead"):
		return
	case record == "gone":
		reply.Rcode = dns.RcodeNameError
	case record == "fail":
		reply.Rcode = dns.RcodeServerFailure
	case question.Qtype == dns.TypeA:
		a, _ := dns.NewRR(question.Name + " " + ttl + " A " + address)
		reply.Answer = []dns.RR{a}
	}
	_ = conn.WriteMsg(reply)
}

func run(t *testing.T, tracker *Tracker) {
	var running sync.WaitGroup
	running.Go(func() { tracker.Run(t.Context()) })
	t.Cleanup(running.Wait)
}

// tracking runs a test with a Tracker that uses cdn.test, and has ten minutes of grace.
func tracking(t *testing.T, record string, saved map[string][]netip.Addr, test func(*testing.T, *zone, *Tracker, func(time.Duration, string))) {
	synctest.Test(t, func(t *testing.T) {
		z := &zone{record: record}
		tracker := NewTracker(TrackerConfig{Resolver: z.resolver(), Grace: 10 * time.Minute, LastGood: saved, Changed: func([]string) {
			z.mu.Lock()
			defer z.mu.Unlock()
			z.reports++
		}})
		tracker.Use("lamp", []string{"CDN.test."})
		run(t, tracker)
		test(t, z, tracker, func(wait time.Duration, want string) {
			t.Helper()
			time.Sleep(wait)
			synctest.Wait()
			got := "unknown"
			if answer := tracker.Answer("cdn.test"); answer.Err == nil {
				got = strings.ReplaceAll(fmt.Sprint(answer.Addresses), "192.0.2", "")
			}
			if got != want {
				t.Fatalf("got %s, want %s", got, want)
			}
		})
	})
}

func addresses(last ...byte) (all []netip.Addr) {
	for _, b := range last {
		all = append(all, netip.AddrFrom4([4]byte{192, 0, 2, b}))
	}
	return all
}

func TestTrackerFollowsTTLAndKeepsOldAddresses(t *testing.T) {
	tracking(t, "30 192.0.2.1", nil, func(t *testing.T, z *zone, _ *Tracker, after func(time.Duration, string)) {
		after(5*time.Minute, "[.1]")
		z.set("30 192.0.2.2")
		after(29*time.Second, "[.1]")
		after(time.Second, "[.1 .2]")
		after(10*time.Minute-time.Second, "[.1 .2]")
		after(time.Second, "[.2]")
		if _, reports := z.counts(); reports != 3 {
			t.Errorf("%d reports for 3 changes", reports)
		}
		z.set("gone")
		after(11*time.Minute, "[]")
	})
}

func TestTrackerBoundsItsQueries(t *testing.T) {
	for record, want := range map[string]int{"0 192.0.2.1": 1441, "600 192.0.2.1": 13, "999999 192.0.2.1": 3, "gone": 121} {
		tracking(t, record, nil, func(t *testing.T, z *zone, tracker *Tracker, _ func(time.Duration, string)) {
			tracker.Use("bulb", []string{"cdn.test"})
			tracker.Use("lamp", nil)
			time.Sleep(2 * time.Hour)
			synctest.Wait()
			tracker.Use("bulb", nil)
			time.Sleep(2 * time.Hour)
			if got, _ := z.counts(); got != want || tracker.Stats().Names != 0 {
				t.Errorf("%s: %d queries, want %d", record, got, want)
			}
		})
	}
}

func TestTrackerOutlastsDeadDNS(t *testing.T) {
	var saved map[string][]netip.Addr
	tracking(t, "fail", nil, func(_ *testing.T, z *zone, tracker *Tracker, after func(time.Duration, string)) {
		tracker.Overhear("cdn.test", addresses(9), time.Hour)
		after(time.Minute, "unknown")
		z.set("30 192.0.2.1")
		after(time.Minute, "[.1 .9]")
		z.set("silent")
		after(3*time.Hour, "[.1]")
		saved = tracker.LastGood()
	})
	tracking(t, "silent", saved, func(t *testing.T, z *zone, tracker *Tracker, after func(time.Duration, string)) {
		after(0, "[.1]")
		after(3*time.Hour, "[.1]")
		if _, reports := z.counts(); reports != 0 || tracker.Stats().Failing != 1 {
			t.Errorf("%d reports, %+v", reports, tracker.Stats())
		}
		z.set("30 192.0.2.2")
		after(2*time.Minute, "[.1 .2]")
		after(10*time.Minute, "[.2]")
	})
}

func TestTrackerOverhears(t *testing.T) {
	tracking(t, "30 192.0.2.1", nil, func(t *testing.T, z *zone, tracker *Tracker, after func(time.Duration, string)) {
		after(time.Second, "[.1]")
		tracker.Overhear("unused.test", addresses(7), time.Minute)
		tracker.Overhear("cdn.TEST.", append(addresses(3), netip.MustParseAddr("::ffff:192.0.2.2")), time.Minute)
		after(0, "[.1 .2 .3]")
		after(5*time.Minute, "[.1 .2 .3]")
		tracker.Overhear("cdn.test", addresses(3), time.Minute)
		after(6*time.Minute, "[.1 .3]")
		after(5*time.Minute, "[.1]")

		_, before := z.counts()
		for i := range 2 * maxAddresses {
			tracker.Overhear("cdn.test", []netip.Addr{netip.AddrFrom4([4]byte{198, 51, byte(i >> 8), byte(i)})}, time.Hour+time.Duration(i))
		}
		time.Sleep(time.Second)
		got := tracker.Answer("cdn.test").Addresses
		if _, reports := z.counts(); reports > before+2 || len(got) != maxAddresses || got[0] != addresses(1)[0] || got[len(got)-1].String() != "198.51.3.255" {
			t.Errorf("%d reports, %d addresses", reports-before, len(got))
		}
		if err := tracker.Answer("unused.test").Err; !errors.Is(err, ErrNotYet) {
			t.Errorf("got %v", err)
		}
	})
}

func TestTrackerPrefersHosts(t *testing.T) {
	tracking(t, "30 192.0.2.1", nil, func(t *testing.T, z *zone, tracker *Tracker, after func(time.Duration, string)) {
		after(time.Second, "[.1]")
		resolver := z.resolver()
		resolver.Hosts, _ = parseHosts("hosts", "192.0.2.5 cdn.test")
		tracker.Reload(resolver, 0)
		tracker.Overhear("cdn.test", addresses(7), time.Minute)
		after(time.Hour, "[.5]")
		if queries, _ := z.counts(); queries != 1 || !tracker.Answer("cdn.test").Local || len(tracker.LastGood()) > 0 {
			t.Errorf("%d queries, %+v", queries, tracker.Answer("cdn.test"))
		}
		tracker.Reload(z.resolver(), 0)
		after(0, "[.1]")
	})
}

func TestDeadNamesDelayNoLiveOne(t *testing.T) {
	tracking(t, "10 192.0.2.1", nil, func(t *testing.T, z *zone, tracker *Tracker, _ func(time.Duration, string)) {
		var dead []string
		for i := range 10 * maxLookups {
			dead = append(dead, fmt.Sprintf("dead%d.test", i))
		}
		tracker.Use("broken", dead)
		time.Sleep(2 * time.Minute)
		before, _ := z.counts()
		time.Sleep(100 * time.Second)
		if queries, _ := z.counts(); queries-before != 10 {
			t.Errorf("%d queries", queries-before)
		}
	})
}

func TestTrackerAgainstARealServer(t *testing.T) {
	reports := make(chan []string, 1)
	tracker := NewTracker(TrackerConfig{
		Resolver: Resolver{Servers: []netip.AddrPort{serve(t, answerAll)}},
		Changed:  func(names []string) { reports <- names },
	})
	run(t, tracker)
	tracker.Use("lamp", []string{"cdn.test"})
	select {
	case names := <-reports:
		if got := tracker.Answer(names[0]); !slices.Equal(got.Addresses, addresses(1)) {
			t.Errorf("%s: %s", names, show(got))
		}
	case <-time.After(20 * time.Second):
		t.Fatal("no report")
	}
}

func BenchmarkOverhearUnused(b *testing.B) {
	tracker, heard := NewTracker(TrackerConfig{}), addresses(1)
	for b.Loop() {
		tracker.Overhear("www.unused.example.", heard, time.Minute)
	}
}

func TestAFollowerTakesAnswersAndAsksOnlyForTheRest(t *testing.T) {
	tracking(t, "60 192.0.2.1", nil, func(t *testing.T, z *zone, tracker *Tracker, expect func(time.Duration, string)) {
		follow := func(last ...byte) { tracker.Follow(map[string][]netip.Addr{"cdn.test": addresses(last...)}) }
		expect(0, "[.1]")
		follow(2, 3)
		expect(2*time.Hour, "[.2 .3]")
		if queries, reports := z.counts(); queries != 1 || reports != 2 {
			t.Errorf("%d queries and %d reports", queries, reports)
		}
		if !tracker.Overhear("cdn.test", addresses(9), time.Minute) || tracker.Overhear("cdn.test", addresses(2, 9), time.Minute) {
			t.Error("only a new address is news")
		}
		follow(3)
		expect(0, "[.3 .9]")
		follow(3, 9)
		follow(4)
		expect(0, "[.4]")
		tracker.Reload(z.resolver(), 10*time.Minute)
		expect(time.Minute, "[.4]")
		tracker.Use("lamp", nil)
		tracker.Use("lamp", []string{"cdn.test"})
		expect(0, "[.4]")
		tracker.Follow(map[string][]netip.Addr{"other.test": nil})
		expect(time.Second, "[.1 .4]")
		expect(11*time.Minute, "[.1]")
	})
}
