package pushtest

import (
	"context"
	"errors"
	"math"
	"net"
	"sync/atomic"

	"github.com/mudroom/mudroom/internal/push"
)

// loseLease never ends the context, as a leader's does not while it is paused.
func loseLease(r *rig) {
	oldText := r.text(site{1: lamp("192.0.2.11"), 2: plug()})
	s := site{1: lamp("192.0.2.21"), 2: lamp("192.0.2.21")}
	want, final := r.desired(s), r.pasted(r.text(s))
	violation := r.watch(r.pasted(oldText), final)

	var asked, lasts, late atomic.Int64
	r.login.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		return watchedConn{conn, func() {
			if asked.Load() > lasts.Load() {
				late.Add(1)
			}
		}}, err
	}
	pushFor := func(writes int64) error {
		r.load(oldText)
		asked.Store(0)
		lasts.Store(writes)
		defer r.server.AwaitLogouts()
		return r.visit(push.WithLease(r.Context(), func() bool { return asked.Add(1) <= writes }), func(s push.Session) error {
			plan, err := s.Plan(r.Context(), want)
			if err != nil {
				return err
			}
			return s.Apply(r.Context(), plan)
		})
	}
	r.must(pushFor(math.MaxInt64))
	const samples = 5
	for all, i := asked.Load(), int64(0); i < samples; i++ {
		writes := all * i / samples
		if err := pushFor(writes); err == nil || late.Load() > 0 {
			r.Fatalf("a lease for %d writes of %d gave %v, and %d came after its end", writes, all, err, late.Load())
		}
		r.must(pushNext(r, want))
		r.must(errors.Join(violation(), r.holds(final)))
	}
}

// pushNext pushes as the next leader, which dials for itself.
func pushNext(r *rig, want push.Desired) error {
	next := *r
	next.login.Dial = nil
	_, err := next.push(want)
	return err
}

type watchedConn struct {
	net.Conn
	writing func()
}

func (c watchedConn) Write(b []byte) (int, error) {
	c.writing()
	return c.Conn.Write(b)
}
