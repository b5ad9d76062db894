package main

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/mudroom/mudroom/internal/testenv"
	"github.com/mudroom/mudroom/render"
)

func mudroom(t *testing.T, args ...string) (status int, stdout, stderr string) {
	var out, messages bytes.Buffer
	status = run(t.Context(), args, &out, &messages)
	return status, out.String(), messages.String()
}

func TestCorpusCompiles(t *testing.T) {
	var usable []string
	for _, row := range testenv.Expected(t, ".") {
		path, want := testenv.Corpus(t, row["file"]), 0
		if row["usable"] == "no" {
			want = statusFailed
		} else {
			usable = append(usable, path)
		}
		for _, format := range render.Formats() {
			status, stdout, stderr := mudroom(t, "compile", "--offline", "--format", string(format), path)
			if status != want || (stdout == "") != (want != 0) || want != 0 && !strings.Contains(stderr, path+":") {
				t.Errorf("%s as %s: exit status %d, %d bytes\n%s", row["file"], format, status, len(stdout), stderr)
			}
		}
	}

	// Many of the files share a URL, and most need something of the site.
	status, stdout, stderr := mudroom(t, append([]string{"compile", "--offline", "--format", "ios"}, usable...)...)
	if lines := strings.Count(stderr, "\n"); status != 0 || lines > 60 {
		t.Errorf("all at once: exit status %d, %d lines of warnings\n%s", status, lines, stderr)
	}
	seen := map[string]bool{}
	for _, header := range regexp.MustCompile(`(?m)^ip access-list extended .*`).FindAllString(stdout, -1) {
		if seen[header] {
			t.Errorf("twice: %s", header)
		}
		seen[header] = true
	}
	if len(seen) < len(usable) {
		t.Errorf("%d files gave %d lists", len(usable), len(seen))
	}
}

// serveDNS answers on loopback by the first label of each name, and fails for one.
func serveDNS(t *testing.T, broken string) string {
	conn, err := new(net.ListenConfig).ListenPacket(t.Context(), "udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	records := map[string]string{"steady": "3600 A 192.0.2.1", "cdn": "30 A 192.0.2.2", "sly": "3600 A 10.0.9.9"}
	go dns.ActivateAndServe(nil, conn, dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) { //nolint:errcheck // It ends when conn closes.
		reply, question := new(dns.Msg).SetReply(query), query.Question[0]
		reply.RecursionAvailable = true
		switch label, _, _ := strings.Cut(question.Name, "."); {
		case label == broken:
			reply.Rcode = dns.RcodeServerFailure
		case records[label] == "":
			reply.Rcode = dns.RcodeNameError
		case question.Qtype == dns.TypeA:
			record, _ := dns.NewRR(question.Name + " " + records[label])
			reply.Answer = append(reply.Answer, record)
		}
		_ = w.WriteMsg(reply)
	}))
	return conn.LocalAddr().String()
}

// fileWithName permits LABEL.maker.example.
func fileWithName(t *testing.T, label string) string {
	return writeTemp(t, label+".json", fmt.Appendf(nil, `{
		"ietf-mud:mud": {"mud-version": 1, "mud-url": "https://maker.example/%s.json", "last-update": "2026-01-01T00:00:00Z",
			"is-supported": true, "from-device-policy": {"access-lists": {"access-list": [{"name": "from"}]}}},
		"ietf-access-control-list:acls": {"acl": [{"name": "from", "type": "ipv4-acl-type", "aces": {"ace": [{"name": "cloud",
			"matches": {"ipv4": {"ietf-acldns:dst-dnsname": "%[1]s.maker.example"}}, "actions": {"forwarding": "accept"}}]}}]}}`, label))
}

func TestOutKeepsTheLastGoodAnswer(t *testing.T) {
	out, cache, own := t.TempDir(), t.TempDir(), filepath.Dir(fileWithName(t, "steady"))
	compileWith := func(broken, mac string) (int, string, string) {
		site := fmt.Appendf(nil, "dns-servers: 10.0.0.53\nresolvers: %s\nown-files: '%s'\n", serveDNS(t, broken), own)
		status, _, stderr := mudroom(t, "compile", "--format", "nftables", "--out", out, "--cache", cache, "--site", writeTemp(t, "site.yaml", site),
			"--inventory", writeTemp(t, "devices.csv", []byte("mac,mud_url,ip\n"+mac+",https://maker.example/steady.json,10.0.4.1\n")))
		table, _ := os.ReadFile(filepath.Join(out, "mudroom.nft"))
		return status, stderr, string(table)
	}
	if status, stderr, _ := compileWith("", "02:00:00:00:00:01"); status != 0 {
		t.Fatal(stderr)
	}
	status, stderr, table := compileWith("steady", "02:00:00:00:00:02")
	if status != statusPartial {
		t.Errorf("exit status %d", status)
	}
	wantParts(t, stderr, `cannot look up "steady.maker.example"`, "its last good policy stays", "!fast")
	wantParts(t, table, "ip daddr 192.0.2.1 accept", "02:00:00:00:00:02 : goto mud-steady", "!02:00:00:00:00:01")
}

func TestCompileLooksNamesUp(t *testing.T) {
	site := writeTemp(t, "site.yaml", []byte("dns-servers: 10.0.0.53\nresolvers: "+serveDNS(t, "broken")))
	args := []string{"compile", "--format", "ios", "--site", site}
	for _, label := range []string{"steady", "cdn", "sly", "gone", "broken"} {
		args = append(args, fileWithName(t, label))
	}
	status, stdout, stderr := mudroom(t, args...)
	if status != statusPartial {
		t.Errorf("exit status %d", status)
	}
	wantParts(t, stdout, "mud-cdn-", "permit ip any host 192.0.2.2\n", "mud-gone-", "mud-sly-", "mud-steady-", "permit ip any host 192.0.2.1\n",
		"!10.0.9.9", "!mud-broken", "!permit ip any any")
	wantParts(t, stderr, `"gone.maker.example" has no address`, `"cdn.maker.example" may change too fast`, "time to live is 30 s",
		"leads to 10.0.9.9", `broken.json: error: cannot look up "broken.maker.example"`, "!steady")
}

func TestCompilePrintsTheFallbackThatRADIUSNames(t *testing.T) {
	path := filepath.Join(t.TempDir(), "site.yaml")
	for name, text := range map[string]string{
		path: "inventory: things.csv\nswitches: {lib-1: {format: ios}}\nradius: {clients: [{network: 10.0.0.1, secret-file: secret, dialect: filter-id}]}\n",
		filepath.Join(filepath.Dir(path), "things.csv"): "mac,mud_url\n02:00:00:00:00:01,\n",
	} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for _, flag := range []string{"--format=ios", "--switch=lib-1"} {
		status, stdout, stderr := mudroom(t, "compile", "--site", path, "--offline", flag)
		if status != 0 || strings.Count(stdout, "\nip access-list extended mud-fallback-20d97a9c128d-from\n") != 1 {
			t.Errorf("%s: status %d\n%s%s", flag, status, stdout, stderr)
		}
	}
}
