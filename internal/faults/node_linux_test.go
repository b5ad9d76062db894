package faults

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/testenv"
)

const adminToken = "the-token-of-both-nodes-0123456789abcdef"

// node is one process of the service, as the test sees it.
type node struct {
	nodeConfig
	process
	tb     testing.TB
	disk   *disk
	log    string
	radius netip.AddrPort
	orders io.WriteCloser
	// replies is its standard output.
	replies *bufio.Reader
	http    http.Client

	// url is nil while it is dead.
	url atomic.Pointer[string]
	// spell is odd while it runs, and grows each time that it is started, killed, paused or woken.
	spell atomic.Int64
	// answers and repeats count RADIUS requests, and acknowledged and refusals the API's writes.
	answers, repeats, acknowledged, refusals atomic.Int64
}

func (n *node) start() {
	check(n.tb, n.disk.do(func() error {
		return errors.Join(os.MkdirAll(n.StateDir, 0o700), os.WriteFile(filepath.Join(n.StateDir, wire.TokenFile), []byte(adminToken), 0o600))
	}))
	program, err := os.Executable()
	check(n.tb, err)
	config, err := json.Marshal(n.nodeConfig)
	check(n.tb, err)
	cmd := exec.Command(program)
	cmd.Env = append(os.Environ(), nodeVariable+"="+string(config), "GORACE=halt_on_error=1")
	n.orders, err = cmd.StdinPipe()
	check(n.tb, err)
	replies, err := cmd.StdoutPipe()
	check(n.tb, err)
	n.process, n.replies = n.disk.start(cmd, n.log), bufio.NewReader(replies)
	url := n.reply()
	n.url.Store(&url)
	n.spell.Add(1)
}

func (n *node) reply() string {
	overdue := time.AfterFunc(time.Minute, func() { _ = n.Signal(syscall.SIGQUIT) }) // Its log then says where it hangs.
	defer overdue.Stop()
	line, err := n.replies.ReadString('\n')
	if err != nil {
		n.tb.Fatalf("node %s has ended", n.Name)
	}
	return strings.TrimSpace(line)
}

func (n *node) obey(o order) {
	n.Skew = o.Skew
	check(n.tb, json.NewEncoder(n.orders).Encode(o))
	if reply := n.reply(); reply != `"<nil>"` {
		n.tb.Fatalf("node %s did not obey %+v: %s", n.Name, o, reply)
	}
}

func (n *node) isUp() bool { return n.spell.Load()%2 == 1 }

// strike kills or pauses it. Any goroutine may call it.
func (n *node) strike(signal syscall.Signal) {
	if n.spell.Add(1); signal == syscall.SIGKILL {
		n.url.Store(nil)
	}
	_ = n.Signal(signal) // The caller waits to see the effect.
}

func (n *node) isPaused() bool {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.Pid))
	return bytes.Contains(status, []byte("State:\tT"))
}

func (n *node) wake() {
	check(n.tb, n.Signal(syscall.SIGCONT))
	n.spell.Add(1)
}

// stop ends it as an operator would.
func (n *node) stop() {
	n.spell.Add(1)
	n.url.Store(nil)
	check(n.tb, n.orders.Close())
	testenv.Await(n.tb, "node "+n.Name+" to stop", func() bool { return !n.isRunning() })
}

var errDead = errors.New("the node is dead")

// problem is an answer that says no.
type problem struct {
	status int
	body   string
}

func (p *problem) Error() string { return fmt.Sprint(p.status, " ", p.body) }

// call sends a request to a path, and reads the answer into a *[]byte or as JSON.
func (n *node) call(method, path string, body, into any) error {
	url := n.url.Load()
	if url == nil {
		return errDead
	}
	var content []byte
	if body != nil {
		content, _ = json.Marshal(body) // All bodies are plain structs.
	}
	request, err := http.NewRequest(method, *url+path, bytes.NewReader(content))
	if err != nil {
		return err
	}
	request.Header = http.Header{"Authorization": {"Bearer " + adminToken}, "Content-Type": {"application/json"}}
	response, err := n.http.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if content, err = io.ReadAll(response.Body); err != nil {
		return err
	}
	switch raw, isRaw := into.(*[]byte); {
	case response.StatusCode >= http.StatusMultipleChoices:
		return &problem{response.StatusCode, string(content)}
	case isRaw:
		*raw = content
	case len(content) > 0:
		return json.Unmarshal(content, into)
	}
	return nil
}

func (n *node) get(path string, into any) error {
	return n.call(http.MethodGet, "/api/v1"+path, nil, into)
}

// leads asks the metrics, which wait for nothing and so add nothing to a take-over's time.
func (n *node) leads() bool { return n.gauge("node_leader") == 1 }

// gauge returns a series of /metrics, or -1.
func (n *node) gauge(name string) (value float64) {
	var page []byte
	_ = n.call(http.MethodGet, "/metrics", nil, &page) // An empty page has no series.
	_, rest, _ := strings.Cut(string(page), "\nmudroom_"+name+" ")
	if _, err := fmt.Sscan(rest, &value); err != nil {
		return -1
	}
	return value
}
