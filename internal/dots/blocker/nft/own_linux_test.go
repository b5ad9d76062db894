package nft

import (
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/lab"
)

// connect returns both ends of a TCP connection from a host to an address of another.
func (r *router) connect(from, to *lab.Host, address string) (near, far net.Conn) {
	r.Helper()
	var listener net.Listener
	r.check(to.Do(func() (err error) {
		listener, err = new(net.ListenConfig).Listen(r.Context(), "tcp", address)
		return err
	}))
	defer listener.Close()
	r.check(from.Do(func() (err error) {
		near, err = (&net.Dialer{Timeout: time.Minute}).DialContext(r.Context(), "tcp", address)
		return err
	}))
	far, err := listener.Accept()
	r.check(err)
	r.Cleanup(func() { near.Close(); far.Close() })
	return near, far
}

func (r *router) carries(to, from net.Conn) {
	r.Helper()
	_, err := from.Write([]byte{1})
	r.check(err)
	r.check(to.SetReadDeadline(time.Now().Add(time.Minute)))
	_, err = io.ReadFull(to, make([]byte, 1))
	r.check(err)
}

func TestOwnAddressesAreFilteredButForLifelines(t *testing.T) {
	r := newRouter(t)
	r.box.IP("address add 2001:db8:5::1/64 dev wan nodad")
	r.outside.IP("address add 2001:db8:5::2/64 dev eth0 nodad")
	r.box.Sysctl("netfilter/nf_conntrack_tcp_loose", "0")
	toDatabase, database := r.connect(r.box, r.outside, "198.51.100.2:5432")
	intruder, shell := r.connect(r.outside, r.box, "198.51.100.1:22")
	loud := r.socket(r.outside, "198.51.100.2:1000")
	flood := r.flow(loud, r.socket(r.box, "198.51.100.1:53"))
	flood.passes()

	r.Spare([]netip.AddrPort{netip.MustParseAddrPort("10.20.0.1:4646"), netip.MustParseAddrPort("[::]:4647")})
	r.apply(request("m", filter.Match{Destinations: prefixes("10.20.0.0/24", "198.51.100.1/32", "2001:db8:5::1/128")}))
	flood.isDroppedBy("m", 3)
	r.flow(loud, r.socket(r.box, "198.51.100.1:4646")).isDroppedBy("m", 3)

	r.flow(loud, r.socket(r.box, "10.20.0.1:4646")).passes()
	r.carries(r.connect(r.outside, r.box, "198.51.100.1:4647"))
	r.carries(r.connect(r.box, r.outside, "[2001:db8:5::2]:443"))
	r.carries(r.connect(r.outside, r.box, "[2001:db8:5::1]:4647"))
	r.carries(toDatabase, database)
	r.flow(r.socket(r.box, "10.20.0.1:1000"), flood.to).passes()
	asking, resolver := r.socket(r.box, "198.51.100.1:2000"), r.socket(r.outside, "198.51.100.2:53")
	r.flow(asking, resolver).passes()
	r.flow(resolver, asking).passes()
	if r.inspect().Drifted {
		t.Error("the table is not as it was written")
	}

	// This comes last, since its retransmissions would upset the counts.
	before := r.inspect().Traffic["m"].Dropped()
	_, err := intruder.Write([]byte{1})
	r.check(err)
	r.lab.Await("a connection that is older than the table to be cut", func() bool { return r.inspect().Traffic["m"].Dropped() != before })
	r.check(shell.SetReadDeadline(time.Now().Add(20 * time.Millisecond)))
	if _, err := shell.Read(make([]byte, 1)); err == nil {
		t.Error("the connection still carries data")
	}
}

func TestOutsideAddressOfNAT(t *testing.T) {
	r := newRouter(t)
	r.nft(`table ip nat {
		chain out { type nat hook postrouting priority srcnat; oifname wan meta l4proto udp masquerade to :20000-29999; }
		chain in { type nat hook prerouting priority dstnat; udp dport 8053 dnat to 10.20.0.4:53; }
	}`)
	peer, thing := r.socket(r.outside, "198.51.100.2:53"), r.socket(r.inside, "10.20.0.2:1000")
	replies := &flow{r, peer, thing, r.flow(thing, peer).passes()}
	forwarded := &flow{r, peer, r.socket(r.inside, "10.20.0.4:53"), netip.MustParseAddrPort("198.51.100.1:8053")}
	provider, caller := r.socket(r.outside, "198.51.100.2:4646"), r.socket(r.box, "198.51.100.1:1000")
	callHome := &flow{r, provider, caller, r.flow(caller, provider).passes()}
	replies.passes()
	forwarded.passes()

	r.apply(request("m", filter.Match{Destinations: prefixes("198.51.100.1/32")}))
	replies.isDroppedBy("m", 3)
	forwarded.isDroppedBy("m", 3)
	callHome.passes()
	r.apply()
	replies.passes()
}
