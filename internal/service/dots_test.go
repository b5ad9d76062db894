package service_test

import (
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/site"
)

const socKey = "0123456789abcdef"

// dotsKeys has a customer for each prefix, called c0, c1 and so on.
func dotsKeys(more string, prefixes ...string) string {
	var customers []string
	for i, prefix := range prefixes {
		customers = append(customers, fmt.Sprintf("{psk-identity: c%d, psk-file: c%[1]d.psk, prefixes: %s}", i, prefix))
	}
	return fmt.Sprintf("dots: {signal: '127.0.0.1:0', customers: [%s], %s}\n", strings.Join(customers, ", "), more)
}

func newDOTSRig(t *testing.T) *rig {
	r := newRig(t, "")
	r.write("c0.psk", socKey+"\r\n")
	r.writeSite(dotsKeys("", "10.20.0.0/16"))
	r.refuses("turns the server on or off")
	r.restart(0)
	return r
}

func (r *rig) refuses(cause string) {
	r.tb.Helper()
	if err := r.Reload(r.tb.Context(), "noc"); err == nil || !strings.Contains(err.Error(), cause) {
		r.tb.Errorf("the reload gave %v, want %q", err, cause)
	}
}

func (r *rig) mitigate(mid uint32, prefix string, lifetime int64) dots.Client {
	r.tb.Helper()
	registry := r.DOTS().Registry()
	client := dots.Client{Party: must(registry.ByPSKIdentity("c0")), CUID: "abc"}
	_, _, err := registry.Mitigate(r.tb.Context(), client, mid, dots.Request{Target: dots.Target{Prefixes: []netip.Prefix{netip.MustParsePrefix(prefix)}}, Lifetime: lifetime})
	r.check(err)
	return client
}

func (r *rig) dialDOTS(identity string) {
	r.tb.Helper()
	signal, _ := r.DOTS().Addresses()
	conn := must(transport.Dial(r.tb.Context(), transport.DialConfig{Address: signal[0].String(), PSKIdentity: identity, PSK: []byte(socKey)}))
	r.tb.Cleanup(func() { conn.Close() })
}

func TestDOTSFollowsAReloadWhollyOrNotAtAll(t *testing.T) {
	r := newDOTSRig(t)
	r.dialDOTS("c0")
	client := r.mitigate(1, "10.20.4.0/24", 3600)
	r.mitigate(2, "10.20.5.0/24", 3600)
	registry := r.DOTS().Registry()
	stands := func(mid uint32) bool {
		m, err := registry.Mitigation(client, mid)
		return err == nil && m.Status != dots.StatusWithdrawn
	}

	narrower := dotsKeys("", "10.20.4.0/24", "10.20.9.0/24")
	for keys, cause := range map[string]string{
		narrower + "mode: monitor":                                  "c1.psk",
		strings.Replace(narrower, "127.0.0.1:0", "127.0.0.2:0", 1):  "the key signal under dots",
		dotsKeys("blockers: {k: {type: nftables}}", "10.20.4.0/24"): "the key blockers under dots",
		dotsKeys("", "10.20.4.0/24") + "radius: {listen: '127.0.0.1:0', clients: {network: 127.0.0.1, secret-file: c0.psk}}": "the key radius",
		"": "turns the server on or off",
	} {
		r.writeSite(keys)
		r.refuses(cause)
		same(t, listed(r.Site().Mode == site.Monitor, registry.Settings().Customers[0].Prefixes, stands(2)), "[false [10.20.0.0/16] true]")
	}

	r.write("c1.psk", socKey)
	r.writeSite(narrower)
	r.reload()
	r.dialDOTS("c1")
	r.await("what is out of scope to be withdrawn", func() bool { return !stands(2) })
	same(t, stands(1), "true")
}

func TestDOTSKeepsRemainingLifetimesOverARestart(t *testing.T) {
	r := newDOTSRig(t)
	client := r.mitigate(1, "10.20.4.0/24", 3600)
	r.mitigate(2, "10.20.5.0/24", 60)
	r.restart(10 * time.Minute)
	left := must(r.DOTS().Registry().Mitigations(client))
	same(t, listed(len(left), left[0].MID, left[0].Lifetime, left[0].Status == dots.StatusMitigating), "[1 1 3000 false]")
}

func TestKeysForTheDOTSClientStartNoServer(t *testing.T) {
	r := newRig(t, "dots: {upstream: {address: 127.0.0.1, psk-identity: campus, psk-file: absent.psk}}")
	same(t, r.DOTS() == nil, "true")
	r.writeSite("")
	r.reload()
}

func TestADOTSPortInUseStopsTheStart(t *testing.T) {
	r := newDOTSRig(t)
	r.check(r.Close())
	taken := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer taken.Close()
	r.writeSite(strings.Replace(dotsKeys("", "10.20.0.0/16"), "127.0.0.1:0", taken.LocalAddr().String(), 1))
	_, err := service.Open(t.Context(), service.Config{
		LoadSite: func() (*site.Site, error) { return site.Load(filepath.Join(r.dir, "site.yaml")) }, StateDir: filepath.Join(r.dir, "state"), Offline: true,
	})
	if err == nil || !strings.Contains(err.Error(), "dots: signal: ") {
		t.Errorf("got %v", err)
	}
	// Nothing was left open, so the store can be had again.
	r.writeSite(dotsKeys("", "10.20.0.0/16"))
	r.open()
}
