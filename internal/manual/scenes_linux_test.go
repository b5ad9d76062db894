package manual

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"

	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/switchsim/remote"
	"github.com/mudroom/mudroom/internal/testcapture"
	"github.com/mudroom/mudroom/internal/testenv"
)

// scenes supply what a page takes the reader to have.
var scenes = map[string]func(*session){
	"router": routerScene, "switches": switchesScene, "ovs": ovsScene, "captures": capturesScene, "postgres": postgresScene,
	"dots": dotsScene,
}

const lampMAC, lampURL = "02:00:5e:10:00:01", "https://lights.example/mud/lamp-l2.json"

// routerScene makes the reader's host the router of one lamp, with real DHCP and DNS:
//
//	lamp --- br0 reader eth0 --- the campus's servers and the internet
//
// "plug-in-lamp" gets the lamp its lease. "lamp-reaches PEER ..." and
// "lamp-misses PEER" open connections, which must be answered or time out.
func routerScene(s *session) {
	lamp, servers := s.Host("lamp"), s.Host("servers")
	s.host.Link("port1", lamp, "eth0", lampMAC)
	s.host.Link("eth0", servers, "eth0", "")
	s.host.IP("link add br0 up type bridge", "link set port1 master br0", "address add 10.20.4.1/24 dev br0",
		"address add 10.20.0.5/24 dev eth0", "route add default via 10.20.0.53")
	s.host.Sysctl("ipv4/ip_forward", "1")
	// dhclient's own script would also rewrite the machine's resolv.conf.
	lamp.IP("address add 10.20.4.11/24 dev eth0", "route add default via 10.20.4.1")
	servers.IP("address add 10.20.0.53/24 dev eth0", "route add default via 10.20.0.5")
	for _, address := range []string{"10.20.1.5:8443", "10.20.1.9:8080", "192.0.2.7:443", "203.0.113.5:443"} {
		host, _, _ := strings.Cut(address, ":")
		servers.IP("address add " + host + "/32 dev lo")
		var listener net.Listener
		s.check(servers.Do(func() (err error) { listener, err = net.Listen("tcp4", address); return err }))
		server := &http.Server{Handler: http.NotFoundHandler()}
		s.t.Cleanup(func() { server.Close() })
		go func() { _ = server.Serve(listener) }() // It ends with Close.
	}
	servers.Start("dnsmasq -d -C /dev/null --no-resolv --no-hosts --local=/example/ --local=/example.com/"+
		" --host-record=updates.lights.example,192.0.2.7,600 --host-record=example.com,192.0.2.1", "started")
	s.host.Start("dnsmasq -d -C /dev/null --port=0 --no-ping -i br0 --dhcp-leasefile=$D/leases"+
		" --dhcp-range=10.20.4.0,static,255.255.255.0,1h --dhcp-host="+lampMAC+",10.20.4.11", "started")

	s.Write("dhclient.conf", fmt.Sprintf("send host-name \"lamp-101\";\noption mudurl code 161 = text; send mudurl %q;\n", lampURL))
	curl := lamp.Command(s.t.Context(), "curl -sS")
	s.must(fmt.Sprintf(`lamp-reaches() { %s --fail-early --max-time 20 "$@"; }`, curl))
	s.must(fmt.Sprintf(`lamp-misses() { %s --connect-timeout 0.5 "$1"; test $? = 28; }`, curl))
	// The subshell leaves $! to the service.
	s.must(fmt.Sprintf(`plug-in-lamp() { (%s &) >/dev/null 2>&1; }`,
		lamp.Command(s.t.Context(), "dhclient -4 -d -sf /bin/true -cf $D/dhclient.conf -lf $D/dhclient.leases --no-pid eth0")))
}

// switchesScene gives the example campus's switches the logins of two stand-ins.
func switchesScene(s *session) {
	var lines strings.Builder
	for _, name := range []string{"lib-1", "lab-1"} {
		s.check(s.host.Do(func() error {
			login := remote.Start(s.t, "ios", remote.Options{}).Login()
			_, err := fmt.Fprintf(&lines, "  %s: {platform: catalyst-9200, address: %q, user: %s, password-file: %q, known-hosts: %q}\n",
				name, login.Address, login.User, login.PasswordFile, login.KnownHosts)
			return err
		}))
	}
	s.must(`sed -i '/^switches:/,$d' site.yaml`)
	s.write("site.yaml", "switches:\n"+lines.String(), os.O_APPEND)
}

// ovsScene starts an Open vSwitch of its own.
func ovsScene(s *session) {
	testenv.Program(s.t, "ovs-vsctl")
	for _, variable := range []string{"OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR", "OVS_SYSCONFDIR"} {
		s.host.Env = append(s.host.Env, variable+"="+s.Dir)
		s.must("export " + variable + "=" + s.Dir)
	}
	s.host.IP("link add eth1 up type veth peer name thing")
	s.host.Run("ovsdb-tool create $D/conf.db")
	s.host.Start("ovsdb-server $D/conf.db --remote=punix:$D/db.sock", "ovsdb-server (Open vSwitch)")
	s.host.Run("ovs-vsctl --no-wait init")
	s.host.Start("ovs-vswitchd --disable-system", "connected")
}

// capturesScene adds the interfaces eth0 and eth1, and lamp.pcap: a day in the life of a lamp.
func capturesScene(s *session) {
	s.host.IP("link add eth0 up type veth peer name eth1", "link set eth1 up")
	lamp := testcapture.NewHost(lampMAC, "10.20.4.11")
	beyondRouter := func(address string, port uint16) testcapture.Host {
		return testcapture.NewHost("02:00:5e:00:00:01", address).At(port)
	}
	day := testcapture.New()
	day.Announce(lamp)
	day.Connect(lamp.At(50000), beyondRouter("10.20.1.5", 8443))
	day.LookUp(lamp.At(50001), beyondRouter("10.20.0.53", 53), "stats.lights.example", "stats.lights.example. 600 A 203.0.113.5")
	for i := range uint16(3) {
		day.Connect(lamp.At(50002+i), beyondRouter("203.0.113.5", 443))
	}
	day.UDP(lamp.At(50005), beyondRouter("10.20.99.5", 514), []byte("on"))
	s.write("lamp.pcap", string(day.Bytes()), os.O_TRUNC)
}

// postgresScene puts the URL of an empty database in $DATABASE.
func postgresScene(s *session) {
	url := storetest.Postgres(s.t).Database
	if !strings.Contains(url, "host=/") && !strings.Contains(url, "host=%2F") {
		testenv.Lacks(s.t, "needs MUDROOM_POSTGRES to name a socket's folder, as host=/DIR, which a namespace can reach")
	}
	s.must(fmt.Sprintf("DATABASE=%q", url))
}

// dotsScene starts the example DOTS server, with its settings added to the campus's.
func dotsScene(s *session) {
	testenv.Program(s.t, "openssl")
	s.must("examples/dots/certificates && cat examples/dots/site.yaml >>site.yaml")
	s.serve(Command{Text: "mudroom serve --site site.yaml"})
}
