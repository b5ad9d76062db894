package remote

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"strings"
	"sync"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"
)

// session returns what serves a request for a shell or a subsystem, or nil.
func (s *Server) session(subsystem string) func(ch io.ReadWriter, user string) {
	switch s.format + " " + subsystem {
	case "ios ", "nxos ", "aoscx ":
		return s.serveCLI
	case "junos netconf":
		return s.serveNETCONF
	case "routeros ":
		return s.serveRouterOS
	}
	return nil
}

// userKey follows from the password, so that a server needs no file until KeyFile is called.
func (s *Server) userKey() ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed([]byte(s.password + s.enableSecret)[:ed25519.SeedSize])
}

// KeyFile returns a private key with which the user can log in over SSH.
func (s *Server) KeyFile() string {
	block, err := ssh.MarshalPrivateKey(s.userKey(), "")
	s.must(err)
	return s.write("key", string(pem.EncodeToMemory(block)))
}

func (s *Server) sshConfig() *ssh.ServerConfig {
	_, private, err := ed25519.GenerateKey(nil)
	s.must(err)
	hostKey, err := ssh.NewSignerFromKey(private)
	s.must(err)
	s.login.KnownHosts = s.write("known_hosts", knownhosts.Line([]string{s.login.Address}, hostKey.PublicKey())+"\n")
	admit := func(c ssh.ConnMetadata, proven bool) (*ssh.Permissions, error) {
		name := c.User()
		if s.format == "routeros" {
			// Options for the terminal follow a plus sign.
			name, _, _ = strings.Cut(name, "+")
		}
		if !proven || !isAccount(name) {
			return nil, errors.New("access denied")
		}
		return &ssh.Permissions{}, nil
	}
	config := &ssh.ServerConfig{
		PasswordCallback: func(c ssh.ConnMetadata, password []byte) (*ssh.Permissions, error) {
			return admit(c, string(password) == s.password)
		},
		PublicKeyCallback: func(c ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
			known, err := ssh.NewPublicKey(s.userKey().Public())
			return admit(c, err == nil && bytes.Equal(key.Marshal(), known.Marshal()))
		},
	}
	config.KeyExchanges = []string{ssh.KeyExchangeCurve25519} // The cheapest.
	config.AddHostKey(hostKey)
	return config
}

func (s *Server) startSSH(listener net.Listener) (stop func()) {
	config := s.sshConfig()
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() {
				defer context.AfterFunc(ctx, func() { conn.Close() })()
				s.serveSSH(ctx, conn, config)
			})
		}
	})
	return func() {
		listener.Close()
		cancel()
		running.Wait()
	}
}

// serveSSH serves one session, as most switches do, and drops the connection at its end.
func (s *Server) serveSSH(ctx context.Context, conn net.Conn, config *ssh.ServerConfig) {
	defer conn.Close()
	login, channels, global, err := ssh.NewServerConn(conn, config)
	if err != nil {
		return
	}
	go ssh.DiscardRequests(global)
	offer, ok := <-channels
	if !ok {
		return
	}
	channel, requests, err := offer.Accept()
	if err != nil {
		return
	}
	s.sessions.RLock()
	defer s.sessions.RUnlock()
	for request := range requests {
		var serve func(ch io.ReadWriter, user string)
		var subsystem struct{ Name string }
		if request.Type == "shell" || request.Type == "subsystem" && ssh.Unmarshal(request.Payload, &subsystem) == nil {
			serve = s.session(subsystem.Name)
		}
		_ = request.Reply(serve != nil || request.Type == "pty-req", nil) // A broken connection ends the loop.
		if serve != nil {
			go ssh.DiscardRequests(requests)
			serve(distant{channel, func() { s.delay(ctx) }}, login.User())
			return
		}
	}
}

// distant is a channel on which what arrives is late.
type distant struct {
	io.ReadWriter
	delay func()
}

func (d distant) Read(p []byte) (int, error) {
	n, err := d.ReadWriter.Read(p)
	if n > 0 {
		d.delay()
	}
	return n, err
}
