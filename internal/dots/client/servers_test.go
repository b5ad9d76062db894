package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/transport/transporttest"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/site"
)

// turn is a message that a scripted server has received.
type turn struct {
	message.Message
	conn *coap.Conn
}

func (r turn) answer(code codes.Code, payload []byte, options ...message.Option) {
	// A failure shows at the client.
	_ = r.conn.Write(message.Message{Type: message.NonConfirmable, MessageID: r.conn.NextID(), Token: r.Token, Code: code, Payload: payload, Options: options})
}

// scripted starts a server, for what Mudroom's own would never do.
func scripted(t *testing.T, pki *transporttest.PKI, play func(turn), hosts ...string) transport.DialConfig {
	listener := must(transport.Listen("127.0.0.1:0", transport.ListenConfig{Credentials: pki.Credentials("server", append(hosts, "127.0.0.1")...)}))
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func(conn *coap.Conn) {
				defer conn.Close()
				for m, err := conn.Read(); err == nil; m, err = conn.Read() {
					play(turn{m, conn})
				}
			}(coap.New(conn, conn.Datagram()))
		}
	}()
	return transport.DialConfig{Address: listener.Addr().String(), Network: "udp", Credentials: pki.Credentials("soc")}
}

func loopback() []netip.Addr { return []netip.Addr{netip.MustParseAddr("127.0.0.1")} }

func status(s wire.Status) []byte {
	return wire.Encode(wire.Scoped(wire.Scope{MID: new(uint32(1)), Status: s}))
}

func TestRedirectIsFollowedOnlyToTheNameItGives(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]string{"alt.example": "", "other.example": "not other.example", "bad name": "redirects to no server"} {
		settings := dotstest.Settings()
		settings.Redirect = &site.Redirect{Server: name, Addresses: loopback()}
		rig, server := listen(t, settings)
		var took atomic.Bool
		alternate := scripted(t, rig.PKI, func(r turn) {
			if r.Code == codes.PUT {
				took.Store(true)
				r.answer(codes.Created, nil)
			} else {
				r.answer(codes.NotFound, nil)
			}
		}, "alt.example")
		// The alternate has the first one's port, so the dialler stands in for a second machine.
		var dials atomic.Int32
		server.Network, server.ServerName = "udp", "127.0.0.1"
		server.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			if address != rig.Addr.String() {
				return nil, errors.New("dialled " + address)
			}
			if dials.Add(1) > 1 {
				address = alternate.Address
			}
			return new(net.Dialer).DialContext(ctx, network, address)
		}
		c := open(t, server, 0)
		_, err := c.Request(t.Context(), scopeFor("198.51.100.0/24"), nil)
		if address, _ := c.Server(); want != "" {
			wantError(t, err, want)
		} else if err != nil || address != fmt.Sprint("alt.example:", rig.Addr.Port()) {
			t.Errorf("%s answered: %v", address, err)
		}
		if took.Load() != (want == "") {
			t.Errorf("%s: the alternate took the request: %v", name, took.Load())
		}
	}
}

func TestRedirectsAreBounded(t *testing.T) {
	t.Parallel()
	for names, want := range map[int32]string{2: "this loop", 100: "past the limit of 4 redirects"} {
		var asked atomic.Int32
		server := scripted(t, transporttest.NewPKI(t), func(r turn) {
			to := wire.Redirect{Server: fmt.Sprintf("s%d.alt.example", asked.Add(1)%names), ServerAddresses: loopback()}
			r.answer(codes.ServiceUnavailable, wire.Encode(wire.Message{Redirect: &to}))
		}, "*.alt.example")
		_, err := open(t, server, time.Minute).Status(t.Context(), nil)
		wantError(t, err, want)
	}
}

func TestRequestIsRepeatedAndNeedsNoList(t *testing.T) {
	t.Parallel()
	var ids []int32
	server := scripted(t, transporttest.NewPKI(t), func(r turn) {
		if r.Type != message.NonConfirmable || slices.Contains(ids, r.MessageID) {
			t.Errorf("a message of type %v has the ID %d, after %v", r.Type, r.MessageID, ids)
		}
		// The GET and two PUTs are lost, and the server is then busy once.
		switch ids = append(ids, r.MessageID); {
		case len(ids) == 4:
			r.answer(codes.ServiceUnavailable, nil, coap.Number(message.MaxAge, 1))
		case len(ids) > 4 && r.Code == codes.PUT:
			r.answer(codes.Changed, nil)
		}
	})
	if granted, err := open(t, server, 20*time.Millisecond).Request(t.Context(), scopeFor("198.51.100.0/24"), nil); err != nil || *granted.MID != frozen {
		t.Errorf("%+v, %v", granted, err)
	}
}

func TestOddAnswers(t *testing.T) {
	t.Parallel()
	full, pki := make([]byte, coap.MaxBlock), transporttest.NewPKI(t)
	asked := func(r turn) coap.Block {
		block, _ := coap.BlockOf(r.Message, message.Block2)
		return coap.Block{Offset: block.Offset, Size: coap.MaxBlock, More: true}
	}
	for want, play := range map[string]func(turn){
		"cannot be read":       func(r turn) { r.answer(codes.Content, []byte("hello")) },
		"with their mids":      func(r turn) { r.answer(codes.Content, wire.Encode(wire.Scoped(wire.Scope{Status: 1}))) },
		`"\x1b[2J"`:            func(r turn) { r.answer(codes.InternalServerError, []byte("\x1b[2J")) },
		"asked again in 1h0m0": func(r turn) { r.answer(codes.ServiceUnavailable, nil, coap.Number(message.MaxAge, 3600)) },
		"the server closed it": func(r turn) { r.conn.Close() },
		"over the limit":       func(r turn) { r.answer(codes.Content, full, asked(r).Option(message.Block2)) },
		"do not fit together": func(r turn) {
			r.answer(codes.Content, full, coap.Block{Size: coap.MaxBlock, More: true}.Option(message.Block2))
		},
		"kept changing": func(r turn) {
			r.answer(codes.Content, full, asked(r).Option(message.Block2), message.Option{ID: message.ETag, Value: r.Token})
		},
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
		_, err := open(t, scripted(t, pki, play), 0).Status(ctx, nil)
		wantError(t, err, want)
		cancel()
	}

	c := open(t, scripted(t, pki, func(turn) {}), 0)
	if err := c.connect(t.Context()); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	_, err := c.Request(ctx, scopeFor("198.51.100.0/24"), nil)
	wantError(t, err, fmt.Sprint("no answer in time; it may still have taken the request, as mid ", frozen))
}

func TestOnlyARequestThatHasLeftMayBeTaken(t *testing.T) {
	t.Parallel()
	for last, want := range map[codes.Code]bool{codes.GET: false, codes.PUT: true} {
		server := scripted(t, transporttest.NewPKI(t), func(r turn) {
			if r.Code == last {
				r.conn.Close()
			}
			r.answer(codes.NotFound, nil)
		})
		_, err := open(t, server, time.Minute).Request(t.Context(), scopeFor("198.51.100.0/24"), nil)
		if !errors.Is(err, errEnded) || strings.Contains(err.Error(), "may still have taken") != want {
			t.Errorf("closed at the %v: %v", last, err)
		}
	}
}

func TestWatchPassesOverOldNews(t *testing.T) {
	t.Parallel()
	server := scripted(t, transporttest.NewPKI(t), func(r turn) {
		for i, sequence := range []uint32{1<<24 - 2, 1, 1<<24 - 1, 1, 2} {
			r.answer(codes.Content, status([]wire.Status{1, 2, 3, 4, 6}[i]), coap.Number(message.Observe, sequence))
		}
	})
	var seen []wire.Status
	err := open(t, server, time.Hour).Watch(t.Context(), new(uint32(1)), time.Minute, func(scopes []wire.Scope) error {
		seen = append(seen, scopes[0].Status)
		return nil
	})
	if err != nil || !slices.Equal(seen, []wire.Status{1, 2, 6}) {
		t.Errorf("saw %v, then %v", seen, err)
	}
}

func TestWatchBeatsAndOutlastsAServerThatForgetsIt(t *testing.T) {
	t.Parallel()
	var first atomic.Pointer[coap.Conn]
	var beat, answered atomic.Bool
	server := scripted(t, transporttest.NewPKI(t), func(r turn) {
		first.CompareAndSwap(nil, r.conn)
		switch {
		case r.conn != first.Load():
			r.answer(codes.Content, status(wire.Terminated))
		case r.Code == codes.Changed:
			answered.Store(true)
		case answered.Load(): // as after a restart
		case r.Code == codes.PUT:
			beat.Store(must(wire.Decode(r.Payload)).Heartbeat != nil)
			r.answer(codes.PUT, r.Payload, r.Options...)
		default:
			r.answer(codes.Content, status(wire.Mitigating), coap.Number(message.Observe, 1))
		}
	})
	var last wire.Status
	err := open(t, server, 30*time.Millisecond).Watch(t.Context(), new(uint32(1)), time.Minute, func(scopes []wire.Scope) error {
		last = scopes[0].Status
		return nil
	})
	if err != nil || last != wire.Terminated || !beat.Load() || !answered.Load() {
		t.Errorf("status %v, then %v; sent a heartbeat: %v; answered one: %v", last, err, beat.Load(), answered.Load())
	}
}

// libcoap's example server knows nothing of DOTS, but gives back what is PUT.
func TestBlocksWithLibcoap(t *testing.T) {
	t.Parallel()
	pki := transporttest.NewPKI(t)
	address := transporttest.Libcoap(t, pki.Files("server", "127.0.0.1"), "key").String()
	for _, network := range []string{"udp", "tcp"} {
		c := open(t, transport.DialConfig{Address: address, Network: network, Credentials: pki.Credentials("soc")}, 0)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		mid := must(c.Request(ctx, longScope(), nil)).MID
		if got := must(c.ask(ctx, c.about(codes.GET, mid))).Payload; !bytes.Equal(got, wire.Encode(wire.Scoped(longScope()))) {
			t.Errorf("over %s it holds %q", network, got)
		}
		if err := c.Withdraw(ctx, *mid); err != nil {
			t.Error(err)
		}
		if err := c.Withdraw(ctx, *mid); !errors.Is(err, ErrUnknown) {
			t.Errorf("over %s, a second withdrawal: %v", network, err)
		}
	}
}

func TestMidIsFoundWithoutTheList(t *testing.T) {
	t.Parallel()
	const overlapping = frozen + 5000
	server := scripted(t, transporttest.NewPKI(t), func(r turn) {
		path, _ := r.Options.Path()
		_, digits, named := strings.Cut(path, "mid=")
		mid, _ := strconv.Atoi(digits)
		switch {
		case !named:
			r.answer(codes.InternalServerError, nil)
		case r.Code == codes.GET:
			r.answer(codes.Content, status(wire.Mitigating))
		case mid < frozen+5:
			r.answer(codes.BadRequest, nil)
		case mid < overlapping:
			clash := wire.Conflict{Cause: wire.OverlappingTargets, Scope: &wire.ConflictScope{MID: new(uint32(overlapping))}}
			r.answer(conflict, wire.Encode(wire.Scoped(wire.Scope{Conflict: &clash})))
		default:
			r.answer(codes.Created, nil)
		}
	})
	if granted, err := open(t, server, time.Minute).Request(t.Context(), scopeFor("198.51.100.0/24"), nil); err != nil || *granted.MID <= overlapping {
		t.Errorf("%+v, %v", granted, err)
	}
}

func TestRepeatsFollowTheRoundTrip(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct{ roundTrip, waited, want time.Duration }{
		{0, 0, 3000 * ms}, {10 * ms, 0, 500 * ms}, {200 * ms, 2400 * ms, 800 * ms}, {2000 * ms, 0, 3000 * ms}, {10 * ms, 3000 * ms, 3000 * ms},
	} {
		if got := (&session{repeat: 3000 * ms, roundTripTime: c.roundTrip}).repeatAfter(c.waited); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
