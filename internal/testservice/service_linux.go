package testservice

import (
	"context"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/lab"
)

// Service is one state folder, and the process that serves from it at present.
type Service struct {
	tb                    testing.TB
	lab                   *lab.Lab
	host                  *lab.Host
	program, flags, token string
	client                *http.Client
	process               *exec.Cmd
	ended                 chan struct{}
}

// New prepares a service, and gives its host the kernel settings that
// enforcing needs. The service's log is shown if the test fails.
func New(tb testing.TB, l *lab.Lab, host *lab.Host, program, flags string) *Service {
	host.Sysctl("netfilter/nf_conntrack_tcp_loose", "0")
	host.Sysctl("bridge/bridge-nf-filter-vlan-tagged", "1")
	s := &Service{
		tb: tb, lab: l, host: host, program: program, flags: flags,
		client: &http.Client{Timeout: time.Minute, Transport: &http.Transport{DialContext: host.Dial, MaxIdleConnsPerHost: 32}},
	}
	log := l.Write("serve.log", "")
	tb.Cleanup(func() {
		if s.process != nil {
			s.Kill()
		}
		if text, err := os.ReadFile(log); err == nil && tb.Failed() {
			tb.Logf("the end of the service's log:\n%s", text[max(0, len(text)-8000):])
		}
	})
	return s
}

// Launch starts the process, and does not wait for it to be ready.
func (s *Service) Launch() {
	s.tb.Helper()
	log, err := os.OpenFile(filepath.Join(s.lab.Dir, "serve.log"), os.O_WRONLY|os.O_APPEND, 0)
	s.check(err)
	defer log.Close()
	process, ended := s.host.Command(context.Background(), s.program+" serve --state $D/state "+s.flags), make(chan struct{})
	process.Stdout, process.Stderr = log, log
	s.check(process.Start())
	s.process, s.ended = process, ended
	go func() {
		_ = process.Wait() // Stop reads the status.
		close(ended)
	}()
}

// Start returns once a new process is ready.
func (s *Service) Start() {
	s.tb.Helper()
	s.Launch()
	s.lab.Await("the service to be ready", func() bool {
		select {
		case <-s.ended:
			s.tb.Fatalf("the service ended: %v", s.process.ProcessState)
		default:
		}
		status, _, _ := s.Request(http.MethodGet, "/readyz", "")
		return status == http.StatusOK
	})
	token, err := wire.ReadToken(s.tokenFile())
	s.check(err)
	if s.token != "" && token != s.token {
		s.tb.Fatal("the restart changed the administrator's token")
	}
	s.token = token
}

// Process returns the latest process.
func (s *Service) Process() *os.Process { return s.process.Process }

// Stop asks the service to end, which it must do cleanly.
func (s *Service) Stop() {
	s.tb.Helper()
	s.check(s.Process().Signal(syscall.SIGTERM))
	select {
	case <-s.ended:
	case <-time.After(time.Minute):
		s.tb.Fatal("the service ignores SIGTERM")
	}
	if !s.process.ProcessState.Success() {
		s.tb.Fatalf("after SIGTERM: %v", s.process.ProcessState)
	}
}

// Kill is kill -9. It reports whether that is what ended the process.
func (s *Service) Kill() bool {
	_ = s.Process().Kill() // It may have ended.
	<-s.ended
	s.client.CloseIdleConnections()
	return s.process.ProcessState.Sys().(syscall.WaitStatus).Signal() == syscall.SIGKILL
}

// Request calls the API as the administrator. Any goroutine may use it.
func (s *Service) Request(method, path, body string) (status int, answer string, err error) {
	request, err := http.NewRequestWithContext(s.tb.Context(), method, "http://"+wire.DefaultAddress+path, strings.NewReader(body))
	if err != nil {
		return 0, "", err
	}
	request.Header.Set("Authorization", "Bearer "+s.token)
	request.Header.Set("Content-Type", "application/json")
	response, err := s.client.Do(request)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, string(text), err
}

// Command runs a client command that must succeed, such as "devices".
func (s *Service) Command(line string) string {
	s.tb.Helper()
	return s.host.Run(s.program + " " + line + " --server http://" + wire.DefaultAddress + " --token-file " + s.tokenFile())
}

func (s *Service) tokenFile() string { return filepath.Join(s.lab.Dir, "state", wire.TokenFile) }

func (s *Service) check(err error) {
	s.tb.Helper()
	if err != nil {
		s.tb.Fatal(err)
	}
}
