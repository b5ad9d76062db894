package bench

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/dots/blocker/nft"
	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/transport/transporttest"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/lab"
	"github.com/mudroom/mudroom/internal/nfnetlink"
	"github.com/mudroom/mudroom/internal/testenv"
	"github.com/mudroom/mudroom/internal/testservice"
)

const dotsSite = `enforcers: [nftables]
dots:
  signal: 127.0.0.1:4646
  cert: %s
  key: %s
  client-ca: %s
  wind-down: 0s
  customers:
    - {common-name: soc.campus.example, prefixes: [10.20.0.0/16], requests-per-second: 10000}
`

// mitigator is the service in a namespace of its own, and a client's DTLS session with it.
type mitigator struct {
	tb      testing.TB
	service *testservice.Service
	session *transport.Conn
	client  *coap.Conn
	kernel  *nfnetlink.Socket
	lastMID uint32
}

func newMitigator(tb testing.TB, active int) *mitigator {
	l, pki := lab.New(tb), transporttest.NewPKI(tb)
	host, server := l.Host("gateway"), pki.Files("dots.campus.example", "127.0.0.1")
	site := l.Write("site.yaml", fmt.Sprintf(dotsSite, server.Cert, server.Key, server.CAs[0]))
	m := &mitigator{tb: tb, service: testservice.New(tb, l, host, programToMeasure(tb), "--site "+site)}
	m.service.Start()
	check(tb, host.Do(func() (err error) {
		m.kernel, err = nfnetlink.Dial(unix.NETLINK_NETFILTER)
		return err
	}))
	tb.Cleanup(func() { m.kernel.Close() })

	var err error
	m.session, err = transport.Dial(tb.Context(), transport.DialConfig{
		Address: "127.0.0.1", Network: "udp", Credentials: pki.Credentials("soc.campus.example"), Dial: host.Dial,
	})
	check(tb, err)
	tb.Cleanup(func() { m.session.Close() })
	m.client = coap.New(m.session, true)
	for range active {
		m.request()
		m.expect(codes.Created)
	}
	testenv.Await(tb, "the kernel to have every mitigation", func() bool { return len(m.targets()) == active })
	return m
}

// targetOf scatters the first 65,536 mids over the customer's prefix.
func targetOf(mid uint32) netip.Addr {
	host := uint16(mid * 40503)
	return netip.AddrFrom4([4]byte{10, 20, byte(host >> 8), byte(host)})
}

func (m *mitigator) send(method codes.Code, body []byte) {
	options := coap.Texts(message.URIPath, ".well-known", "dots", "mitigate", "cuid=benchmark", fmt.Sprint("mid=", m.lastMID))
	if body != nil {
		options = append(options, coap.Number(message.ContentFormat, wire.ContentFormat))
	}
	id := m.client.NextID()
	check(m.tb, m.client.Write(message.Message{
		Type: message.NonConfirmable, MessageID: id, Token: binary.BigEndian.AppendUint32(nil, uint32(id)), Code: method, Options: options, Payload: body,
	}))
}

func (m *mitigator) request() {
	m.lastMID++
	body, err := wire.FromJSON(fmt.Appendf(nil, `{"ietf-dots-signal-channel:mitigation-scope": {"scope": [{"target-prefix": ["%s/32"], "lifetime": 3600}]}}`, targetOf(m.lastMID)))
	check(m.tb, err)
	m.send(codes.PUT, body)
}

// expect passes over the server's heartbeats.
func (m *mitigator) expect(want codes.Code) {
	check(m.tb, m.session.SetReadDeadline(time.Now().Add(time.Minute)))
	for {
		answer, err := m.client.Read()
		if check(m.tb, err); !coap.IsAnswer(answer) {
			continue
		}
		if answer.Code != want {
			m.tb.Fatalf("mid %d got %s %s", m.lastMID, coap.Dotted(answer.Code), answer.Payload)
		}
		return
	}
}

// targets reads from the kernel the single addresses whose packets go to a rule's action.
func (m *mitigator) targets() (targets []netip.Addr) {
	check(m.tb, m.kernel.Dump(unix.NFPROTO_INET, nft.Table, unix.NFT_MSG_GETRULE, "", func(attrs []byte) {
		var compared []byte
		for _, expression := range nfnetlink.Attributes(nfnetlink.Find(attrs, unix.NFTA_RULE_EXPRESSIONS)) {
			switch data := nfnetlink.Find(expression, unix.NFTA_EXPR_DATA); nfnetlink.Text(nfnetlink.Find(expression, unix.NFTA_EXPR_NAME)) {
			case "cmp":
				compared = nfnetlink.Find(data, unix.NFTA_CMP_DATA, unix.NFTA_DATA_VALUE)
			case "immediate":
				chain := nfnetlink.Find(data, unix.NFTA_IMMEDIATE_DATA, unix.NFTA_DATA_VERDICT, unix.NFTA_VERDICT_CHAIN)
				if address, ok := netip.AddrFromSlice(compared); ok && bytes.HasPrefix(chain, []byte("rule-")) {
					targets = append(targets, address)
				}
			}
		}
	}))
	return targets
}

func (m *mitigator) generation() uint32 {
	generation, err := m.kernel.Generation()
	check(m.tb, err)
	return generation
}

// awaitKernel returns when the ruleset was first seen in a generation that has, or
// lacks, the last target. Reading the rules back is thus not in the time.
func (m *mitigator) awaitKernel(known uint32, present bool) time.Time {
	for start := time.Now(); time.Since(start) < time.Minute; {
		if next := m.generation(); next != known {
			seen := time.Now()
			if known = next; slices.Contains(m.targets(), targetOf(m.lastMID)) == present && m.generation() == known {
				return seen
			}
		}
		_ = unix.Nanosleep(&unix.Timespec{Nsec: 200_000}, nil) // Go's own sleep takes a millisecond.
	}
	m.tb.Fatalf("mid %d: the kernel never followed", m.lastMID)
	return time.Time{}
}

// mitigate times one more mitigation from before its PUT is sent, and then withdraws it.
func (m *mitigator) mitigate() time.Duration {
	known, start := m.generation(), time.Now()
	m.request()
	took := m.awaitKernel(known, true).Sub(start)
	m.expect(codes.Created)
	known = m.generation()
	m.send(codes.DELETE, nil)
	m.expect(codes.Deleted)
	m.awaitKernel(known, false)
	return took
}

// BenchmarkDOTS wants -benchtime 1000x: each round is one request to each service.
func BenchmarkDOTS(b *testing.B) {
	counts := []int{0, 1000}
	services, times := map[int]*mitigator{}, map[int][]float64{}
	for _, active := range counts {
		services[active] = newMitigator(b, active)
	}
	for b.Loop() {
		for _, active := range counts {
			times[active] = append(times[active], services[active].mitigate().Seconds()*1000)
		}
	}
	b.ReportMetric(0, "ns/op")
	for active, each := range times {
		slices.Sort(each)
		b.ReportMetric(median(each), fmt.Sprintf("p50-ms-with-%d", active))
		b.ReportMetric(each[len(each)*99/100], fmt.Sprintf("p99-ms-with-%d", active))
		b.ReportMetric(process(services[active].service.Process().Pid).megabytes(b, "VmHWM"), fmt.Sprintf("peak-MB-with-%d", active))
	}
}

// TestDOTSBenchmarkWorks keeps the benchmark's harness alive between its runs.
func TestDOTSBenchmarkWorks(t *testing.T) {
	m := newMitigator(t, 20)
	m.mitigate()
	if got := m.targets(); len(got) != 20 || !slices.Contains(got, targetOf(20)) {
		t.Errorf("the kernel has %v", got)
	}
}
