package integration

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/testpki"
	"github.com/mudroom/mudroom/internal/testservice"
)

const (
	dotsDoors = "dots:\n  signal: 127.0.0.1:4646\n  data: 127.0.0.1:4647\n  cert: dots.pem\n  key: dots.key\n  client-ca: dots-ca.pem\n"
	dotsSOC   = `  wind-down: 0s
  customers:
    - {common-name: soc.campus.example, prefixes: [10.20.0.0/16, "2001:db8:20::/48"]}
`
	dotsData = "/restconf/data/ietf-dots-data-channel:dots-data"
	// unitOnly leaves a program the capabilities that the systemd unit grants.
	unitOnly = "setpriv --bounding-set -all,+net_admin,+net_raw,+net_bind_service --no-new-privs "
)

// dotsScene is a scene whose gateway serves DOTS on its loopback, to the customer soc.
type dotsScene struct {
	*scene
	program string
	ca      *testpki.Identity
}

func newDOTSScene(t *testing.T) *dotsScene {
	t.Parallel()
	s := &dotsScene{program: serviceProgram(t), scene: newScene(t), ca: testpki.NewCA(t, "DOTS CA")}
	s.Write("dots-ca.pem", string(s.ca.PEM()))
	s.writeServer("dots", s.ca.NewServer("localhost", "127.0.0.1"))
	s.writeClient("soc", s.ca.NewSigner("soc.campus.example"))
	return s
}

func (s *dotsScene) writeServer(name string, cert tls.Certificate) {
	s.Write(name+".pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Certificate[0]})))
	s.Write(name+".key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(cert.PrivateKey))})))
}

func (s *dotsScene) writeClient(name string, id *testpki.Identity) {
	s.Write(name+".pem", string(id.PEM()))
	s.Write(name+".key", string(id.KeyPEM()))
}

func (s *dotsScene) serve(site, flags string) {
	s.service = testservice.New(s.t, s.Lab, s.gateway.Host, unitOnly+s.program, "--offline --site "+s.Write("site.yaml", site)+" "+flags)
	s.service.Start()
}

// coapCode finds the answers in what coap-client prints with -v 6. Its exit status says nothing.
var coapCode = regexp.MustCompile(`\bc:(\d\.\d\d) `)

// coapLine is libcoap's client as soc, for a path under mitigate/cuid=soc.
func coapLine(port int, flags, path string) string {
	return fmt.Sprintf("coap-client-openssl -v 6 -N -B 30 -c $D/soc.pem -j $D/soc.key -C $D/dots-ca.pem %s coaps://127.0.0.1:%d/.well-known/dots/mitigate/cuid=soc%s", flags, port, path)
}

// coap sends one request, which must get the code want.
func (s *dotsScene) coap(port int, flags, path, want string) {
	s.t.Helper()
	out := s.gateway.Run(coapLine(port, flags, path))
	if got := coapCode.FindStringSubmatch(out); got == nil || got[1] != want {
		s.t.Fatalf("%s %s: want %s, got\n%s", flags, path, want, out)
	}
}

// mitigate asks for the UDP port of an actor's addresses to be protected.
func (s *dotsScene) mitigate(port, mid int, target actor, targetPort uint16, lifetime int, want string) {
	s.t.Helper()
	body := must(wire.FromJSON(fmt.Appendf(nil, `{"ietf-dots-signal-channel:mitigation-scope": {"scope": [{"target-prefix": ["%s/32", "%s/128"],
		"target-protocol": [17], "target-port-range": [{"lower-port": %d}], "lifetime": %d}]}}`, target.addresses[0], target.addresses[1], targetPort, lifetime)))
	s.coap(port, "-m put -t 271 -f "+s.Write("request.cbor", string(body)), fmt.Sprint("/mid=", mid), want)
}

// mitigationStatus holds the members of a status answer that the tests read.
type mitigationStatus struct {
	Status   string `json:"status"`
	Lifetime int    `json:"lifetime"`
	Packets  string `json:"pkts-dropped"`
}

const mitigating = "attack-successfully-mitigated"

func statusIn(body []byte) mitigationStatus {
	var answer struct {
		Mitigation struct {
			Scope []mitigationStatus `json:"scope"`
		} `json:"ietf-dots-signal-channel:mitigation-scope"`
	}
	must(0, json.Unmarshal(must(wire.ToJSON(body)), &answer))
	return answer.Mitigation.Scope[0]
}

func (s *dotsScene) status(port, mid int) mitigationStatus {
	s.t.Helper()
	s.coap(port, "-m get -o $D/status.cbor", fmt.Sprint("/mid=", mid), "2.05")
	return statusIn(must(os.ReadFile(filepath.Join(s.Dir, "status.cbor"))))
}

func (s *dotsScene) awaitMitigating(port, mid int) {
	s.t.Helper()
	s.Await(fmt.Sprint("mitigation ", mid, " to be confirmed"), func() bool { return s.status(port, mid).Status == mitigating })
}

// curl sends a file, or nothing, to the data channel as soc.
func (s *dotsScene) curl(method, path, file string) (status int, answer string) {
	s.t.Helper()
	line := "curl -sS --noproxy * --cacert $D/dots-ca.pem --cert $D/soc.pem --key $D/soc.key -w %{http_code} -X " + method
	if file != "" {
		line += " -H Content-Type:application/yang-data+json --data-binary @" + file
	}
	out := s.gateway.Run(line + " https://127.0.0.1:4647" + path)
	answer, code := out[:len(out)-3], out[len(out)-3:]
	return must(strconv.Atoi(code)), answer
}

func (s *dotsScene) put(path, body string) {
	s.t.Helper()
	if status, answer := s.curl("PUT", dotsData+"/dots-client=soc"+path, s.Write("body.json", body)); status != 201 && status != 204 {
		s.t.Fatalf("PUT %s: %d %s", path, status, answer)
	}
}

// putACL registers soc, and gives it an ACL that applies at once.
func (s *dotsScene) putACL(name string, entries ...string) {
	s.t.Helper()
	if status, _ := s.curl("GET", dotsData+"/dots-client=soc", ""); status != 200 {
		s.put("", `{"ietf-dots-data-channel:dots-client": [{"cuid": "soc"}]}`)
	}
	s.put("/acls/acl="+name, fmt.Sprintf(`{"ietf-dots-data-channel:acl": [{"name": %q, "type": "ipv4-acl-type", "activation-type": "immediate",
		"aces": {"ace": [%s]}}]}`, name, strings.Join(entries, ",")))
}

// udpEntry is an ACE for an actor's UDP ports.
func udpEntry(to actor, low, high uint16, actions string) string {
	return fmt.Sprintf(`{"name": "ports-%d-%d", "matches": {"ipv4": {"destination-ipv4-network": "%s/32"},
		"udp": {"destination-port-range-or-operator": {"lower-port": %[1]d, "upper-port": %[2]d}}}, "actions": {%[4]s}}`, low, high, to.addresses[0], actions)
}

// stream is one flow of UDP, which sends only in bursts.
type stream struct {
	sender, receiver *net.UDPConn
	target           netip.AddrPort
	// seenAs is the source of what last arrived.
	seenAs netip.AddrPort
}

const burstPackets, packetBytes = 20, 1000

func (s *dotsScene) stream(from actor, fromPort uint16, to actor, port uint16) *stream {
	f := &stream{target: netip.AddrPortFrom(to.addresses[0], port)}
	f.sender, f.receiver = s.listenUDP(from, netip.AddrPortFrom(from.addresses[0], fromPort)), s.listenUDP(to, f.target)
	s.t.Cleanup(func() { f.sender.Close(); f.receiver.Close() })
	return f
}

// burst returns how many of burstPackets arrive. Each has packetBytes with its headers.
func (f *stream) burst() (arrived int) {
	const headers = 28
	packet := make([]byte, packetBytes-headers)
	for range burstPackets {
		must(f.sender.WriteToUDPAddrPort(packet, f.target))
	}
	for ; arrived < burstPackets && arrives(f.receiver); arrived++ {
		var err error
		_, f.seenAs, err = f.receiver.ReadFromUDPAddrPort(packet)
		must(0, err)
	}
	return arrived
}

// whole is an attempt that passes if all of a burst arrives, and any is one that passes if any does.
func (f *stream) whole() []attempt {
	return []attempt{{fmt.Sprint("a whole burst to ", f.target), func() bool { return f.burst() == burstPackets }}}
}

func (f *stream) any() []attempt {
	return []attempt{{fmt.Sprint("a burst to ", f.target), func() bool { return f.burst() > 0 }}}
}
