package api_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/miekg/dns"

	"github.com/mudroom/mudroom/internal/api"
	"github.com/mudroom/mudroom/internal/api/apitest"
	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

// node is a service with its own files, its own resolver and its own cable to the database.
type node struct {
	*apitest.Rig
	// address is what its resolver answers for any name.
	address atomic.Pointer[string]

	mu      sync.Mutex
	cut     bool
	cutOffs []func() error
}

// startNodes returns a leader and a follower, with one admin.token.
func startNodes(t *testing.T, siteKeys string) (a, b *node) {
	t.Parallel()
	database := storetest.Postgres(t).Database
	a = startNode(t, "a", database, siteKeys)
	a.awaitLead(t)
	return a, startNode(t, "b", database, siteKeys)
}

const nodeKeys = "resolvers: [127.0.0.1]\n"

func startNode(t *testing.T, name, database, siteKeys string) *node {
	n := &node{Rig: apitest.New(t)}
	n.address.Store(new("198.51.100.1"))
	n.WriteSite(nodeKeys + siteKeys)
	n.Write("hook.secret", "correct-horse-battery")
	n.Write("state/"+wire.TokenFile, "THE-TOKEN-OF-ALL-NODES")
	cable := n.layCable(t, database)
	n.Adjust = func(c *service.Config) {
		c.Node, c.Version, c.Database, c.Offline, c.Dial = name, "test", cable, false, n.dialResolver
		c.Lookup = func(context.Context, string) ([]netip.Addr, error) {
			return nil, errors.New("only the mirror has files")
		}
	}
	n.Open()
	n.Serve(api.Config{})
	return n
}

func (n *node) awaitLead(t *testing.T) { testenv.Await(t, "the lead", n.Service.Store().Leading) }

func (n *node) dialResolver(context.Context, string, string) (net.Conn, error) {
	client, server := net.Pipe()
	go func() {
		conn := &dns.Conn{Conn: server}
		query, err := conn.ReadMsg()
		if err != nil {
			return
		}
		reply := new(dns.Msg).SetReply(query)
		if question := query.Question[0]; question.Qtype == dns.TypeA {
			a, _ := dns.NewRR(question.Name + " 60 A " + *n.address.Load())
			reply.Answer = []dns.RR{a}
		}
		_ = conn.WriteMsg(reply)
	}()
	return client, nil
}

// layCable returns a URL that reaches the database through a relay on loopback.
func (n *node) layCable(t *testing.T, database string) string {
	server, err := pgconn.ParseConfig(database)
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go n.relay(near, server)
		}
	}()
	through := url.URL{Scheme: "postgres", User: url.UserPassword(server.User, server.Password), Host: listener.Addr().String(), Path: server.Database}
	return through.String()
}

func (n *node) relay(near net.Conn, server *pgconn.Config) {
	defer near.Close()
	n.mu.Lock()
	cut := n.cut
	n.cutOffs = append(n.cutOffs, near.Close)
	n.mu.Unlock()
	if cut {
		return
	}
	far, err := net.Dial(pgconn.NetworkAddress(server.Host, server.Port))
	if err != nil {
		return
	}
	defer far.Close()
	go func() { _, _ = io.Copy(near, far); _ = near.Close() }()
	_, _ = io.Copy(far, near)
}

// plug connects or cuts the cable, and waits until the node has noticed.
func (n *node) plug(t *testing.T, in bool) {
	n.mu.Lock()
	if n.cut = !in; n.cut {
		for _, cutOff := range n.cutOffs {
			_ = cutOff()
		}
	}
	n.mu.Unlock()
	testenv.Await(t, "the database to be up: "+strconv.FormatBool(in), func() bool { return (n.Service.CatchUp(t.Context()) == nil) == in })
}

func (n *node) stop(t *testing.T) {
	n.Stop()
	if err := n.Service.Close(); err != nil {
		t.Fatal(err)
	}
}
