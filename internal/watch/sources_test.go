package watch

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/mudroom/mudroom/mudurl"
)

var places = [][3]string{
	{"\x00\x04\x00\x14\x01\x07", "\x00\x06\x02\x00\x00\x00\x00\x99", "02:00:00:00:00:99 1/7 20"},
	{"\x00\x04\x00\x14\x01\x07", "\x01\x05lib-1", "lib-1 1/7 20"},
	{"\x01\x07Gi1/0/7", "\x02\x00\x00\x00\x00\x99", "02:00:00:00:00:99 Gi1/0/7 0"},
	{"GigabitEthernet1/0/7\x00", "", "192.0.2.9 GigabitEthernet1/0/7 0"},
	{"sw1:ge-0/0/7.0:20", "ge-0/0/7", "sw1 ge-0/0/7 20"},
	{"ge-0/0/7.0:things", "lib-1", "lib-1 ge-0/0/7 0"},
	{"Ethernet7:Vlan20", "lib-1", "lib-1 Ethernet7 20"},
	{"Vlan20:Ethernet7", "lib-1", "lib-1 Ethernet7 20"},
	{"Vlan20", "lib-1", "  0"},
	{"Gi1/0/7\nshutdown", "lib-1", "  0"},
	{"Gi1/0/1-48", "lib-1", "  0"},
	{"", "lib-1", "  0"},
}

func TestPlace(t *testing.T) {
	for _, c := range places {
		switchName, port, vlan := place(c[0], c[1], netip.MustParseAddr("192.0.2.9"))
		if got := fmt.Sprintf("%s %s %d", switchName, port, vlan); got != c[2] {
			t.Errorf("%q, %q: got %q, want %q", c[0], c[1], got, c[2])
		}
	}
}

func FuzzPlace(f *testing.F) {
	for _, c := range places {
		f.Add(c[0], c[1])
	}
	f.Fuzz(func(t *testing.T, circuit, remote string) {
		switchName, port, vlan := place(circuit, remote, netip.MustParseAddr("192.0.2.9"))
		if (switchName == "") != (port == "") || vlan > maxVLAN || strings.ContainsFunc(switchName+port, func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Errorf("got %q, %q, %d", switchName, port, vlan)
		}
	})
}

func TestRelayedCopies(t *testing.T) {
	var n news
	w, limits := newWatcher(n.configure(siteOf(t, `watch: {relays: [192.0.2.8/31, "2001:db8::9"]}`))), newLimiter[netip.Addr](time.Now())
	send := func(from string, message []byte) { w.relayed(netip.MustParseAddr(from), message, limits) }
	relay := dhcpv4.WithGatewayIP(net.ParseIP("192.0.2.9"))
	send("192.0.2.9", message4(dhcpv4.MessageTypeDiscover, lampMAC, relay, option(161, lampURL), option(82, "\x01\x06\x00\x04\x00\x14\x01\x07")))
	send("192.0.2.9", message4(dhcpv4.MessageTypeRelease, lampMAC, relay, dhcpv4.WithClientIP(net.ParseIP("192.0.2.100"))))
	send("2001:db8::9", slices.Concat([]byte{12, 0}, net.ParseIP("2001:db8::9"), net.ParseIP("fe80::ff:fe00:a"), []byte{0, 9, 0, 12}, message6(1, "lamp", "")))
	send("192.0.2.66", message4(dhcpv4.MessageTypeDiscover, lampMAC, relay, option(161, evilURL)))
	send("192.0.2.9", message4(dhcpv4.MessageTypeDiscover, lampMAC, option(161, evilURL)))
	send("192.0.2.9", message4(dhcpv4.MessageTypeAck, lampMAC, relay, dhcpv4.WithYourIP(net.ParseIP("192.0.2.100"))))
	want := []string{"relay lamp " + lampURL + " on 192.0.2.9 1/7 vlan 20", "relay lamp", "relay lamp guess"}
	if stats := w.Stats(); !slices.Equal(n.lines, want) || stats.Forged != 2 || stats.Malformed != 1 {
		t.Errorf("got %q, %+v", n.lines, stats)
	}
}

const lampDUID = "00:01:00:01:11:22:33:44:" + lampMAC

var calls = []struct{ args, env, want, cause string }{
	{"add " + lampMAC + " 192.0.2.100 desk", "MUD_URL=" + lampURL + " tail|VENDOR_CLASS=udhcp", "hook lamp " + lampURL + ` trusted +192.0.2.100 named desk ["udhcp"]`, ""},
	{"old " + lampMAC + " 192.0.2.100", "DATA_MISSING=1", "hook lamp trusted +192.0.2.100", ""},
	{"del " + lampMAC + " 192.0.2.100", "MUD_URL=" + lampURL, "hook lamp trusted -192.0.2.100", ""},
	{"add " + lampMAC + " 192.0.2.100", "MUD_URL=" + lampURL + "?v", "hook lamp " + lampURL + "?v cut? trusted +192.0.2.100", ""},
	{"add " + lampMAC + " 192.0.2.100", "MUD_URL=http://a/", "hook lamp trusted +192.0.2.100", "not its URL"},
	{"add " + lampDUID + " 2001:db8::100", "MAC=" + rogueMAC, "hook rogue trusted +2001:db8::100", ""},
	{"add " + lampDUID + " 2001:db8::100", "", "hook lamp guess +2001:db8::100", ""},
	{"del " + lampDUID + " 2001:db8::100", "", "hook 00:00:00:00:00:00 trusted -2001:db8::100", ""},
	{"add 00:02:00:00:00:09:01 2001:db8::100", "", "", ""},
	{"add 06-" + lampMAC + " 192.0.2.100", "", "", ""},
	{"arp-add " + lampMAC + " 192.0.2.100", "", "", ""},
	{"add " + everyone + " 192.0.2.100", "", "", "not a thing's MAC"},
	{"add lamp 2001:db8::100", "", "", "not a DUID"},
	{"add " + lampMAC + " 224.0.0.1", "", "", "not an address"},
}

func callOf(args, env string) DnsmasqCall {
	return NewDnsmasqCall(strings.Fields(args), strings.Split("DNSMASQ_"+strings.ReplaceAll(env, "|", "|DNSMASQ_"), "|"))
}

func start(tb testing.TB, config Config) *Watcher {
	tb.Helper()
	w, err := Start(config)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { w.Close() })
	return w
}

func TestHook(t *testing.T) {
	var n news
	config := n.configure(siteOf(t, ""))
	config.StateDir = t.TempDir()
	start(t, config)
	for _, c := range calls {
		before := len(n.with(""))
		err := callOf(c.args, c.env).Send(t.Context(), config.StateDir)
		if got := strings.Join(n.with("")[before:], "\n"); got != c.want || (err == nil) != (c.cause == "") || !strings.Contains(fmt.Sprint(err), c.cause) {
			t.Errorf("%s: got %q, %v", c.args, got, err)
		}
	}
	if _, err := Start(config); !strings.Contains(fmt.Sprint(err), "another process listens") {
		t.Errorf("a second service: %v", err)
	}
}

func TestHookFailures(t *testing.T) {
	dir, call := t.TempDir(), callOf(calls[0].args, "")
	// A service that hangs, and is then killed.
	stuck := must(net.ListenUnix("unix", &net.UnixAddr{Name: filepath.Join(dir, hookSocket)}))
	stuck.SetUnlinkOnClose(false)
	if err := call.Send(t.Context(), dir); !strings.Contains(fmt.Sprint(err), "did not answer within") {
		t.Errorf("a stuck service: %v", err)
	}
	stuck.Close()
	if err := call.Send(t.Context(), dir); !strings.Contains(fmt.Sprint(err), "start mudroom serve") {
		t.Errorf("no service: %v", err)
	}
	w := start(t, Config{Site: siteOf(t, ""), StateDir: dir, Observe: func(Observation) error { return errors.New("too many things") }})
	if err := call.Send(t.Context(), dir); !strings.Contains(fmt.Sprint(err), "too many things") || w.Stats().Refused != 1 {
		t.Errorf("a refusal: %v", err)
	}
	if w.Close(); len(must(os.ReadDir(dir))) > 0 {
		t.Error("the socket is left")
	}
}

func TestACutURLReplacesNoWholeOne(t *testing.T) {
	long := lampURL + strings.Repeat("x", 250-len(lampURL)) + ".json"
	for _, c := range []struct {
		said, known string
		want        bool
	}{
		{lampURL + "?v", lampURL + "?v=2", false},
		{long, long + "/more.json", false},
		{lampURL, lampURL, false},
		{lampURL + "?v", evilURL, true},
		{lampURL, lampURL + "?v=2", true},
	} {
		if o := must(callOf(calls[0].args, "MUD_URL="+c.said).observation(time.Time{})); o.Replaces(must(mudurl.Parse(c.known))) != c.want {
			t.Errorf("%s over %s: got %v", c.said, c.known, !c.want)
		}
	}
}

func FuzzHook(f *testing.F) {
	f.Add(`{"action":"add","client":"` + lampDUID + `","address":"2001:db8::100","env":{"MUD_URL":"` + lampURL + `"}}`)
	f.Add(`{"action":"del","client":"` + lampMAC + `","address":"192.0.2.100"}`)
	f.Fuzz(func(t *testing.T, call string) {
		w := newWatcher(Config{Observe: func(o Observation) error {
			if o.MACIsGuess && o.Trusted || !o.MAC.IsUnicast() && len(o.Ended) == 0 || len(o.Gained)+len(o.Ended) != 1 {
				t.Errorf("got %+v", o)
			}
			return nil
		}})
		if err := w.hook(strings.NewReader(call)); (err != nil) != (w.Stats().Malformed == 1) {
			t.Errorf("got %v, and %+v", err, w.Stats())
		}
	})
}

func tapFrame(kind uint64, zone string, response []byte) []byte {
	field := func(b []byte, number protowire.Number, value []byte) []byte {
		return protowire.AppendBytes(protowire.AppendTag(b, number, protowire.BytesType), value)
	}
	message := protowire.AppendVarint(protowire.AppendTag(nil, messageType, protowire.VarintType), kind)
	frame := field(nil, tapMessage, field(field(message, messageQueryZone, []byte(zone)), messageResponse, response))
	return append(words(uint32(len(frame))), frame...)
}

func control(kind uint32, fields []byte) []byte {
	var out bytes.Buffer
	must(0, writeControl(&out, kind, fields))
	return out.Bytes()
}

func tapStream() []byte {
	aliased := dnsMessage("evil.example.", "evil.example. 9 CNAME notevil.example.", "notevil.example. 9 A 203.0.113.66")
	direct := dnsMessage("a.evil.example.", "a.evil.example. 9 A 203.0.113.7")
	return slices.Concat(control(controlReady, dnstapField()), control(controlStart, dnstapField()),
		tapFrame(clientResponse, "", aliased),
		tapFrame(resolverResponse, "\x04evil\x07example\x00", aliased),
		tapFrame(resolverResponse, "\x04EVIL\x07example\x00", direct),
		tapFrame(resolverResponse, "", direct),
		tapFrame(2, "", direct), // an authoritative server's
		tapFrame(clientResponse, "", []byte("short")), words(1), []byte{0xff},
		control(controlStop, nil))
}

func feed(w *Watcher, stream []byte) (replies []byte, err error) {
	var out bytes.Buffer
	err = readFrameStream(struct {
		io.Reader
		io.Writer
	}{bytes.NewReader(stream), &out}, w.dnstap)
	return out.Bytes(), err
}

func TestDnstap(t *testing.T) {
	var n news
	w := newWatcher(n.configure(nil))
	replies, err := feed(w, tapStream())
	want := []string{"dns [evil.example notevil.example] [203.0.113.66] 9s", "dns [a.evil.example] [203.0.113.7] 9s"}
	if err != nil || !slices.Equal(n.lines, want) || w.Stats().Malformed != 2 || !bytes.Equal(replies, append(control(controlAccept, dnstapField()), control(controlFinish, nil)...)) {
		t.Errorf("got %q, %q, %+v, %v", n.lines, replies, w.Stats(), err)
	}
	for cause, stream := range map[string][]byte{
		"over the limit": []byte("GET / HTTP/1.1"),
		"not dnstap":     control(controlReady, append(words(fieldContentType, 4), "json"...)),
		"does not begin": tapFrame(clientResponse, "", nil),
		"out of place":   control(controlFinish, nil),
	} {
		if _, err := feed(w, stream); !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func FuzzDnstap(f *testing.F) {
	f.Add(tapStream())
	f.Fuzz(func(t *testing.T, stream []byte) {
		_, _ = feed(newWatcher(Config{Answer: func(a Answer) {
			if len(a.Names) == 0 || slices.Contains(a.Names, "") || len(a.Addresses) == 0 || a.TTL < 0 {
				t.Errorf("got %+v", a)
			}
		}}), stream)
	})
}

func TestReload(t *testing.T) {
	var n news
	dir := t.TempDir()
	tapAt := func(name string) string { return "watch: {dnstap: '" + filepath.Join(dir, name) + "'}" }
	w := start(t, n.configure(siteOf(t, tapAt("a"))))
	conn := must(net.Dial("unix", filepath.Join(dir, "a")))
	defer conn.Close()
	if err := w.Reload(siteOf(t, tapAt("no/such/folder"))); err == nil {
		t.Error("a socket that cannot be made gives no error")
	}
	must(0, w.Reload(siteOf(t, tapAt("a"))))
	must(conn.Write(tapStream()))
	await(t, &n, "a.evil.example")
	must(0, w.Reload(siteOf(t, tapAt("b"))))
	if left := must(os.ReadDir(dir)); len(left) != 1 || left[0].Name() != "b" {
		t.Errorf("the sockets are %v", left)
	}
}
