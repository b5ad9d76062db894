package discover

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/lab"
)

// network is three hosts:
//
//	thing eth0 --- lan relay up0 --- wan server
type network struct {
	*lab.Lab
	thing, relay, server *lab.Host
}

func newNetwork(t *testing.T) network {
	l := lab.New(t)
	t.Parallel()
	n := network{l, l.Host("thing"), l.Host("relay"), l.Host("server")}
	n.relay.Link("lan", n.thing, "eth0", lampMAC)
	n.relay.Link("up0", n.server, "wan", "")
	n.relay.IP("address add 192.0.2.1/24 dev lan", "address add 2001:db8:20::1/64 dev lan",
		"address add 198.51.100.1/24 dev up0", "address add 2001:db8:99::1/64 dev up0")
	n.server.IP("address add 198.51.100.2/24 dev wan", "address add 2001:db8:99::2/64 dev wan",
		"route add 192.0.2.0/24 via 198.51.100.1", "route add 2001:db8:20::/64 via 2001:db8:99::1")
	for host, link := range map[*lab.Host]string{n.thing: "eth0", n.relay: "lan", n.server: "wan"} {
		l.Await("a link-local address", func() bool { return host.Run("ip -6 address show scope link -tentative dev "+link) != "" })
	}
	return n
}

// watch starts tcpdump, and returns a function that waits for the capture to give one row.
func (n network) watch(host *lab.Host, flags string) func(row string) {
	name := "capture" + strings.ReplaceAll(flags, " ", "")
	host.Capture(name, flags)
	return func(row string) {
		n.Await(row+" from tcpdump "+flags, func() bool {
			clean := true
			sightings, err := new(Survey).Read(bytes.NewReader(must(os.ReadFile(filepath.Join(n.Dir, name)))), func(string) { clean = false })
			return err == nil && clean && slices.Equal(describe(sightings), []string{row})
		})
	}
}

func (n network) watchRelay() []func(row string) {
	return []func(string){n.watch(n.relay, "-i lan"), n.watch(n.relay, "-i any -y LINUX_SLL"), n.watch(n.relay, "-i any -y LINUX_SLL2")}
}

func serve(host *lab.Host, link string) {
	host.Start("dnsmasq -d -C /dev/null --port=0 --no-ping --dhcp-leasefile=$D/served -i "+link+
		" --dhcp-range=192.0.2.100,192.0.2.100,255.255.255.0,1h --dhcp-range=2001:db8:20::100,2001:db8:20::100,64,1h", "DHCPv6, IP range")
}

// lease runs dhclient for IPv6 and then for IPv4, and checks the captures after each.
func (n network) lease(captures []func(row string)) {
	url := lampURL + "?" + strings.Repeat("x", 240) // too long for one option 161
	n.Write("thing.conf", fmt.Sprintf(`option mudurl code 161 = text; send mudurl "%[1]s reserved";
option dhcp6.mudurl code 112 = text; send dhcp6.mudurl "%[1]s";`, url))
	for _, step := range []struct{ family, ready, want string }{
		{"6", "Bound to lease", "[2001:db8:20::100] dhcpv6"},
		{"4", "bound to", "[192.0.2.100 2001:db8:20::100] dhcp"},
	} {
		// Without -sf, dhclient would rewrite the machine's resolv.conf.
		n.thing.Start(fmt.Sprintf("dhclient -%[1]s -d -sf /bin/true -cf $D/thing.conf -lf $D/leases%[1]s --no-pid eth0", step.family), step.ready)
		for _, gives := range captures {
			gives(lampMAC + " " + url + " " + step.want)
		}
	}
}

func TestRealDHCP(t *testing.T) {
	n := newNetwork(t)
	serve(n.relay, "lan")
	n.lease(n.watchRelay())
}

func TestRealRelays(t *testing.T) {
	n := newNetwork(t)
	serve(n.server, "wan")
	n.relay.Start("dhcrelay -4 -d -a --no-pid -id lan -iu up0 198.51.100.2", "Socket/fallback")
	n.relay.Start("dhcrelay -6 -d -I --no-pid -l lan -u 2001:db8:99::2%up0", "Sending on   Socket/lan")
	n.lease(append(n.watchRelay(), n.watch(n.server, "-i wan")))
}

func TestRealLLDP(t *testing.T) {
	n := newNetwork(t)
	captures := n.watchRelay()
	n.Write("lldpd.conf", "configure lldp tx-interval 1\nconfigure lldp custom-tlv oui 00,00,5e subtype 1 oui-info "+
		strings.ReplaceAll(fmt.Sprintf("% x", lampURL), " ", ",")+"\n")
	n.thing.Start("lldpd -d -k -I eth0 -u $D/lldpd.sock -p $D/lldpd.pid -O $D/lldpd.conf", "")
	for _, gives := range captures {
		gives(lamp("", "lldp"))
	}
}

func TestRealThingWithNoURL(t *testing.T) {
	n := newNetwork(t)
	serve(n.relay, "lan")
	n.relay.Capture("all", "-i lan")
	n.Write("thing.conf", `send host-name "kiosk-7"; send vendor-class-identifier "Kiosk OS 4";
option dhcp6.class code 16 = {unsigned integer 32, unsigned integer 16, text}; send dhcp6.class 32473 5 "kiosk";`)
	for _, step := range [][2]string{{"4", "bound to"}, {"6", "Bound to lease"}} {
		n.thing.Start(fmt.Sprintf("dhclient -%[1]s -d -sf /bin/true -cf $D/thing.conf -lf $D/leases%[1]s --no-pid eth0", step[0]), step[1])
	}
	const want = lampMAC + ` [192.0.2.100 2001:db8:20::100] dhcp kiosk-7 ["Kiosk OS 4" "kiosk"]`
	n.Await(want, func() bool {
		sightings, _ := surveyAll(must(os.ReadFile(filepath.Join(n.Dir, "all"))))
		return slices.ContainsFunc(sightings, func(s Sighting) bool {
			return fmt.Sprintf("%s %v %s %s %q", s.MAC, s.Addresses, s.Source, s.HostName, s.VendorClasses) == want
		})
	})
}
