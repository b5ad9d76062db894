package remote

import (
	"io"
	"strings"

	"github.com/mudroom/mudroom/internal/switchsim"
)

// serveCLI is a login to IOS, NX-OS or AOS-CX.
func (s *Server) serveCLI(ch io.ReadWriter, user string) {
	var shell *switchsim.Shell
	s.With(func(sw *switchsim.Switch) { shell = sw.Shell() })
	shell.Privileged = !s.options.Enable
	t := newTerminal(ch)
	defer t.out.Flush() // Answers to lines typed ahead of a logout or a hang-up still arrive.
	t.print("\nAuthorized use only.\n\n")
	for !shell.Closed {
		t.print(shell.Prompt())
		line, err := t.readLine()
		if err != nil {
			return
		}
		if line = strings.TrimRight(line, " "); line == "" {
			continue
		}
		var output string
		switch s.step(user, line, func(*switchsim.Switch) { output, _ = shell.Run(line) }) {
		case HangUp, HangUpAfter:
			return
		case Reject:
			output = shell.Refusal(Refusal)
		case None:
			if line == "enable" {
				output = s.enable(t, shell)
			}
		}
		if shell.Paged {
			t.page(output)
		} else {
			t.print(output)
		}
	}
}

func (s *Server) enable(t *terminal, shell *switchsim.Shell) (output string) {
	if s.options.Enable && !shell.Privileged {
		t.print("Password: ")
		if secret, _ := t.read(false); secret != s.enableSecret {
			return "% Access denied\n\n"
		}
	}
	shell.Privileged = true
	return ""
}
