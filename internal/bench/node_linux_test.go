package bench

import (
	"bufio"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/testenv"
)

var builtProgram = flag.String("program", "", "the mudroom that BenchmarkScale, BenchmarkChurn and BenchmarkDOTS run, instead of building one")

func programToMeasure(tb testing.TB) string {
	if *builtProgram != "" {
		return *builtProgram
	}
	return testenv.Mudroom(tb)
}

// process is a running program, by its number.
type process int

func (p process) proc(tb testing.TB, name string) string {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", p, name))
	check(tb, err)
	return string(text)
}

func (p process) cpuSeconds(tb testing.TB) float64 {
	const userTime, ticksPerSecond = 13, 100
	var user, system float64
	_, err := fmt.Sscan(strings.Join(strings.Fields(p.proc(tb, "stat"))[userTime:], " "), &user, &system)
	check(tb, err)
	return (user + system) / ticksPerSecond
}

func (p process) megabytes(tb testing.TB, field string) float64 {
	_, rest, _ := strings.Cut(p.proc(tb, "status"), field+":")
	var kibibytes float64
	_, err := fmt.Sscan(rest, &kibibytes)
	check(tb, err)
	return kibibytes * 1024 / 1e6
}

// node is "mudroom serve" on loopback.
type node struct {
	process
	tb            testing.TB
	args          []string
	url, log, dir string
	running       *exec.Cmd
}

// newNode does not start it. Its log is shown if the test fails.
func newNode(tb testing.TB, program, site string, stored store.Config) *node {
	free, err := net.Listen("tcp4", "127.0.0.1:0")
	check(tb, err)
	check(tb, free.Close())
	n := &node{tb: tb, url: "http://" + free.Addr().String(), log: filepath.Join(tb.TempDir(), "log"), dir: stored.Dir}
	n.args = []string{program, "serve", "--site", site, "--state", stored.Dir, "--listen", free.Addr().String()}
	if stored.Database != "" {
		n.args = append(n.args, "--database", stored.Database)
	}
	tb.Cleanup(func() {
		if n.kill(); tb.Failed() {
			text, _ := os.ReadFile(n.log)
			tb.Logf("the end of the service's log:\n%s", text[max(0, len(text)-4000):])
		}
	})
	return n
}

// launch does not wait for the service to be ready.
func (n *node) launch() {
	log, err := os.Create(n.log)
	check(n.tb, err)
	defer log.Close()
	n.running = exec.Command(n.args[0], n.args[1:]...) //nolint:noctx // The clean-up ends it.
	n.running.Stderr, n.running.Env = log, append(os.Environ(), "MUDROOM_DATABASE=")
	check(n.tb, n.running.Start())
	n.process = process(n.running.Process.Pid)
}

func (n *node) kill() {
	if n.running != nil {
		_ = n.running.Process.Kill() // It may have ended.
		_ = n.running.Wait()
		n.running = nil
	}
}

// request calls the service as its administrator. The status is 0 if it does not answer.
func (n *node) request(method, path, body string) (status int, answer string) {
	request, err := http.NewRequestWithContext(n.tb.Context(), method, n.url+path, strings.NewReader(body))
	check(n.tb, err)
	token, _ := wire.ReadToken(filepath.Join(n.dir, wire.TokenFile)) // A new service has yet to write it.
	request.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/json"}, "Accept-Encoding": {"identity"}}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	check(n.tb, err)
	return response.StatusCode, string(text)
}

// metrics returns the values by series, or none if the service does not answer.
func (n *node) metrics() map[string]float64 {
	_, text := n.request(http.MethodGet, "/metrics", "")
	values := map[string]float64{}
	for lines := bufio.NewScanner(strings.NewReader(text)); lines.Scan(); {
		series, number, _ := strings.Cut(lines.Text(), " ")
		if value, err := strconv.ParseFloat(number, 64); err == nil {
			values[series] = value
		}
	}
	return values
}

// await returns once each of some series of Mudroom's has its value.
func (n *node) await(want map[string]int) {
	n.tb.Helper()
	for deadline := time.Now().Add(5 * time.Minute); ; time.Sleep(50 * time.Millisecond) {
		got, wrong := n.metrics(), ""
		for series, value := range want {
			if is, found := got["mudroom_"+series]; !found || is != float64(value) {
				wrong += fmt.Sprintf(" mudroom_%s is %v, not %d;", series, is, value)
			}
		}
		if wrong == "" {
			return
		} else if time.Now().After(deadline) || strings.Contains(n.proc(n.tb, "status"), "zombie") {
			n.tb.Fatalf("gave up waiting:%s", wrong)
		}
	}
}

// awaitSettled returns once so many things have their files, with every name looked up and all of it stored.
func (n *node) awaitSettled(things int) {
	n.await(map[string]int{`devices{state="enforced"}`: things, "dns_names_unknown": 0, "devices_unsaved": 0, "store_queued": 0})
}
