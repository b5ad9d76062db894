package telemetry

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/blocker/nft"
	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/lab"
	"github.com/mudroom/mudroom/internal/store/storetest"
)

func TestAnObserverLearnsTheKernelsTopTalkers(t *testing.T) {
	l := lab.New(t)
	senders, gateway, victim := l.Host("senders"), l.Host("gateway"), l.Host("victim")
	gateway.Link("wan", senders, "eth0", "")
	gateway.Link("lan", victim, "eth0", "")
	gateway.IP("address add 192.0.2.254/24 dev wan", "address add 198.51.100.254/24 dev lan")
	gateway.Sysctl("ipv4/ip_forward", "1")
	senders.IP("address add 192.0.2.1/24 dev eth0", "address add 192.0.2.2/24 dev eth0", "route add default via 192.0.2.254")
	victim.IP("address add 198.51.100.7/24 dev eth0")
	var kernel blocker.Blocker
	var sockets [2]*net.UDPConn
	err := gateway.Do(func() error { kernel = nft.New(); return nil })
	for i := 0; i < len(sockets) && err == nil; i++ {
		err = senders.Do(func() (err error) {
			sockets[i], err = net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(192, 0, 2, byte(1+i))})
			return err
		})
		defer sockets[i].Close()
	}
	if err != nil {
		t.Fatal(err)
	}

	n := newNode(t, storetest.New(t), kernel, 500*time.Millisecond)
	rig := dotstest.New(t, dotstest.Settings())
	rig.Registry = n.registry
	c := rig.Listen(signal.Config{Resources: n.Resources(), Telemetry: n}).Dial("tcp", dotstest.Customer)
	c.Want("2.01", codes.PUT, tsid+"1", configBody(reportsOn+`,"telemetry-notify-interval":1`))
	c.Want("2.04", codes.PUT, tmid+"1", tmBody(prefix("198.51.100.0/24"), ""))
	observation, first := c.Observe(tmid + "1?target-protocol=17")
	if r := first.Message.Telemetry.Reports[0]; !isSubscription(r) {
		t.Errorf("before any mitigation: %v", first)
	}
	c.Want("2.01", codes.PUT, "mitigate/cuid=abc/mid=1", dotstest.Scope(`%s,"target-protocol":[17],"lifetime":600`, prefix("198.51.100.7/32")))

	var report wire.Report
	for round := 0; len(report.AttackDetails) == 0 || len(talkersOf(report.AttackDetails[0])) < 2; round++ {
		if report = observation.Next().Message.Telemetry.Reports[0]; round == 60 {
			t.Fatalf("still %s", told(report.AttackTraffic, report.AttackDetails))
		}
		for i := range 40 {
			if _, err := sockets[min(i%4, 1)].WriteToUDPAddrPort(make([]byte, 72), netip.MustParseAddrPort("198.51.100.7:53")); err != nil {
				t.Fatal(err)
			}
		}
	}
	detail := report.AttackDetails[0]
	if talkers := talkersOf(detail); len(talkers) != 2 || talkers[0].Prefix.String() != "192.0.2.2/32" || talkers[1].Prefix.String() != "192.0.2.1/32" ||
		detail.AttackID != udpAttack || detail.Start == 0 {
		t.Errorf("got %s", told(report.AttackTraffic, report.AttackDetails))
	}
	contains(t, c.Want("2.05", codes.GET, "mitigate/cuid=abc/mid=1", "").JSON(), "ietf-dots-telemetry:total-attack-traffic", `"source-prefix":"192.0.2.2/32"`)

	c.Want("2.02", codes.DELETE, tmid+"1", "")
	last := observation.Next()
	for last.Code == "2.05" {
		last = observation.Next()
	}
	if last.Code != "4.04" {
		t.Errorf("a deleted subscription ends with %v", last)
	}
}
