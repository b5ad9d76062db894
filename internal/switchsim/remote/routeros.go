package remote

import (
	"io"

	"github.com/mudroom/mudroom/internal/switchsim"
)

func (s *Server) serveRouterOS(ch io.ReadWriter, user string) {
	const prompt = "[" + account + "@sw1] > "
	// This ends the last login, whose connection may outlast the start of this one.
	s.With(func(sw *switchsim.Switch) { _ = sw.HangUp() })
	t := newTerminal(ch)
	t.print("\n  MikroTik RouterOS 7.20\n\nPress F1 for help\n\n")
	for {
		t.print(prompt)
		line, err := t.readLine()
		if err != nil {
			return
		}
		if line == "" {
			continue
		}
		var output string
		switch s.step(user, line, func(sw *switchsim.Switch) { output = sw.AnswerRouterOS(line) }) {
		case HangUp, HangUpAfter:
			return
		case Reject:
			output = "failure: " + Refusal + "\n"
		case None:
		}
		t.print(output)
	}
}
