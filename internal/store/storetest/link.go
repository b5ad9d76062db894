package storetest

import (
	"net"
	"net/url"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/mudroom/mudroom/internal/store"
)

// Link is a way to a test's PostgreSQL database that can fail, on loopback.
type Link struct {
	// Config reaches the database through the link.
	Config store.Config

	mu          sync.Mutex
	changed     *sync.Cond
	cut, hung   bool
	filter      func(sent []byte) Fate
	connections map[net.Conn]bool
}

// Fate is what a Link does with bytes on their way to the server.
type Fate int

// The fates.
const (
	// Pass sends them on.
	Pass Fate = iota
	// LoseAnswer sends them on, and breaks the connection before the answer.
	LoseAnswer
	// Stall sends all but the last byte and then nothing, as a paused client might.
	Stall
)

// NewLink returns a working link to the database of config.
func NewLink(tb testing.TB, config store.Config) *Link {
	tb.Helper()
	target, err := pgconn.ParseConfig(config.Database)
	if err != nil {
		tb.Fatal(err)
	}
	listener, err := new(net.ListenConfig).Listen(tb.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	address := url.URL{
		Scheme: "postgres", User: url.UserPassword(target.User, target.Password),
		Host: listener.Addr().String(), Path: target.Database, RawQuery: "sslmode=disable",
	}
	l := &Link{Config: config, connections: map[net.Conn]bool{}}
	l.Config.Database, l.changed = address.String(), sync.NewCond(&l.mu)
	tb.Cleanup(func() { _ = listener.Close(); l.Cut() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			network, address := pgconn.NetworkAddress(target.Host, target.Port)
			server, err := new(net.Dialer).Dial(network, address)
			if err != nil {
				_ = client.Close()
				continue
			}
			l.set(func() { l.connections[client], l.connections[server] = true, true })
			go l.carry(client, server, true)
			go l.carry(server, client, false)
		}
	}()
	return l
}

// Cut breaks all connections, and each new one.
func (l *Link) Cut() { l.set(func() { l.cut = true }) }

// Hang holds back all bytes, and breaks nothing.
func (l *Link) Hang() { l.set(func() { l.hung = true }) }

// Mend undoes Cut and Hang.
func (l *Link) Mend() { l.set(func() { l.cut, l.hung = false, false }) }

// Filter lets a function, called one at a time, decide on what clients send.
func (l *Link) Filter(filter func(sent []byte) Fate) { l.set(func() { l.filter = filter }) }

func (l *Link) set(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if change(); l.cut {
		for conn := range l.connections {
			_ = conn.Close()
		}
		clear(l.connections)
	}
	l.changed.Broadcast()
}

func (l *Link) carry(from, to net.Conn, filtered bool) {
	buffer := make([]byte, 64<<10)
	for {
		n, err := from.Read(buffer)
		fate := Pass
		l.mu.Lock()
		for l.hung && !l.cut {
			l.changed.Wait()
		}
		if filtered && n > 0 && l.filter != nil {
			fate = l.filter(buffer[:n])
		}
		l.mu.Unlock()
		switch fate {
		case Stall:
			_, _ = to.Write(buffer[:n-1])
			return
		case LoseAnswer:
			_ = from.Close()
			_, _ = to.Write(buffer[:n])
			return
		case Pass:
		}
		if _, lost := to.Write(buffer[:n]); lost != nil || err != nil {
			_, _ = from.Close(), to.Close()
			return
		}
	}
}
