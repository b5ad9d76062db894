// Package apitest runs a real service behind its API, on loopback and offline.
package apitest

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/api"
	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/site"
)

// The lamp's file permits TCP to one port of any host, at first 443.
const (
	LampMAC = "02:17:88:00:00:01"
	LampURL = "https://lights.example/mud/lamp.json"
)

// Rig is a running service with no enforcer.
type Rig struct {
	Service               *service.Service
	Dir                   string
	URL, Token, TokenFile string
	// Stop ends the HTTP server, and leaves the service open.
	Stop func()
	// Now, if it is set before Open, is the service's clock.
	Now func() time.Time
	// Adjust, if it is set before Open, edits the rest of its settings.
	Adjust func(*service.Config)

	tb testing.TB
}

// Start returns a Rig that knows no thing. config may set Listen and TLS.
func Start(tb testing.TB, config api.Config) *Rig {
	tb.Helper()
	r := New(tb)
	r.Open()
	r.Serve(config)
	return r
}

// New returns a Rig whose files may be changed before Open and Serve.
func New(tb testing.TB) *Rig {
	r := &Rig{tb: tb, Dir: tb.TempDir()}
	r.WriteSite("")
	r.WriteModel(LampURL, 443)
	return r
}

// Open starts the service, again after it was closed.
func (r *Rig) Open() {
	r.tb.Helper()
	config := service.Config{
		StateDir: filepath.Join(r.Dir, "state"), Offline: true, Now: r.Now,
		LoadSite: func() (*site.Site, error) { return site.Load(filepath.Join(r.Dir, "site.yaml")) },
	}
	if r.Adjust != nil {
		r.Adjust(&config)
	}
	opened, err := service.Open(r.tb.Context(), config)
	r.check(err)
	r.Service = opened
	r.tb.Cleanup(func() { r.check(opened.Close()) })
}

// Serve starts the HTTP server, as Start does, again after Stop.
func (r *Rig) Serve(config api.Config) {
	r.tb.Helper()
	if config.StateDir, config.Version = filepath.Join(r.Dir, "state"), "test"; config.Listen == "" {
		config.Listen = "127.0.0.1:0"
	}
	server, err := api.Listen(config)
	r.check(err)
	r.URL, r.TokenFile = server.URL(), filepath.Join(config.StateDir, wire.TokenFile)
	r.Token, err = wire.ReadToken(r.TokenFile)
	r.check(err)
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- server.Serve(ctx, r.Service) }()
	r.Stop = sync.OnceFunc(func() { cancel(); r.check(<-ended) })
	r.tb.Cleanup(r.Stop)
}

// WriteSite writes the site file, with some more keys.
func (r *Rig) WriteSite(more string) {
	r.Write("site.yaml", "mirror: mirror\ncache: cache\nallow-unsigned: true\nlocal-networks: [10.20.0.0/16]\n"+more)
}

// WriteModel puts a file in the mirror that permits TCP to some ports.
func (r *Rig) WriteModel(url string, ports ...int) {
	var entries []string
	for _, port := range ports {
		entries = append(entries, fmt.Sprintf(`{"name": "port-%d", "actions": {"forwarding": "accept"},
			"matches": {"ipv4": {"protocol": 6}, "tcp": {"destination-port": {"operator": "eq", "port": %[1]d}}}}`, port))
	}
	r.Write("mirror/"+strings.TrimPrefix(url, "https://"), fmt.Sprintf(`{
		"ietf-mud:mud": {"mud-version": 1, "mud-url": %q, "last-update": "2026-01-01T00:00:00Z", "is-supported": true,
			"from-device-policy": {"access-lists": {"access-list": [{"name": "out"}]}}},
		"ietf-access-control-list:acls": {"acl": [{"name": "out", "type": "ipv4-acl-type", "aces": {"ace": [%s]}}]}}`, url, strings.Join(entries, ",")))
}

// Write writes a file in the Rig's folder, and returns its path.
func (r *Rig) Write(name, text string) string {
	path := filepath.Join(r.Dir, name)
	r.check(os.MkdirAll(filepath.Dir(path), 0o700))
	r.check(os.WriteFile(path, []byte(text), 0o600))
	return path
}

// Reload reloads the site, which makes the service look in the mirror again.
func (r *Rig) Reload() { r.check(r.Service.Reload(r.tb.Context(), "test")) }

// AddLamp adds the lamp at 10.20.4.11, and waits for its file.
func (r *Rig) AddLamp() {
	r.tb.Helper()
	if status, body := r.Call("PUT", "/api/v1/devices/"+LampMAC, `{"mud_url": "`+LampURL+`", "addresses": ["10.20.4.11"]}`); status != http.StatusCreated {
		r.tb.Fatalf("adding the lamp: %d %s", status, body)
	}
	r.Await("/api/v1/devices/"+LampMAC, `"status":"supported"`)
}

// Request returns a request with the token.
func (r *Rig) Request(method, path, body string) *http.Request {
	ctx, cancel := context.WithTimeout(r.tb.Context(), time.Minute)
	r.tb.Cleanup(cancel)
	request, err := http.NewRequestWithContext(ctx, method, r.URL+path, strings.NewReader(body))
	r.check(err)
	request.Header.Set("Authorization", "Bearer "+r.Token)
	request.Header.Set("Content-Type", "application/json")
	return request
}

// Do returns the answer to a request, whose errors must be problem documents.
func (r *Rig) Do(request *http.Request) (status int, body string) {
	r.tb.Helper()
	response, err := http.DefaultClient.Do(request)
	r.check(err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	r.check(err)
	if kind := response.Header.Get("Content-Type"); response.StatusCode >= http.StatusBadRequest && kind != "application/problem+json" {
		r.tb.Errorf("%s %s: %d came as %q", request.Method, request.URL, response.StatusCode, kind)
	}
	return response.StatusCode, string(data)
}

// Call is Do for a Request.
func (r *Rig) Call(method, path, body string) (status int, answer string) {
	r.tb.Helper()
	return r.Do(r.Request(method, path, body))
}

// Await reads a path until its answer holds some text.
func (r *Rig) Await(path, text string) {
	r.tb.Helper()
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		if _, body := r.Call("GET", path, ""); strings.Contains(body, text) {
			return
		} else if time.Now().After(deadline) {
			r.tb.Fatalf("%s never held %s: %s", path, text, body)
		}
	}
}

func (r *Rig) check(err error) {
	if r.tb.Helper(); err != nil {
		r.tb.Fatal(err)
	}
}

// AddUser adds a user in some groups, and returns a Rig whose requests carry that user's token.
func (r *Rig) AddUser(name string, groups ...string) *Rig {
	r.tb.Helper()
	entry, err := json.Marshal(wire.UserEntry{Groups: groups})
	r.check(err)
	r.Must("PUT", "/api/v1/users/"+name, string(entry))
	var token wire.Token
	r.check(json.Unmarshal([]byte(r.Must("POST", "/api/v1/users/"+name+"/tokens", "")), &token))
	user := *r
	user.Token, user.TokenFile = token.Secret, r.Write(name+".token", token.Secret)
	return &user
}

// Must is Call for a request that has to succeed.
func (r *Rig) Must(method, path, body string) (answer string) {
	r.tb.Helper()
	status, answer := r.Call(method, path, body)
	if status >= http.StatusMultipleChoices {
		r.tb.Fatalf("%s %s: %d %s", method, path, status, answer)
	}
	return answer
}
