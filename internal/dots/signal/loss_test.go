package signal_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message"

	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// A way loses three of each ten datagrams, and always the very first.
type way struct {
	mu         sync.Mutex
	dice       *rand.Rand
	fates      []int
	seen, lost int
}

func (w *way) loses() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.seen%10 == 0 {
		for w.fates = w.dice.Perm(10); w.seen == 0 && w.fates[0] >= 3; {
			w.fates = w.dice.Perm(10)
		}
	}
	lost := w.fates[w.seen%10] < 3
	if w.seen++; lost {
		w.lost++
	}
	return lost
}

func (w *way) losses() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.lost
}

type lossy struct {
	net.Conn
	in, out *way
}

func newLossy(conn net.Conn) lossy {
	return lossy{conn, &way{dice: rand.New(rand.NewPCG(1, 1))}, &way{dice: rand.New(rand.NewPCG(2, 2))}}
}

func (l lossy) Read(b []byte) (int, error) {
	for {
		if n, err := l.Conn.Read(b); err != nil || !l.in.loses() {
			return n, err
		}
	}
}

func (l lossy) Write(b []byte) (int, error) {
	if l.out.loses() {
		return len(b), nil
	}
	return l.Conn.Write(b)
}

func TestThroughLoss(t *testing.T) {
	t.Parallel()
	rig := dotstest.New(t, dotstest.Settings()).Listen(signal.Config{})
	path := newLossy(nil)
	c := dotstest.Dial(t, transport.DialConfig{
		Address: rig.Addr.String(), Network: "udp", Credentials: rig.PKI.Credentials(dotstest.Customer),
		Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, address)
			return lossy{conn, path.in, path.out}, err
		},
	})
	c.Lossy = true
	in, out := path.in.losses(), path.out.losses()
	equal(t, "the handshake lost datagrams each way", in > 0 && out > 0, true)

	// Each is carried out once however often it is sent, so none is taken for a refresh.
	for mid := range 20 {
		c.Want("2.01", put, fmt.Sprintf("%s/mid=%d", all, mid), request(fmt.Sprintf("2001:db8::%d/128", mid), ""))
	}
	c.Want("2.04", put, "hb", heartbeat("true"))
	list := c.Want("2.05", get, all, "", coap.Block{Size: 256}.Option(message.Block2))
	equal(t, "mitigations", len(list.Scopes()), 20)
	equal(t, "the list came in blocks", list.Raw.Options.HasOption(message.Block2), true)
	c.Want("2.02", del, first, "")
	equal(t, "status", c.Want("2.05", get, first, "").Scopes()[0].Status, wire.ClientWithdrawn)
	equal(t, "the session lost datagrams each way", path.in.losses() > in+5 && path.out.losses() > out+5, true)
}

func TestNewsGetsThroughLoss(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		c := dotstest.NewClientOn(t, newLossy(b.pipe(dotstest.Customer, "key")), true)
		c.Lossy = true
		for mid := range 20 {
			path := fmt.Sprintf("%s/mid=%d", all, mid)
			c.Want("2.01", put, path, request("198.51.100.1/32", ""))
			observation, _ := c.Observe(path)
			c.Want("2.02", del, path, "")
			awaitStatus(observation, wire.ClientWithdrawn)
		}
	})
}
