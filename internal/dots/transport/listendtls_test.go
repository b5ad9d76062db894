package transport

import (
	"context"
	"errors"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/mudroom/mudroom/internal/testenv"
)

// recorder keeps the first datagram that is written, and fails the handshake.
type recorder struct {
	net.Conn
	first chan []byte
}

func (r recorder) Write(b []byte) (int, error) {
	select {
	case r.first <- b:
	default:
	}
	return 0, net.ErrClosed
}

func clearRecord(kind byte, content ...byte) []byte {
	return append([]byte{kind, 254, 253, 0, 0, 0, 0, 0, 0, 0, 50, 0, byte(len(content))}, content...)
}

func TestNoAlertInTheClearFollowsTheLastFlight(t *testing.T) {
	udp, err := listenUDP(&net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer udp.Close()
	alert := clearRecord(21, 2, 40)
	if _, err := udp.WriteTo(alert, udp.LocalAddr()); err != nil {
		t.Fatal(err)
	}
	f := &flow{listener: &Listener{udp: udp}, seat: new(seat), queue: make(chan []byte, 2)}
	if _, f.path, err = dns.ReadFromSessionUDP(udp, make([]byte, maxDatagram)); err != nil {
		t.Fatal(err)
	}
	f.receive(alert)
	if _, err := f.WriteTo(clearRecord(20, 1), nil); err != nil {
		t.Fatal(err)
	}
	if f.receive(alert); len(f.queue) != 1 {
		t.Errorf("%d alerts passed, want only the one before the last flight", len(f.queue))
	}
}

func TestCopiesDoNotAmplify(t *testing.T) {
	cookie, last := make([]byte, 48), []byte{20, 254, 253}
	var unproven flow
	for _, step := range []struct{ size, want int }{{200, 3}, {14, 1}, {14, 0}, {95, 2}} {
		unproven.receive(clearRecord(22, make([]byte, step.size-13)...))
		if got := unproven.copies(cookie); got != step.want {
			t.Errorf("%d bytes get %d cookies, want %d", step.size, got, step.want)
		}
	}
	var proven flow
	proven.provenAt.Store(new(time.Now()))
	if proven.copies(last) != 3 || proven.copies([]byte{23, 254, 253}) != 1 {
		t.Error("only the last flight should be copied")
	}
}

func TestStalledHandshakeStartsAfresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sockets, began := 0, time.Now()
		_, err := Dial(t.Context(), DialConfig{Address: "::1", PSKIdentity: "probe", PSK: []byte("key"), Dial: func(context.Context, string, string) (net.Conn, error) {
			sockets++
			near, far := net.Pipe()
			go func() { _, _ = io.Copy(io.Discard, far) }()
			return near, nil
		}})
		if !errors.Is(err, context.DeadlineExceeded) || sockets != 4 || time.Since(began) != dialTime {
			t.Errorf("after %v and %d sockets: %v", time.Since(began), sockets, err)
		}
	})
}

func TestHellosThatGoNoFurtherAreBounded(t *testing.T) {
	const room, hellos = 4, 40
	key := []byte("key")
	l, err := Listen("127.0.0.1:0", ListenConfig{PSK: func(string) []byte { return key }, MaxHandshakes: room})
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	socket := func() net.Conn {
		conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(l.Addr()))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		return conn
	}
	routes := func() int {
		l.mu.Lock()
		defer l.mu.Unlock()
		return len(l.routes)
	}
	config := DialConfig{Address: l.Addr().String(), PSKIdentity: "probe", PSK: key}
	recording, first := config, make(chan []byte, 1)
	recording.Dial = func(context.Context, string, string) (net.Conn, error) { return recorder{socket(), first}, nil }
	if _, err := Dial(t.Context(), recording); err == nil {
		t.Fatal("a session was made with nothing sent")
	}
	hello := <-first
	for range hellos {
		conn := socket()
		if _, err := conn.Write(hello); err != nil {
			t.Fatal(err)
		}
		if _, err := conn.Read(make([]byte, maxDatagram)); err != nil {
			t.Fatal(err)
		}
	}
	if n := routes(); n != room {
		t.Errorf("%d handshakes are kept", n)
	}
	conn, err := Dial(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	accepted, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	accepted.Close()
	testenv.Await(t, "the session's place to be free", func() bool { return routes() == room-1 })
}
