package bench

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/campus"
	"github.com/mudroom/mudroom/internal/radius/packet"
)

// load is a switch that asks for one thing after another, by PAP and with Message-Authenticator. Every request has a
// new authenticator, so none is a retransmission.
type load struct {
	to     netip.AddrPort
	things []campus.Thing
	count  int
	// inFlight is the most requests that wait for an answer.
	inFlight int
	// perSecond, unless 0, sends on a schedule. Times count from when a request was due, even if it left later.
	perSecond int
	answered  func(t *campus.Thing, request [16]byte, answer []byte)
}

type loadResult struct {
	perSecond    float64
	milliseconds []float64
	lost         int
}

func (r loadResult) percentile(p int) float64 { return r.milliseconds[len(r.milliseconds)*p/100] }

// run never sends again: a request with no answer after a pause of patience is lost.
func (l load) run(tb testing.TB) (result loadResult) {
	const patience = 10 * time.Second
	conn, err := net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(l.to))
	check(tb, err)
	defer conn.Close()
	check(tb, conn.SetReadBuffer(4<<20))
	var waiting [256]struct {
		thing         *campus.Thing
		since         time.Time
		authenticator [16]byte
	}
	free := make(chan byte, len(waiting))
	for identifier := range waiting {
		free <- byte(identifier)
	}
	secret, buffer, start := packet.NewSecret(campus.RadiusSecret), make([]byte, packet.MaxSize), time.Now()
	for sent := 0; len(result.milliseconds) < l.count; {
		now := time.Now()
		deadline, scheduled := now.Add(patience), false
		if sent < l.count && sent-len(result.milliseconds) < l.inFlight {
			due := now
			if l.perSecond > 0 {
				due = start.Add(time.Duration(sent) * time.Second / time.Duration(l.perSecond))
			}
			if !due.After(now) {
				// A stride that is prime visits every thing, in no order that a cache would like.
				thing := &l.things[sent*7919%len(l.things)]
				p := thing.AccessRequest(<-free)
				wire, err := secret.Request(p)
				check(tb, err)
				w := &waiting[p.Identifier]
				w.thing, w.since, w.authenticator = thing, due, p.Authenticator
				_, err = conn.Write(wire)
				check(tb, err)
				sent++
				continue
			}
			deadline, scheduled = due, true
		}
		check(tb, conn.SetReadDeadline(deadline))
		size, err := conn.Read(buffer)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			if scheduled {
				continue
			}
			break
		}
		check(tb, err)
		w := &waiting[buffer[1]]
		result.milliseconds = append(result.milliseconds, time.Since(w.since).Seconds()*1000)
		l.answered(w.thing, w.authenticator, buffer[:size])
		free <- buffer[1]
	}
	result.perSecond, result.lost = float64(len(result.milliseconds))/time.Since(start).Seconds(), l.count-len(result.milliseconds)
	slices.Sort(result.milliseconds)
	return result
}
