package integration

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

const (
	signalPort = 4646
	kernelOnly = "  blockers: {gateway: {type: nftables}}\n"
)

func TestDOTSStopsAStreamUntilItIsWithdrawn(t *testing.T) {
	s := newDOTSScene(t)
	s.serve("enforcers: [nftables]\n"+dotsDoors+dotsSOC, "")
	flood := s.stream(s.elsewhere, 0, s.laptop, 5000)
	s.passes(flood.whole())

	s.mitigate(signalPort, 1, s.cloud, 5000, 3600, "4.00")
	s.mitigate(signalPort, 1, s.laptop, 5000, 3600, "2.01")
	s.awaitMitigating(signalPort, 1)
	s.stops(flood.any())
	s.passes(s.udp(s.elsewhere, s.laptop, 5001), s.udp(s.elsewhere, s.sensor, 5000), s.tcp(s.elsewhere, s.laptop, 5000)[:1])
	s.coap(signalPort, "-m delete", "/mid=1", "2.02")
	s.passes(flood.whole())

	s.mitigate(signalPort, 2, s.laptop, 5001, 3600, "2.01")
	s.awaitMitigating(signalPort, 2)
	s.stops(s.udp(s.elsewhere, s.laptop, 5001))
	s.Await("the drops to be counted", func() bool { return s.status(signalPort, 2).Packets == "2" })
	s.shows("/api/v1/dots/mitigations?status=mitigating", `"dropped_packets":2,`, `"dropped_bytes":86}`)
	s.shows("/restconf/data/mudroom:dots", `"status":"mitigating"`, `"dropped-packets":"2"`, `"dropped-bytes":"86"`)
	s.shows("/dots?show=enforced", ">mitigating<", ">2 packets<")
	s.shows("/metrics", `mudroom_dots_mitigations{status="mitigating"} 1`+"\n", "mudroom_dots_dropped_packets 2\n", "mudroom_dots_dropped_bytes 86\n")
	s.shows("/api/v1/explain?protocol=udp&source=192.0.2.1&destination="+s.laptop.addresses[0].String()+":5001", "(mitigating) may drop this packet")
	s.mitigate(signalPort, 2, s.laptop, 5001, 1, "2.04")
	s.passes(s.udp(s.elsewhere, s.laptop, 5001))
}

// shows wants texts in what the service answers to an administrator.
func (s *dotsScene) shows(path string, texts ...string) {
	s.t.Helper()
	_, answer, err := s.service.Request(http.MethodGet, path, "")
	s.check(err)
	for _, text := range texts {
		if !strings.Contains(answer, text) {
			s.t.Errorf("%s lacks %q:\n%s", path, text, answer)
		}
	}
}

func TestDOTSSparesTheServicesOwnPorts(t *testing.T) {
	s := newDOTSScene(t)
	own := s.gateway.addresses[0]
	s.Write("radius.secret", "0123456789abcdef0123456789abcdef")
	s.serve(fmt.Sprintf(`radius: {listen: "%[1]s:1812", accounting: "%[1]s:1813", clients: {network: 127.0.0.1, secret-file: radius.secret}}
push: {syslog: %[1]s}
watch: {relays: [10.20.4.2], relay-listen: %[1]s}
`, own)+dotsDoors+dotsSOC+kernelOnly, "--listen 0.0.0.0:8520 --behind-proxy")
	// A port is spared for both protocols, so the test listens by the one that the service leaves free.
	tcp := func(port uint16) []attempt { return s.tcp(s.laptop, s.gateway, port)[:1] }
	s.passes(tcp(1814))
	s.putACL("all", fmt.Sprintf(`{"name": "all", "matches": {"ipv4": {"destination-ipv4-network": "%s/32"}}, "actions": {"forwarding": "drop"}}`, own))
	s.comesToBlock(tcp(1814))
	s.passes(tcp(1812), tcp(1813), tcp(67), s.udp(s.laptop, s.gateway, 8520)[:1])
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	syslog, err := s.laptop.Dial(ctx, "tcp", own.String()+":514")
	s.check(err)
	syslog.Close()
}

func TestDOTSOutlastsTheServiceAndEndsWithoutIt(t *testing.T) {
	s := newDOTSScene(t)
	s.serve(dotsDoors+dotsSOC+kernelOnly, "")
	lasting, brief := s.stream(s.elsewhere, 0, s.laptop, 5000), s.stream(s.elsewhere, 0, s.sensor, 5000)
	s.passes(lasting.whole(), brief.whole())
	s.mitigate(signalPort, 1, s.laptop, 5000, 3600, "2.01")
	s.mitigate(signalPort, 2, s.sensor, 5000, 3600, "2.01")
	s.awaitMitigating(signalPort, 1)
	s.awaitMitigating(signalPort, 2)
	s.stops(lasting.any(), brief.any())
	s.gateway.Run(s.program + " backup --state $D/state $D/both.backup")

	const lifetime = 2
	s.mitigate(signalPort, 2, s.sensor, 5000, lifetime, "2.04")
	end := time.Now().Add(lifetime * time.Second)
	s.service.Kill()
	for time.Now().Before(end) {
		s.stops(lasting.any())
	}
	s.service.Start()
	s.stops(lasting.any())
	s.passes(brief.whole())
	s.stops(lasting.any())
	if left := s.status(signalPort, 1).Lifetime; left > 3600-lifetime || left < 3000 {
		t.Errorf("after a restart, %d of 3600 seconds are left", left)
	}

	s.service.Stop()
	s.gateway.Run(s.program + " restore --replace --state $D/state $D/both.backup")
	s.service.Start()
	s.comesToBlock(brief.any())
	s.stops(lasting.any())

	// Nothing else would ever end these rules.
	s.service.Stop()
	s.Write("site.yaml", "")
	s.service.Start()
	s.passes(lasting.whole(), brief.whole())
	if tables := s.gateway.Run("nft list tables"); tables != "" {
		t.Errorf("with DOTS off, the kernel has\n%s", tables)
	}
}

func TestDOTSLimitsARateAndOpensNothing(t *testing.T) {
	s := newDOTSScene(t)
	s.Write("mirror/lights.example/mud/lamp.json", mudFile(s.lamp.url(), []entry{{name: "serve", protocol: "udp", thingPort: "6001 6002"}}))
	s.serve("mirror: mirror\nallow-unsigned: true\nenforcers: [nftables]\n"+dotsDoors+dotsSOC, "")
	s.enrol(s.lamp)
	toLamp := func(port uint16) []attempt { return s.udp(s.elsewhere, s.lamp, port)[:1] }
	s.passes(toLamp(6001), toLamp(6002))
	s.stops(toLamp(6000))

	s.putACL("guests", udpEntry(s.lamp, 6000, 6001, `"forwarding": "accept"`), udpEntry(s.lamp, 6000, 6002, `"forwarding": "drop"`))
	s.comesToBlock(toLamp(6002))
	s.passes(toLamp(6001))
	s.stops(toLamp(6000))

	const bytesPerSecond = 10 * packetBytes
	flood := s.stream(s.elsewhere, 0, s.laptop, 5000)
	s.passes(flood.whole())
	s.putACL("slow", udpEntry(s.laptop, 5000, 5000, fmt.Sprintf(`"forwarding": "accept", "rate-limit": "%d.00"`, bytesPerSecond)))
	s.Await("the limit to apply", func() bool { return flood.burst() < burstPackets })
	began, arrived := time.Now(), 0
	for range 6 {
		arrived += flood.burst()
	}
	// The bucket holds what one second brings.
	took := time.Since(began)
	if most := (took.Seconds() + 1) * bytesPerSecond / packetBytes; arrived == 0 || float64(arrived) > most {
		t.Errorf("%d packets arrived in %v, and the limit allows %.0f", arrived, took, most)
	}
	if status, answer := s.curl("DELETE", dotsData+"/dots-client=soc", ""); status != http.StatusNoContent {
		t.Fatalf("deregistering: %d %s", status, answer)
	}
	s.passes(flood.whole(), toLamp(6002))
	s.stops(toLamp(6000))
}

// enrol makes an actor a thing whose file is enforced.
func (s *dotsScene) enrol(a actor) {
	s.t.Helper()
	body := fmt.Sprintf(`{"mud_url": %q, "addresses": [%q]}`, a.url(), a.addresses[0])
	if status, answer, err := s.service.Request(http.MethodPut, "/api/v1/devices/"+a.mac, body); err != nil || status >= http.StatusMultipleChoices {
		s.t.Fatalf("%s: %d %s %v", a.name, status, answer, err)
	}
	s.awaitRecord(a, "enforced")
}

func TestDOTSLeaderEnforcesWhatAFollowerTakes(t *testing.T) {
	s := newDOTSScene(t)
	database := storetest.Postgres(t).Database
	if !strings.Contains(database, "host=/") && !strings.Contains(database, "host=%2F") {
		testenv.Lacks(t, "needs MUDROOM_POSTGRES to name a socket's folder, as host=/DIR, which a namespace can reach")
	}
	s.serve(dotsDoors+dotsSOC+kernelOnly, "--node north --database "+database)
	s.Await("north to lead", func() bool { return strings.Contains(s.service.Command("nodes"), "leader") })

	// The follower is on a host of its own, where no traffic passes and the client now runs.
	south := &dotsScene{scene: new(*s.scene)}
	south.gateway.Host = s.Host("south")
	const southPort = 5646
	site := s.Write("south.yaml", strings.Replace(dotsDoors, "4646", strconv.Itoa(southPort), 1)+dotsSOC+kernelOnly)
	south.gateway.Start(s.program+" serve --offline --node south --state $D/south --site "+site+" --database "+database, "msg=ready")
	if nodes := s.service.Command("nodes"); !strings.Contains(nodes, "follower") || strings.Count(nodes, "same") != 2 {
		t.Errorf("nodes that differ only in where they listen are shown as\n%s", nodes)
	}

	southFilters := func() bool {
		return strings.Contains(south.gateway.Run("nft list ruleset"), s.laptop.addresses[0].String())
	}
	flood := s.stream(s.elsewhere, 0, s.laptop, 5000)
	s.passes(flood.whole())
	south.mitigate(southPort, 1, s.laptop, 5000, 3600, "2.01")
	south.awaitMitigating(southPort, 1)
	s.stops(flood.any())
	s.Await("the follower's kernel to follow", southFilters)

	// North comes back as a follower, with the rules of a mitigation that has ended since.
	s.service.Stop()
	south.coap(southPort, "-m delete", "/mid=1", "2.02")
	s.Await("the new leader to end the mitigation", func() bool { return !southFilters() })
	s.stops(flood.any())
	s.service.Start()
	s.passes(flood.whole())
	s.mitigate(signalPort, 2, s.laptop, 5000, 3600, "2.01")
	s.Await("the new leader to filter", southFilters)
	s.comesToBlock(flood.any())
}
