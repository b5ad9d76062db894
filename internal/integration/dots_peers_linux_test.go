package integration

import (
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/testenv"
)

func (s *dotsScene) credentials(name string) *transport.Credentials {
	in := func(file string) string { return filepath.Join(s.Dir, file) }
	return must(transport.Load(transport.Files{Cert: in(name + ".pem"), Key: in(name + ".key"), CAs: []string{in("dots-ca.pem")}}, time.Now, nil))
}

// session is one DTLS session of soc's.
func (s *dotsScene) session() *dotstest.Client {
	return dotstest.Dial(s.t, transport.DialConfig{Address: "127.0.0.1", Network: "udp", Credentials: s.credentials("soc"), Dial: s.gateway.Dial})
}

// provider listens beyond the gateway. It returns the site's key for it, and a
// function that waits for the site's call.
func (s *dotsScene) provider() (key string, answer func() *dotstest.Client) {
	address := s.cloud.addresses[0].String()
	s.writeServer("provider", s.ca.NewServer(address))
	s.writeClient("campus", s.ca.NewSigner("campus.example"))
	var listener *transport.Listener
	s.in(s.cloud, func() (err error) {
		listener, err = transport.Listen(address+":4646", transport.ListenConfig{Credentials: s.credentials("provider")})
		return err
	})
	s.t.Cleanup(func() { listener.Close() })
	key = fmt.Sprintf("  call-home: {address: %s, transport: dtls, ca: dots-ca.pem, cert: campus.pem, key: campus.key}\n", address)
	return key, func() *dotstest.Client {
		defer time.AfterFunc(2*time.Minute, func() { listener.Close() }).Stop()
		conn, err := listener.Accept()
		s.check(err)
		return dotstest.NewClient(s.t, conn)
	}
}

func TestDOTSCallHomeSilencesOneThingBehindNAT(t *testing.T) {
	s := newDOTSScene(t)
	s.gateway.Run("nft -f " + s.Write("nat.nft", `table ip nat {
		chain out { type nat hook postrouting priority srcnat; oifname "up0" masquerade; }
	}`))
	s.Write("mirror/lights.example/mud/lamp.json", mudFile(s.lamp.url(), []entry{{name: "any", protocol: "udp"}}))
	s.Write("mirror/lights.example/mud/dimmer.json", mudFile(s.dimmer.url(), []entry{{name: "any", protocol: "udp"}}))
	key, answer := s.provider()
	s.serve("mirror: mirror\nallow-unsigned: true\nenforcers: [nftables]\ndots:\n  wind-down: 0s\n"+key, "")
	s.enrol(s.lamp)
	s.enrol(s.dimmer)
	provider := answer()

	// Both send from one port to one port, so NAT must give one of them another.
	innocent := s.stream(s.dimmer, 40000, s.elsewhere, 53)
	attack := &stream{sender: s.listenUDP(s.lamp, netip.AddrPortFrom(s.lamp.addresses[0], 40000)), receiver: innocent.receiver, target: innocent.target}
	defer attack.sender.Close()
	s.passes(innocent.whole(), attack.whole())
	if attack.seenAs.Addr() != innocent.seenAs.Addr() || attack.seenAs.Port() == 40000 {
		t.Fatalf("outside, the two are %v and %v", attack.seenAs, innocent.seenAs)
	}

	const path = "mitigate/cuid=provider/mid=1"
	request := func(ports string) string {
		return dotstest.Scope(`"target-prefix": ["%s/32"], "target-protocol": [17], "lifetime": 3600, "ietf-dots-call-home:source-prefix": ["%s/32"]%s`,
			attack.target.Addr(), attack.seenAs.Addr(), ports)
	}
	provider.Want("4.00", codes.PUT, path, request(""))
	provider.Want("2.01", codes.PUT, path, request(fmt.Sprintf(`, "ietf-dots-call-home:source-port-range": [{"lower-port": %d}]`, attack.seenAs.Port())))
	var told dotstest.Answer
	s.Await("the provider to be told", func() bool {
		told = provider.Want("2.05", codes.GET, path, "")
		return statusIn(told.Raw.Payload).Status == mitigating
	})
	if strings.Contains(told.JSON(), s.lamp.addresses[0].String()) {
		t.Errorf("the provider learns which thing it was: %s", told)
	}
	s.stops(attack.any(), s.udp(s.lamp, s.elsewhere, 54)[:1])
	s.passes(innocent.whole(), s.udp(s.lamp, s.cloud, 53)[:1])
	s.shows("/things/"+s.lamp.mac, "Reported as attacking", ">mitigating<")
	s.shows("/api/v1/dots/mitigations?mac="+s.dimmer.mac, `"mitigations":[]`)
	s.Await("the start to be in the thing's history, without the blocker's name", func() bool {
		_, answer, _ := s.service.Request(http.MethodGet, "/api/v1/events?mac="+s.lamp.mac, "")
		return strings.Contains(answer, `is in force"`)
	})

	provider.Want("2.02", codes.DELETE, path, "")
	s.passes(attack.whole())
}

// The table names a real network, and nothing here leaves the namespaces.
func TestDOTSAnswersTheCorpusInOrder(t *testing.T) {
	rows := testenv.Expected(t, "dots")
	s := newDOTSScene(t)
	const owned = `[1.1.2.0/24, 198.51.100.0/24, "2001:db8::/32"]`
	s.Write("things.csv", "mac,mud_url,ip\n02:00:00:00:01:23,https://lights.example/lamp.json,2001:db8:123::1\n")
	key, answer := s.provider()
	s.serve("inventory: things.csv\nlocal-networks: "+owned+"\n"+dotsDoors+kernelOnly+key+"  customers: {common-name: soc.campus.example, prefixes: "+owned+"}\n", "")
	channels := map[string]*dotstest.Client{"signal": s.session(), "call-home": answer()}

	for i, row := range rows {
		file, words := testenv.Corpus(t, "dots", row["file"]), strings.Fields(row["method and path"])
		body, path := string(must(os.ReadFile(file))), words[1]
		var code, text string
		switch client := channels[row["channel"]]; {
		case client == nil:
			status, answer := s.curl(words[0], path, file)
			code, text = strconv.Itoa(status), answer
		case words[0] != "PUT":
			t.Fatalf("row %d has the method %s", i+1, words[0])
		case row["expected status"] == "none":
			if code = "an answer"; client.Ignored(codes.PUT, path, body, dotstest.IfMatch()) {
				code = "none"
			}
		default:
			var options []message.Option
			if slices.Contains(words, "If-Match") {
				options = append(options, dotstest.IfMatch())
			}
			answer := client.Do(codes.PUT, path, body, options...)
			code, text = answer.Code, answer.String()
		}
		if !slices.Contains(strings.Split(row["expected status"], "|"), code) {
			t.Errorf("row %d, %s to %s: got %s, want %s\n%s", i+1, row["file"], row["method and path"], code, row["expected status"], text)
		}
	}
	if len(rows) == 0 {
		t.Error("the table is empty")
	}
}
