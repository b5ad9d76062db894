package campus

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/testpki"
)

// makers is the makers' web server. MUD URLs have no port, so the site reaches it
// through a proxy, which leads nowhere else.
type makers struct {
	proxy, server string
	signers       map[string]*testpki.Identity
	// files holds bytes by URL.
	files sync.Map
	// models is by URL, and forger signs with a key that the site does not trust.
	models map[string]*model
	forger *testpki.Identity
	knob
}

// startMakers publishes each model's first file, and writes the CAs and hosts that the site file names.
func startMakers(h *harness, models []*model) *makers {
	m := &makers{signers: map[string]*testpki.Identity{}, models: map[string]*model{}}
	m.forger = testpki.NewCA(h, "Forger's CA").NewSigner("Forger")
	for _, host := range makerHosts() {
		ca := testpki.NewCA(h, makerName(host)+" CA")
		m.signers[host] = ca.NewSigner(makerName(host) + " MUD signer")
		h.write(host+".pem", ca.PEM())
	}
	for _, model := range models {
		if model.needs != nil {
			m.models[model.url], model.number = model, len(m.models)
			m.publish(h, model, model.needs, time.Now().AddDate(0, -5, 0))
		}
	}
	webCA := testpki.NewCA(h, "Example Web CA")
	h.write("web-ca.pem", webCA.PEM())
	hosts := hostsOf(models, makerHosts()...)
	h.write("hosts", []byte("127.0.0.1 "+strings.Join(hosts, "\n127.0.0.1 ")+"\n"))
	secure := &tls.Config{Certificates: []tls.Certificate{webCA.NewServer(hosts...)}, MinVersion: tls.VersionTLS12}
	m.server = serve(h, tls.NewListener(h.listen(), secure), m.serveFile)
	m.proxy = serve(h, h.listen(), m.tunnel)
	return m
}

func serve(h *harness, listener net.Listener, handler http.HandlerFunc) (address string) {
	server := &http.Server{Handler: handler, ReadHeaderTimeout: time.Minute, ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)}
	go func() { _ = server.Serve(listener) }() // It ends only when closed.
	h.Cleanup(func() { _ = server.Close() })
	return listener.Addr().String()
}

func (m *makers) publish(h *harness, model *model, needs []need, updated time.Time) {
	file, err := model.mudFile(needs, updated)
	h.must(err)
	m.files.Store(model.url, file)
	m.files.Store(signatureURL(model.url), m.signers[model.maker].Sign(file))
}

func (m *makers) serveFile(w http.ResponseWriter, r *http.Request) {
	url := "https://" + r.Host + r.URL.Path
	stored, found := m.files.Load(url)
	if !found {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", "application/mud+json")
	if strings.HasSuffix(url, ".p7s") {
		w.Header().Set("Content-Type", "application/pkcs7-signature")
	}
	switch m.take() {
	case Working:
		_, _ = w.Write(stored.([]byte)) // The client reports a broken download.
	case Silent:
		m.hang(r.Context())
		panic(http.ErrAbortHandler)
	case Garbled:
		m.garble(w, url, stored.([]byte))
	}
}

// garble gives each model one kind of garbage. Two kinds are a wider file that is sound but for its signature.
func (m *makers) garble(w io.Writer, url string, sound []byte) {
	const noise, half, loginPage, oldSignature, forged, kinds = 0, 1, 2, 3, 4, 5
	stem, isSignature := strings.CutSuffix(url, ".p7s")
	model := m.models[strings.TrimSuffix(stem, ".json")+".json"]
	garbage, _ := model.mudFile(model.widerNeeds(), time.Now().Truncate(time.Hour)) // It has been made once before.
	switch kind := model.number % kinds; {
	case kind == noise:
		garbage = bytes.Repeat([]byte{0xff, 0, '{', 0x30, 0x82}, 1000)
	case kind == half:
		garbage = sound[:len(sound)/2]
	case kind == loginPage:
		garbage = []byte("<!doctype html><title>Sign in to the guest network</title>")
	case kind == oldSignature && isSignature:
		garbage = sound
	case kind == forged && isSignature:
		garbage = m.forger.Sign(garbage)
	}
	_, _ = w.Write(garbage) // The client reports a broken download.
}

// Republish has a maker sign a new version of a model's file, which allows the same.
func (c *Campus) Republish(url string) error {
	return c.republish(url, func(m *model) []need { return m.needs })
}

// Widen has a maker sign a version that also lets the campus in by Telnet. Allowed stays as it is.
func (c *Campus) Widen(url string) error { return c.republish(url, (*model).widerNeeds) }

func (c *Campus) republish(url string, needs func(*model) []need) error {
	m := c.makers.models[url]
	if m == nil {
		return fmt.Errorf("no maker has the file %s", url)
	}
	return c.harness.run(func() { c.makers.publish(&c.harness, m, needs(m), time.Now()) })
}

func (m *makers) tunnel(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodConnect || r.Host != "127.0.0.1:443" {
		http.Error(w, "the simulated campus has no way out", http.StatusForbidden)
		return
	}
	server, err := net.Dial("tcp", m.server)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	}
	defer server.Close()
	client, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer client.Close()
	// An error on either side only ends the tunnel.
	_, _ = io.WriteString(client, "HTTP/1.1 200 OK\r\n\r\n")
	go func() {
		_, _ = io.Copy(server, client)
		_ = server.Close()
	}()
	_, _ = io.Copy(client, server)
}
