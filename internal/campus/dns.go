package campus

import (
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// resolver knows the makers' clouds, and no other name.
type resolver struct {
	address string
	clouds  map[string]netip.Addr
	knob
}

// cloudAddresses gives each name an address that is kept for documentation or, for later editions, for benchmarks.
func cloudAddresses(models []*model) map[string]netip.Addr {
	all := map[string]netip.Addr{}
	next := []netip.Addr{netip.MustParseAddr("203.0.113.10"), netip.MustParseAddr("198.18.0.1")}
	for _, m := range models {
		pool := &next[min(m.edition, 1)]
		for _, n := range slices.Concat(m.needs, m.update) {
			if _, known := all[n.host]; !known && n.host != "" {
				all[n.host], *pool = *pool, pool.Next()
			}
		}
	}
	return all
}

func startDNS(h *harness, models []*model) *resolver {
	conn, err := net.ListenPacket("udp", anyLoopbackPort)
	h.must(err)
	r := &resolver{address: conn.LocalAddr().String(), clouds: cloudAddresses(models)}
	server := &dns.Server{PacketConn: conn, Handler: r}
	go func() { _ = server.ActivateAndServe() }() // It ends only when closed.
	h.Cleanup(func() { _ = conn.Close() })
	return r
}

// ServeDNS ignores errors, since the client asks again.
func (r *resolver) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	switch r.take() {
	case Working:
		_ = w.WriteMsg(r.reply(query))
	case Garbled:
		if wire, err := r.reply(query).Pack(); err == nil {
			_, _ = w.Write(wire[:len(wire)-3])
		}
	case Silent:
	}
}

func (r *resolver) reply(query *dns.Msg) *dns.Msg {
	reply := new(dns.Msg).SetReply(query)
	reply.RecursionAvailable = true
	for _, q := range query.Question {
		if addr, known := r.clouds[strings.ToLower(strings.TrimSuffix(q.Name, "."))]; !known {
			reply.Rcode = dns.RcodeNameError
		} else if q.Qtype == dns.TypeA {
			header := dns.RR_Header{Name: q.Name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 300}
			reply.Answer = append(reply.Answer, &dns.A{Hdr: header, A: addr.AsSlice()})
		}
	}
	return reply
}
