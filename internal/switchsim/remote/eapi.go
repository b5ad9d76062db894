package remote

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"

	"github.com/mudroom/mudroom/internal/switchsim"
	"github.com/mudroom/mudroom/internal/testpki"
)

func (s *Server) startEAPI(listener net.Listener) (stop func()) {
	ca := testpki.NewCA(s.tb, "Switches")
	s.login.TLSCA = s.write("ca.pem", string(ca.PEM()))
	mux := http.NewServeMux()
	mux.HandleFunc("POST /command-api", s.serveEAPI)
	server := &http.Server{Handler: mux, ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)}
	config := &tls.Config{Certificates: []tls.Certificate{ca.NewServer("127.0.0.1", "localhost")}}
	go server.Serve(tls.NewListener(listener, config)) //nolint:errcheck // It ends with Close.
	return func() {
		listener.Close()
		server.Close()
	}
}

// eapiCommand is a string, or an object that adds what the command asks for.
type eapiCommand struct{ Cmd, Input string }

func (c *eapiCommand) UnmarshalJSON(data []byte) error {
	if json.Unmarshal(data, &c.Cmd) == nil {
		return nil
	}
	return json.Unmarshal(data, (*struct{ Cmd, Input string })(c))
}

type object = map[string]any

func (s *Server) serveEAPI(w http.ResponseWriter, r *http.Request) {
	user, password, _ := r.BasicAuth()
	if !isAccount(user) || password != s.password {
		http.Error(w, "Unable to authenticate user: Bad username/password combination", http.StatusUnauthorized)
		return
	}
	var request struct {
		ID     any
		Method string
		Params struct {
			Cmds   []eapiCommand
			Format string
		}
	}
	err := json.NewDecoder(r.Body).Decode(&request)
	s.delay(r.Context())
	answer := object{"error": object{"code": -32600, "message": "Invalid request"}}
	if err == nil && request.Method == "runCmds" {
		answer = s.runCommands(user, request.Params.Cmds, request.Params.Format == "text")
	}
	answer["jsonrpc"], answer["id"] = "2.0", request.ID
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(answer) // The client may be gone.
}

// runCommands stops at the first that fails. Each request starts unprivileged.
func (s *Server) runCommands(user string, commands []eapiCommand, asText bool) object {
	var shell *switchsim.Shell
	s.With(func(sw *switchsim.Switch) { shell = sw.Shell() })
	results := []object{}
	for i, c := range commands {
		output, ok := shell.Refusal(Refusal), false
		fault := s.step(user, c.Cmd, func(*switchsim.Switch) {
			if c.Cmd != "enable" {
				output, ok = shell.Run(c.Cmd)
			} else if output, ok = "", !s.options.Enable || c.Input == s.enableSecret; ok {
				shell.Privileged = true
			} else {
				output = "Bad secret"
			}
		})
		failure := func(code int, reason, words string) object {
			return object{"error": object{
				"code": code, "message": fmt.Sprintf("CLI command %d of %d '%s' failed: %s", i+1, len(commands), c.Cmd, reason),
				"data": append(results, object{"errors": []string{strings.Trim(words, "% \n")}}),
			}}
		}
		switch {
		case fault == HangUp || fault == HangUpAfter:
			panic(http.ErrAbortHandler)
		case !ok:
			return failure(1002, "invalid command", output)
		case asText:
			results = append(results, object{"output": output})
		case strings.HasPrefix(c.Cmd, "show "):
			return failure(1003, "unconverted command", "This is an unconverted command")
		default:
			results = append(results, object{})
		}
	}
	return object{"result": results}
}
