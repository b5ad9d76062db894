package service_test

import (
	"context"
	"net"
	"net/netip"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/watch"
)

// resolver answers each name with one address.
type resolver struct{ address atomic.Value }

func (r *resolver) dial(context.Context, string, string) (net.Conn, error) {
	client, server := net.Pipe()
	go func() {
		conn := &dns.Conn{Conn: server}
		query, err := conn.ReadMsg()
		if err != nil {
			return
		}
		reply := new(dns.Msg).SetReply(query)
		if question := query.Question[0]; question.Qtype == dns.TypeA {
			reply.Answer = []dns.RR{must(dns.NewRR(question.Name + " 60 A " + r.address.Load().(string)))}
		}
		_ = conn.WriteMsg(reply)
	}()
	return client, nil
}

// newNode has a lamp that may call cdn.example, for which its resolver gives an address.
func newNode(t *testing.T, database store.Config, address string) (*rig, *resolver) {
	r, servers := &rig{tb: t, dir: t.TempDir()}, &resolver{}
	servers.address.Store(address)
	r.writeSite("resolvers: [127.0.0.1]\nrules: [{permit: tcp/8443, peer: cdn.example}]\n")
	r.write("things.csv", "mac,mud_url,ip\n02:17:88:ab:00:01,"+lampURL+",10.20.4.1\n")
	r.writeLamp(lampURL)
	r.Service = must(service.Open(t.Context(), service.Config{
		LoadSite: func() (*site.Site, error) { return site.Load(filepath.Join(r.dir, "site.yaml")) },
		StateDir: filepath.Join(r.dir, "state"), Database: database.Database, Dial: servers.dial,
		Lookup: func(context.Context, string) ([]netip.Addr, error) { return nil, net.ErrClosed },
	}))
	t.Cleanup(func() { r.check(r.Close()) })
	return r, servers
}

func (r *rig) awaitCDN(verdict, address string) {
	r.tb.Helper()
	r.await(verdict+" for "+address, func() bool {
		return must(r.Explain(r.tb.Context(), question("tcp 10.20.4.1 "+address+":8443"), nil)).Verdict == verdict
	})
}

func TestNodesShareTheLeadersDNSAnswers(t *testing.T) {
	t.Parallel()
	const first, own, second, heard = "198.51.100.1", "198.51.100.2", "198.51.100.3", "198.51.100.4"
	database := storetest.Postgres(t)
	leader, leadersDNS := newNode(t, database, first)
	leader.await("the stored answer", func() bool { return len(must(leader.Store().Load(t.Context())).Answers) == 1 })
	link := storetest.NewLink(t, database)
	follower, _ := newNode(t, link.Config, own)
	follower.awaitCDN("permit", first)

	leadersDNS.address.Store(second)
	leader.reload()
	follower.awaitCDN("permit", second)
	follower.Overhear(watch.Answer{Names: []string{"cdn.example"}, Addresses: []netip.Addr{netip.MustParseAddr(heard)}, TTL: time.Minute})
	leader.awaitCDN("permit", heard)
	for _, address := range []string{first, second, heard} {
		follower.awaitCDN("permit", address)
	}
	same(t, follower.Stats().Names.Lookups, "0")

	link.Cut()
	follower.awaitCDN("permit", own)
	link.Mend()
	follower.awaitCDN("deny", own)
	leader.want("deny", "tcp 10.20.4.1 "+own+":8443")

	leader.check(leader.Close())
	follower.awaitCDN("permit", own)
	follower.want("permit", "tcp 10.20.4.1 "+second+":8443")
}
