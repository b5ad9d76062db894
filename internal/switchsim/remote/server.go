// Package remote puts a stand-in switch behind real SSH or HTTPS on loopback,
// for tests and the simulated campus. It can answer late, reject a command, or
// hang up, at any step.
package remote

import (
	"context"
	"crypto/rand"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/switchsim"
	"github.com/mudroom/mudroom/internal/testpki"
)

// TB is the part of testing.TB that a Server needs.
type TB interface {
	testpki.TB
	TempDir() string
	Cleanup(func())
}

// Options are the ways in which servers differ.
type Options struct {
	// Delay is added to each round trip: an eAPI request, or all that arrives at once over SSH.
	Delay time.Duration
	// Enable makes privileged mode need a password.
	Enable bool
}

// Fault is what goes wrong with a step.
type Fault string

// The faults. HangUp loses the command, and HangUpAfter its answer.
const (
	None        Fault = ""
	Reject      Fault = "reject"
	HangUp      Fault = "hang up"
	HangUpAfter Fault = "hang up after"
)

// Refusal is among the switch's words when a step is rejected.
const Refusal = "out of cheese"

const account = "mudroom"

// isAccount takes any realm after an at sign, by which a test tells its clients apart.
func isAccount(user string) bool { return user == account || strings.HasPrefix(user, account+"@") }

// Step is a command or an RPC that the switch was sent.
type Step struct {
	Command string
	// Changed means that it edited or saved a configuration.
	Changed bool
}

// Server is one switch. Goroutines may share it.
type Server struct {
	tb      TB
	format  string
	options Options
	login   push.Login
	// files is the folder of the login's files.
	files                  string
	password, enableSecret string
	// Close breaks every connection, and refuses new ones.
	Close func()

	// sessions is held for reading by each SSH session.
	sessions sync.RWMutex

	mu     sync.Mutex
	sw     *switchsim.Switch
	steps  []Step
	onStep func(*switchsim.Switch)
	watch  func(user string, step Step, sw *switchsim.Switch)
	// fault strikes when countdown reaches 0.
	fault     Fault
	countdown int
	rejected  string
}

// Start serves an empty switch until the test ends: EOS over HTTPS, and the others over SSH.
func Start(tb TB, format string, options Options) *Server {
	tb.Helper()
	s := &Server{tb: tb, format: format, options: options, files: tb.TempDir(), password: rand.Text(), enableSecret: rand.Text()}
	s.Load("")
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	s.must(err)
	s.login = push.Login{Address: listener.Addr().String(), User: account, PasswordFile: s.write("password", s.password+"\n"), Timeout: 20 * time.Second}
	if options.Enable {
		s.login.EnableFile = s.write("enable", s.enableSecret+"\n")
	}
	if format == "eos" {
		s.Close = s.startEAPI(listener)
	} else {
		s.Close = s.startSSH(listener)
	}
	tb.Cleanup(s.Close)
	return s
}

func (s *Server) must(err error) {
	s.tb.Helper()
	if err != nil {
		s.tb.Fatal(err)
	}
}

func (s *Server) write(name, content string) string {
	path := filepath.Join(s.files, name)
	s.must(os.WriteFile(path, []byte(content), 0o600))
	return path
}

// Login returns a login by password that works.
func (s *Server) Login() push.Login { return s.login }

// With gives f the switch, between two steps.
func (s *Server) With(f func(*switchsim.Switch)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f(s.sw)
}

// Load replaces the switch with a new one that was given these texts and saved.
// Logins that are open do not follow.
func (s *Server) Load(texts ...string) {
	s.tb.Helper()
	sw, err := switchsim.New(s.format)
	s.must(err)
	for _, text := range texts {
		if text != "" {
			s.must(sw.Apply(text))
		}
	}
	sw.Save()
	s.With(func(*switchsim.Switch) { s.sw = sw })
}

// Fail makes one step go wrong. The next is number 1.
func (s *Server) Fail(step int, fault Fault) {
	s.With(func(*switchsim.Switch) { s.countdown, s.fault = step, fault })
}

// RejectAll rejects each command that holds the text, until it is called with "".
func (s *Server) RejectAll(text string) {
	s.With(func(*switchsim.Switch) { s.rejected = text })
}

// OnStep has f called after each step. It may not call the Server.
func (s *Server) OnStep(f func(*switchsim.Switch)) {
	s.With(func(*switchsim.Switch) { s.onStep = f })
}

// Watch is OnStep for a long run: f also learns who sent what, and Steps keeps nothing.
func (s *Server) Watch(f func(user string, step Step, sw *switchsim.Switch)) {
	s.With(func(*switchsim.Switch) { s.watch = f })
}

// Steps returns those since the last call.
func (s *Server) Steps() (steps []Step) {
	s.With(func(*switchsim.Switch) { steps, s.steps = s.steps, nil })
	return steps
}

// AwaitLogouts returns when the switch has seen the end of each SSH session.
func (s *Server) AwaitLogouts() {
	s.sessions.Lock()
	defer s.sessions.Unlock()
}

func (s *Server) delay(ctx context.Context) {
	if s.options.Delay > 0 {
		select {
		case <-time.After(s.options.Delay):
		case <-ctx.Done():
		}
	}
}

// step calls do unless a fault comes first. The caller rejects or hangs up as the result says.
func (s *Server) step(user, command string, do func(*switchsim.Switch)) (fault Fault) {
	s.With(func(sw *switchsim.Switch) {
		if s.countdown--; s.countdown == 0 {
			fault = s.fault
		} else if s.rejected != "" && strings.Contains(command, s.rejected) {
			fault = Reject
		}
		before := sw.Stamp()
		if fault == None || fault == HangUpAfter {
			do(sw)
		}
		if step := (Step{Command: command, Changed: sw.Stamp() != before}); s.watch != nil {
			s.watch(user, step, sw)
		} else {
			s.steps = append(s.steps, step)
		}
		if s.onStep != nil {
			s.onStep(sw)
		}
	})
	return fault
}
