package data_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/transport/transporttest"
	"github.com/mudroom/mudroom/internal/testenv"
)

// curl returns the status, which is 000 if there is no answer, and the body.
func (r *rig) curl(files transport.Files, method, path string, arguments ...string) (status, body string) {
	r.tb.Helper()
	command := exec.CommandContext(r.tb.Context(), testenv.Program(r.tb, "curl"), append(arguments,
		"--silent", "--noproxy", "*", "--max-time", "60", "--write-out", "%{http_code}", "--cacert", files.CAs[0], "--cert", files.Cert, "--key", files.Key,
		"-H", "Content-Type: application/yang-data+json", "-X", method, r.url+path)...)
	out, err := command.Output()
	if len(out) < 3 {
		r.tb.Fatalf("curl printed %q: %v", out, err)
	}
	return string(out[len(out)-3:]), string(out[:len(out)-3])
}

// yanglint judges an answer for dots-data by the published modules.
func yanglint(t *testing.T, answer string) (string, error) {
	t.Helper()
	folder, file := testenv.Corpus(t, "dots", "yang"), filepath.Join(t.TempDir(), "answer.json")
	must(t, os.WriteFile(file, []byte(answer), 0o600))
	arguments := []string{"-p", folder, "-t", "get"}
	for _, module := range []string{"ietf-access-control-list@2019-03-04", "ietf-dots-data-channel@2020-05-28", "ietf-dots-mapping@2022-06-20"} {
		arguments = append(arguments, filepath.Join(folder, module+".yang"))
	}
	out, err := exec.CommandContext(t.Context(), testenv.Program(t, "yanglint"), append(arguments, file)...).CombinedOutput()
	return string(out), err
}

func TestCorpusWithCurlAndYanglint(t *testing.T) {
	r := start(t)
	soc, rows := r.pki.Files("soc"), 0
	valid := func(query string) string {
		t.Helper()
		status, answer := r.curl(soc, "GET", top+query)
		if out, err := yanglint(t, answer); err != nil || status != "200" {
			t.Errorf("yanglint refuses the answer %s %s: %v\n%s", status, answer, err, out)
		}
		return answer
	}
	for _, row := range testenv.Expected(t, "dots") {
		if row["channel"] != "data" {
			continue
		}
		rows++
		method, path, _ := strings.Cut(row["method and path"], " ")
		status, body := r.curl(soc, method, path, "--data-binary", "@"+testenv.Corpus(t, "dots", row["file"]))
		if !slices.Contains(strings.Split(row["expected status"], "|"), status) {
			t.Errorf("%s with %s: %s %s, want %s", row["method and path"], row["file"], status, body, row["expected status"])
		}
	}
	if rows == 0 {
		t.Fatal("the table has no rows for the data channel")
	}

	// The corpus lacks some of the matches, and counters.
	c := r.registered("soc")
	c.want("POST "+client+" "+acls(acl("a", immediate,
		ace("1", `"ipv4":{"destination-ipv4-network":"1.1.2.0/25","length":99,"fragment":{"type":"lf df","operator":"any not"}},"icmp":{"type":3,"code":1}`, drop),
		ace("2", `"ipv6":{"destination-ipv6-network":"2001:db8:9::/48"},"udp":{"length":8,"source-port-range-or-operator":{"lower-port":1,"upper-port":2}}`, drop),
		ace("3", `"ipv6":{"destination-ipv6-network":"2001:db8:9::/48"},"tcp":{}`, drop),
	)), 201)
	testenv.Await(t, "counters", func() bool { return strings.Contains(c.call("GET").body, "matched-packets") })
	valid("?content=config")
	valid("?content=nonconfig")
	answer := valid("")
	for _, part := range []string{"2001:db8:6401::2/128", "sample-ipv4-acl", "rate-limit-syn", `"vendor-id":345`, "matched-octets", "capabilities"} {
		if !strings.Contains(answer, part) {
			t.Errorf("want %s in %s", part, answer)
		}
	}
	if _, err := yanglint(t, strings.ReplaceAll(answer, "ietf-access-control-list:", "")); err == nil {
		t.Error("yanglint takes identities without their module, so it checks nothing")
	}
}

func TestCurlFindsTheRootAndStrangersDoNot(t *testing.T) {
	r := start(t)
	soc := r.pki.Files("soc")
	forged := transporttest.NewPKI(t).Files("soc")
	forged.CAs = soc.CAs
	for _, test := range []struct {
		files              transport.Files
		path, status, part string
	}{
		{soc, "/.well-known/host-meta", "200", "href='/restconf'"},
		{soc, "/restconf", "200", "yang-library-version"},
		{soc, "/restconf/data/ietf-yang-library:modules-state/module=ietf-dots-mapping,2022-06-20", "200", `"implement","feature":["dots-telemetry"]`},
		{soc, "/restconf/data/mudroom:devices", "400", "unknown-element"},
		{soc, "/api/v1/devices", "404", "dots-data"},
		{r.pki.Files("stranger"), top, "403", "access-denied"},
		{forged, top, "000", ""},
	} {
		if status, body := r.curl(test.files, "GET", test.path); status != test.status || !strings.Contains(body, test.part) {
			t.Errorf("GET %s: %s %s, want %s with %s", test.path, status, body, test.status, test.part)
		}
	}
}
