package remote

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/mudroom/mudroom/internal/switchsim"
	"github.com/mudroom/mudroom/internal/testenv"
)

// typed sends keys, and returns what comes back until the switch hangs up.
func typed(s *Server, keys string) string {
	hostKeys, err := knownhosts.New(s.login.KnownHosts)
	s.must(err)
	client, err := ssh.Dial("tcp", s.login.Address, &ssh.ClientConfig{User: account, Auth: []ssh.AuthMethod{ssh.Password(s.password)}, HostKeyCallback: hostKeys})
	s.must(err)
	defer client.Close()
	session, err := client.NewSession()
	s.must(err)
	var output strings.Builder
	session.Stdin, session.Stdout = strings.NewReader(keys), &output
	s.must(session.Shell())
	_ = session.Wait() // Switches send no exit status.
	return output.String()
}

func hasList(s *Server) (has bool) {
	s.With(func(sw *switchsim.Switch) { has = strings.Contains(sw.String(), "acl a\n") })
	return has
}

func TestFaultsOverSSH(t *testing.T) {
	t.Parallel()
	for fault, want := range map[Fault]struct {
		steps   int
		changed bool
	}{None: {3, true}, Reject: {3, false}, HangUp: {2, false}, HangUpAfter: {2, true}} {
		s, calls := Start(t, "nxos", Options{}), 0
		s.OnStep(func(*switchsim.Switch) { calls++ })
		s.Fail(2, fault)
		output := typed(s, "configure\r\n\nip access-list a\rend\n")
		steps := s.Steps()
		if len(steps) != want.steps || calls != want.steps || steps[0].Changed || steps[1].Changed != want.changed || hasList(s) != want.changed ||
			strings.Contains(output, Refusal) != (fault == Reject) {
			t.Errorf("%q: the steps are %+v, and the output\n%s", fault, steps, output)
		}
	}
}

func TestEnableAndPaging(t *testing.T) {
	t.Parallel()
	s := Start(t, "ios", Options{Enable: true})
	output := typed(s, "show running-config\nenable\nwrong\nenable\n"+s.enableSecret+"\nshow running-config\nqterminal length 0\nshow running-config\n")
	for text, count := range map[string]int{"sw1>": 3, "% Invalid": 1, "% Access denied": 1, "--More--": 1, "hostname": 2, "\nend\r\n": 1, s.enableSecret: 0} {
		if strings.Count(output, text) != count {
			t.Errorf("%q does not stand %d times in\n%s", text, count, output)
		}
	}
}

func TestOpenSSHLogsInWithTheKey(t *testing.T) {
	t.Parallel()
	s := Start(t, "aoscx", Options{})
	host, port, _ := net.SplitHostPort(s.login.Address)
	command := exec.CommandContext(t.Context(), testenv.Program(t, "ssh"), "-F", "none", "-tt", "-i", s.KeyFile(), "-p", port, "-l", account,
		"-o", "BatchMode=yes", "-o", "IdentityAgent=none", "-o", "UserKnownHostsFile="+s.login.KnownHosts, host)
	command.Stdin = strings.NewReader("configure\naccess-list ip a\n")
	if output, _ := command.CombinedOutput(); !hasList(s) || !strings.Contains(string(output), "sw1(config-acl-ip)# ") {
		t.Errorf("the output is\n%s", output)
	}
}

type eapiAnswer struct {
	Result []struct{ Output string }
	Error  struct {
		Code int
		Data []struct{ Errors []string }
	}
}

func post(s *Server, commands ...any) (answer eapiAnswer, err error) {
	ca, err := os.ReadFile(s.login.TLSCA)
	s.must(err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(ca)
	body, err := json.Marshal(object{"jsonrpc": "2.0", "id": 1, "method": "runCmds", "params": object{"version": 1, "format": "text", "cmds": commands}})
	s.must(err)
	client := http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}}
	response, err := client.Post("https://"+account+":"+s.password+"@"+s.login.Address+"/command-api", "application/json", bytes.NewReader(body))
	if err != nil {
		return answer, err
	}
	defer response.Body.Close()
	if body, err = io.ReadAll(response.Body); err != nil {
		return answer, err
	}
	return answer, json.Unmarshal(body, &answer)
}

func TestEAPI(t *testing.T) {
	t.Parallel()
	s := Start(t, "eos", Options{Enable: true})
	if answer, err := post(s, "enable"); err != nil || answer.Error.Code != 1002 {
		t.Errorf("with no secret: %+v, %v", answer, err)
	}
	commands := []any{object{"cmd": "enable", "input": s.enableSecret}, "configure session s", "ip access-list a", "commit", "show running-config"}
	s.RejectAll("commit")
	answer, err := post(s, commands...)
	if err != nil || len(answer.Error.Data) != 4 || !slices.Equal(answer.Error.Data[3].Errors, []string{"Invalid input (" + Refusal + ")"}) || hasList(s) {
		t.Errorf("with the commit rejected: %+v, %v", answer, err)
	}
	s.RejectAll("")
	s.Fail(4, HangUp)
	if _, err := post(s, commands...); err == nil || hasList(s) {
		t.Errorf("with a hang-up: %v", err)
	}
	if answer, err = post(s, commands...); err != nil || len(answer.Result) != 5 || !strings.Contains(answer.Result[4].Output, "ip access-list a\n") {
		t.Errorf("with no fault: %+v, %v", answer, err)
	}
}
