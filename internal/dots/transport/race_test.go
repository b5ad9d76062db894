package transport

import (
	"context"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

type way struct {
	net.Conn
	name string
	open map[string]bool
}

func (w way) Close() error {
	delete(w.open, w.name)
	return nil
}

func TestRaceKeepsTheBestThatIsInTime(t *testing.T) {
	const udp6, udp4, tcp6, tcp4 = "udp [2001:db8::1]:1", "udp 192.0.2.1:1", "tcp [2001:db8::1]:1", "tcp 192.0.2.1:1"
	list := attempts([]string{"udp", "tcp"}, []netip.Addr{netip.MustParseAddr("::ffff:192.0.2.1"), netip.MustParseAddr("2001:db8::1")}, 1)
	for _, c := range []struct {
		takes  map[string]time.Duration // the others never answer
		winner string
		after  time.Duration
	}{
		{map[string]time.Duration{udp6: 4, udp4: 3, tcp6: 2, tcp4: 1}, udp6, 4},
		{map[string]time.Duration{udp4: grace, tcp6: 1}, udp4, 1 + grace},
		{map[string]time.Duration{udp4: 2 + grace, tcp6: 2, tcp4: 1}, tcp6, 1 + grace},
		{nil, udp6 + ", " + udp4 + ", " + tcp6 + ", " + tcp4 + ": no answer in time", time.Minute},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			open, began := map[string]bool{}, time.Now()
			for name, takes := range c.takes {
				if takes <= c.after {
					open[name] = true
				}
			}
			conn, err := race(ctx, list, func(ctx context.Context, a attempt) (*Conn, error) {
				name := a.network + " " + a.to.String()
				var done <-chan time.Time
				if takes, ok := c.takes[name]; ok {
					done = time.After(takes)
				}
				select {
				case <-done:
					return &Conn{Conn: way{name: name, open: open}}, nil
				case <-ctx.Done():
					return nil, ctx.Err()
				}
			})
			var got string
			if err != nil {
				got = err.Error()
			} else {
				got = conn.Conn.(way).name
				conn.Close()
			}
			if got != c.winner || time.Since(began) != c.after || len(open) > 0 {
				t.Errorf("%v: got %s after %v, with %v left open", c.takes, got, time.Since(began), open)
			}
		})
	}
}
