package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/dots/client"
	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/openhybrid/openhybridtest"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/transport/transporttest"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// dotsRun runs mudroom dots, wants an exit status and a pattern in what it prints, and returns its results.
func dotsRun(t *testing.T, status int, pattern, line string, more ...string) string {
	t.Helper()
	var stdout, stderr strings.Builder
	got := run(t.Context(), slices.Concat([]string{"dots"}, strings.Fields(line), more), &stdout, &stderr)
	if all := stdout.String() + stderr.String(); got != status || !regexp.MustCompile(pattern).MatchString(all) {
		t.Errorf("dots %s: exit status %d, want %d and %q in:\n%s", line, got, status, pattern, all)
	}
	return stdout.String()
}

func dotsFile(t *testing.T, format string, args ...any) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, fmt.Appendf(nil, format, args...), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestDOTSAsksUpstream(t *testing.T) {
	t.Parallel()
	rig := dotstest.New(t, dotstest.Settings()).Listen(signal.Config{})
	soc := rig.PKI.Files(dotstest.Customer)
	site := "--site=" + dotsFile(t, "hosts: %q\ndots: {upstream: {address: 'dots.provider.example:%d', server-name: 127.0.0.1, ca: %q, cert: %q, key: %q}}",
		dotsFile(t, "127.0.0.1 dots.provider.example"), rig.Addr.Port(), soc.CAs[0], soc.Cert, soc.Key)

	dotsRun(t, 0, "has no request from this client", "status", site)
	dotsRun(t, 0, `"mitigations": \[\]`, "status --json", site)
	var answer struct {
		Transport  string
		Mitigation struct{ MID uint32 }
	}
	printed := dotsRun(t, 0, `"lifetime": -1`, "request 198.51.100.7 --protocol UDP,17 --port 53-60,53 --port 80 --lifetime indefinite --transport TLS --json", site)
	if err := json.Unmarshal([]byte(printed), &answer); err != nil || answer.Transport != "tls" {
		t.Fatalf("%s: %v", printed, err)
	}
	mid := fmt.Sprint(answer.Mitigation.MID)
	dotsRun(t, 0, `has taken the request.\nmid +\d+\nfor +2001:db8::/64\nlifetime +(30m0s|29m)`, "request 2001:db8::/64 --lifetime 30m", site)
	dotsRun(t, 0, `^MID.*\n`+mid+` +\S+ +indefinite +198.51.100.7/32 udp port 53-60,80 .*\n\d+ .*2001:db8::/64 .*\n$`, "status", site)
	dotsRun(t, 1, `4.00 bad request: ".*203.0.113.0/24`, "request 203.0.113.0/24", site)
	dotsRun(t, 1, "mid 7: the server has no such", "status 7", site)
	dotsRun(t, 1, "mid 7: the server has no such", "status 7 --watch", site)
	dotsRun(t, 1, "^mudroom: mid 7: the server has no such", "withdraw 7", site)
	dotsRun(t, 3, "Withdrew mid "+mid, "withdraw 7 "+mid, site)
	dotsRun(t, 0, "winding-down", "status "+mid, site)
	dotsRun(t, 0, `"withdrawn": \[\s+\d+,\s+\d+\s+\]`, "withdraw --all --json", site)

	dotsRun(t, 0, `for +198.51.100.16/28,198.51.100.64/32\nlifetime.*\n$`, "request 198.51.100.16/28,198.51.100.64 --mid 100", site)
	dotsRun(t, 0, `lifetime.*\n$`, "request 198.51.100.16/28 198.51.100.64 --mid 100", site)
	dotsRun(t, 0, `\nreplaces +mid 100, for 198.51.100.16/28,198.51.100.64/32\n$`, "request 198.51.100.17 --mid 101", site)
	dotsRun(t, 0, `"replaces": \[\s+101\s+\]`, "request 198.51.100.0/24 --json", site)
	dotsRun(t, 1, "mid 101: the server has no such", "status 101", site)

	dotsRun(t, 0, `"transport": "dtls"`, "status --json --psk-identity "+dotstest.PSKIdentity, "--psk-file", dotsFile(t, "%s\r\n", dotstest.PSK), site)
	dotsRun(t, 1, "certificate.*other.example", "status --server-name other.example", site)
	stranger := transporttest.NewPKI(t).Files(dotstest.Customer)
	dotsRun(t, 1, "refused the handshake", "status --transport dtls", "--cert", stranger.Cert, "--key", stranger.Key, site)
	dotsRun(t, 1, "is not the key of", "status", "--key", stranger.Key, site)
	void := transporttest.Lossy(t, rig.Addr, 100, 0).String()
	dotsRun(t, 1, "cannot reach .*no answer in time", "status --transport dtls --timeout 50ms --upstream "+void, site)
}

func TestDOTSWrongCalls(t *testing.T) {
	for line, pattern := range map[string]string{
		"request":                                   "name what is under attack",
		"request 192.0.2.7/24":                      "host bits",
		"request 192.0.2.700":                       "not an IP address",
		"request 192.0.2.7:53":                      "give that with --port",
		"request https://me:pw@a.example":           "no user",
		"request a.example --port 9-1":              "rising range",
		"request a.example --port 65536":            "up to 65535",
		"request a.example --port=":                 "--port is empty",
		"request a.example --protocol http":         "or a number up to 255",
		"request a.example --lifetime 0":            "from 1s up",
		"request a.example --lifetime 1.5s":         "whole seconds",
		"request a.example --mid=":                  "not a mid",
		"request a.example":                         "no server is named",
		"status 4294967296":                         "not a mid",
		"status --site=":                            "--site is empty",
		"status --timeout 0":                        "above zero",
		"status --upstream coaps://a":               "not a host",
		"status --upstream ::1 --transport x":       "auto, dtls or tls",
		"status --upstream ::1":                     "give --cert and --key",
		"status --upstream ::1 --cert c --key k":    "with --ca",
		"status --upstream ::1 --psk-file f":        "go together",
		"status --upstream ::1 --psk-file f --ca c": "proves both ends",
		"withdraw":                               "either mids",
		"withdraw 1 --all":                       "either mids",
		"alert https://a.example":                "takes no URI",
		"alert a.example --note x":               "NAME:VALUE",
		"alert a.example":                        "no URL is named",
		"alert a.example --url http://a.example": "use https://",
		"alert a.example --url https://[::1]":    "--api-key-file or",
		"ip-list 192.0.2.1":                      "block or allow",
		"ip-list block":                          "block or allow",
		"ip-list block a.example":                "not an IP address",
		"ip-list block --file=":                  "--file is empty",
		"ip-list block ::1 --column ip":          "needs a --file",
		"alert a.example,b.example":              "for one target",
		"alert a.example --port 1 --port 2":      "holds one --port",
		"alert a.example --protocol udp,tcp":     "holds one --port",
		"alert a.example --port 0":               "from 1 to 65535",
		"request ,":                              "not a DNS name",
		"request ::1 --protocol gre --port 1":    "gre has no ports",
		"requests":                               "unknown command",
	} {
		dotsRun(t, statusWrongCall, regexp.QuoteMeta(pattern), line)
	}
}

func TestDOTSWatchPrintsOnlyNews(t *testing.T) {
	c, err := client.New(client.Config{Server: transport.DialConfig{Address: "::1"}, CUID: "c"})
	if err != nil {
		t.Fatal(err)
	}
	one := func(status wire.Status, left int64) []wire.Scope {
		return []wire.Scope{{MID: new(uint32(0)), Status: status, Lifetime: &left, Target: wire.Target{FQDNs: []string{"a\x1b"}}}}
	}
	const with = `{"cuid":"c","mitigations":[{"mid":0,"status":"%s","lifetime":%d,"targets":["a\u001b"]}],"server":"[::1]:4646","transport":"tls"}` + "\n"
	const without = `{"cuid":"c","mitigations":[],"server":"[::1]:4646","transport":"tls"}` + "\n"
	for asJSON, want := range map[bool]string{
		false: `[::1]:4646 has no request from this client.
1970-01-01T00:00:00Z  0  setting-up  1m0s  a\x1b
1970-01-01T00:00:00Z  0  mitigating  50s  a\x1b
1970-01-01T00:00:00Z  0  mitigating  1m0s  a\x1b
1970-01-01T00:00:00Z  0  ended  a\x1b
`,
		true: without + fmt.Sprintf(with+with+with, "setting-up", 60, "mitigating", 50, "mitigating", 60) + without,
	} {
		var out strings.Builder
		show := upstream{Client: c, stdout: &out, json: asJSON}.changePrinter(func() time.Time { return time.Unix(0, 0) })
		for _, scopes := range [][]wire.Scope{nil, nil, one(1, 60), one(1, 55), one(2, 50), one(2, 60), nil, nil} {
			if err := show(scopes); err != nil {
				t.Fatal(err)
			}
		}
		if out.String() != want {
			t.Errorf("got\n%swant\n%s", &out, want)
		}
	}

	var out strings.Builder
	show := upstream{Client: c, stdout: &out}.changePrinter(time.Now)
	err = errors.Join(show(one(2, 60)), show([]wire.Scope{{MID: new(uint32(0)), Status: wire.Terminated}}))
	if err != nil || !strings.HasSuffix(out.String(), "ended  a\\x1b\n") {
		t.Errorf("an end with no targets: %s%v", &out, err)
	}
}

func TestDOTSAsksOverOpenHybrid(t *testing.T) {
	t.Parallel()
	provider := openhybridtest.New(t, "Authorization", "Bearer hunter2")
	secret := dotsFile(t, "hunter2\n")
	site := "--site=" + dotsFile(t, "cache: %q\ndots: {openhybrid: {alert-url: %q, ip-list-url: %q, source-id: campus, token-file: %q, tls-ca: %q, requests-per-minute: 4}}",
		t.TempDir(), provider.URL+"/alerts", provider.URL+"/iplists", secret, provider.CA)

	dotsRun(t, 0, "^The provider has taken incident i1 as alert a-1.\n$",
		"alert 203.0.113.7 --incident i1 --start 2027-01-02T04:00:00+01:00 --protocol udp --port 53 --source 192.0.2.1,192.0.2.2 --note rate:9G --type flood", site)
	dotsRun(t, 1, `file:2: "192.0.2.300" is not`, "ip-list block", "--file", dotsFile(t, "192.0.2.1\n192.0.2.300\n"), site)
	dotsRun(t, 1, "holds no address", "ip-list block", "--file", dotsFile(t, "# none\n"), site)
	dotsRun(t, 0, "3 entries to block as list 2", "ip-list block 198.51.100.0/24", "--file", dotsFile(t, "\uFEFF192.0.2.1, 192.0.2.1 # twice\r\n"),
		"--file", dotsFile(t, "ip;why\n2001:db8::/32;scan"), site)
	dotsRun(t, 1, `has the column "from"`, "ip-list block --column from", "--file", dotsFile(t, "ip\n192.0.2.1"), site)
	if got, want := provider.Accepted(), []string{
		`{"source_id":"campus","incident_id":"i1","start_time":"2027-01-02 03:00:00","destination":"203.0.113.7","alert_type":"flood",` +
			`"source_ips":"192.0.2.1,192.0.2.2","destination_port":53,"destination_protocol":17,"misc_info":"rate:9G"}`,
		`{"type":"Blacklist","ips":"192.0.2.1,198.51.100.0/24,2001:db8::/32","source_id":"campus"}`,
	}; !slices.Equal(got, want) {
		t.Errorf("the provider has %q", got)
	}
	dotsRun(t, 1, "401 Unauthorized.*X-API-Key", "alert www.campus.example", "--api-key-file", secret, site)
	dotsRun(t, 0, `"alert_id": "a-3",\s+"incident_id": "\d{8}T`, "alert www.campus.example --json", site)
	dotsRun(t, 1, "nothing was sent: the rate of 4 a minute", "alert www.campus.example --timeout 1s", site)
}

func TestDOTSSaysWhatBecameOfAnAlertAndShowsNoSecret(t *testing.T) {
	t.Parallel()
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/drop":
			panic(http.ErrAbortHandler)
		case "/echo":
			w.WriteHeader(http.StatusBadRequest)
			fmt.Fprintf(w, `{"errors":[{"message":"\u001b[2J%s"}]}`, r.Header.Get("Authorization"))
		default:
			fmt.Fprint(w, `{"alert_id":"\u001b[2J\n"}`)
		}
	}))
	defer provider.Close()
	alert := func(status int, pattern, url string) {
		t.Helper()
		dotsRun(t, status, pattern, "alert 203.0.113.7 --source-id campus", "--url", url, "--cache", t.TempDir(), "--oauth-token-file", dotsFile(t, "Bearer hunter2"))
	}
	alert(1, `^mudroom: [\d.:]+ gave no answer: [^?]* repeat it with --incident \d{8}T\S+\n$`, provider.URL+"/drop?key=hunter2")
	alert(1, `400 Bad Request: "\\x1b\[2JBearer \.\.\."\n$`, provider.URL+"/echo")
	alert(0, `^The provider [ -~]+\n$`, provider.URL)
	alert(1, `^mudroom: cannot reach .* give its CA with --tls-ca\n$`, openhybridtest.New(t, "", "").URL)
}
