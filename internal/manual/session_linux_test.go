package manual

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/lab"
	"github.com/mudroom/mudroom/internal/testenv"
)

const patience = time.Minute

// session is a root shell on a host with only its loopback, in a copy of the example campus.
type session struct {
	*lab.Lab
	t        *testing.T
	host     *lab.Host
	work     string
	keyboard io.Writer
	statuses *bufio.Scanner
	// hangUp ends the shell, and all that it started.
	hangUp func()
}

// standIns are programs that a reader has. The second spares the tests a link for each "go run ./cmd/mudroom".
var standIns = map[string]string{"sudo": `exec "$@"`, "go": `shift 2; exec mudroom "$@"`}

const stopService = `stop-service() { if [ -n "$service" ]; then kill "$service"; wait "$service"; service=; fi; }`

func newSession(t *testing.T, mudroom string) *session {
	s := &session{Lab: lab.New(t), t: t}
	s.host, s.work = s.Host("reader"), filepath.Join(s.Dir, "work")
	examples := filepath.Join(testenv.Root(t), "examples")
	s.check(os.CopyFS(s.work, os.DirFS(filepath.Join(examples, "campus"))))
	s.check(os.CopyFS(filepath.Join(s.work, "examples"), os.DirFS(examples)))
	for name, script := range standIns {
		s.check(os.Chmod(s.Write("bin/"+name, "#!/bin/sh\n"+script+"\n"), 0o755))
	}

	shell := s.host.Command(t.Context(), "bash --norc")
	shell.Dir = s.work
	shell.Env = []string{
		"PATH=" + s.Dir + "/bin:" + filepath.Dir(mudroom) + ":" + os.Getenv("PATH"),
		"HOME=" + s.Dir + "/home", "TMPDIR=" + s.Dir, "STATE_DIRECTORY=" + s.work + "/state",
	}
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	var err error
	s.keyboard, err = shell.StdinPipe()
	s.check(err)
	statuses, err := shell.StdoutPipe()
	s.check(err)
	s.statuses = bufio.NewScanner(statuses)
	s.check(shell.Start())
	s.hangUp = func() { _ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) }
	t.Cleanup(func() {
		s.hangUp()
		_ = shell.Wait() // It was killed.
		if log, err := os.ReadFile(filepath.Join(s.Dir, "service.log")); err == nil && t.Failed() {
			t.Logf("the service's log:\n%s", log)
		}
	})
	s.must("set -o pipefail; " + stopService)
	return s
}

// run returns a command's exit status, and its standard output and error.
func (s *session) run(command string) (status, printed string) {
	s.t.Helper()
	defer time.AfterFunc(patience, s.hangUp).Stop()
	out := filepath.Join(s.Dir, "out")
	_, err := fmt.Fprintf(s.keyboard, "source %q >%q 2>&1 </dev/null; echo $?\n", s.Write("command", command), out)
	s.check(err)
	ended := s.statuses.Scan()
	text, err := os.ReadFile(out)
	s.check(err)
	if !ended {
		s.t.Fatalf("$ %s\ndid not end:\n%s", command, text)
	}
	return s.statuses.Text(), string(text)
}

func (s *session) must(command string) {
	s.t.Helper()
	if status, printed := s.run(command); status != "0" {
		s.t.Fatalf("$ %s\nexit status %s, and\n%s", command, status, printed)
	}
}

// serve starts a service, as if in another window. Unless it has a state folder
// and an address of its own, it takes the place of the one before.
func (s *session) serve(c Command) {
	s.t.Helper()
	name := "neighbour"
	if !strings.Contains(c.Text, "--state") || !strings.Contains(c.Text, "--listen") {
		name = "service"
		s.must("stop-service")
	}
	s.start(c, name, " msg=ready ")
}

// capture interrupts tcpdump as soon as it listens. A scene supplies the traffic.
func (s *session) capture(c Command) {
	s.t.Helper()
	s.start(c, "capture", "listening on")
	s.must(`kill "$capture"; wait "$capture"`)
}

// start puts a command's process ID in the variable name, and waits for the
// output that the page shows, or else for the word ready.
func (s *session) start(c Command, name, ready string) {
	s.t.Helper()
	log := s.Write(name+".log", "")
	s.must(fmt.Sprintf("%s >%q 2>&1 & %s=$!", c.Text, log, name))
	s.Await(c.Text, func() bool {
		status, _ := s.run("kill -0 $" + name)
		text, err := os.ReadFile(log)
		s.check(err)
		if status != "0" {
			s.t.Fatalf("$ %s\nhas ended:\n%s", c.Text, text)
		}
		if c.Output != "" {
			return c.Fits(string(text))
		}
		return strings.Contains(string(text), ready)
	})
}

func (s *session) write(name, text string, mode int) {
	s.t.Helper()
	file, err := os.OpenFile(filepath.Join(s.work, name), os.O_WRONLY|os.O_CREATE|mode, 0o644)
	s.check(err)
	defer file.Close()
	_, err = file.WriteString(text)
	s.check(err)
}

func (s *session) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}
