// Package openhybridtest is a stand-in for a provider's OpenHybrid API, written
// from the API's paper. No real provider has been compared with it.
package openhybridtest

import (
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"
)

// Provider takes alerts at /alerts and IP lists at /iplists, over HTTPS.
type Provider struct {
	URL string
	// CA is a file that holds its certificate.
	CA string

	header, value string
	mu            sync.Mutex
	accepted      []string
	incidents     map[[2]any]bool
}

// New starts a provider that admits the calls which have this header.
func New(tb testing.TB, header, value string) *Provider {
	p := &Provider{header: header, value: value, incidents: map[[2]any]bool{}, CA: filepath.Join(tb.TempDir(), "provider.pem")}
	routes := http.NewServeMux()
	routes.Handle("POST /alerts", p.call(p.alert, "source_id", "incident_id", "start_time", "destination"))
	routes.Handle("POST /iplists", p.call(p.list, "type", "ips"))
	server := httptest.NewUnstartedServer(routes)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	tb.Cleanup(server.Close)
	p.URL = server.URL
	if err := os.WriteFile(p.CA, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600); err != nil {
		tb.Fatal(err)
	}
	return p
}

// Accepted returns the bodies of the calls that succeeded.
func (p *Provider) Accepted() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.accepted)
}

func refuse(w http.ResponseWriter, status int, message string) {
	w.WriteHeader(status)
	fmt.Fprintf(w, `{"errors":[{"code":%d,"message":%q}]}`, status, message)
}

func (p *Provider) call(take func(map[string]any) (answer, fault string), required ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		p.mu.Lock()
		defer p.mu.Unlock()
		if r.Header.Get(p.header) != p.value {
			refuse(w, http.StatusUnauthorized, "unknown: "+r.Header.Get(p.header))
			return
		}
		var fields map[string]any
		body, err := io.ReadAll(r.Body)
		if err != nil || r.Header.Get("Content-Type") != "application/json" || json.Unmarshal(body, &fields) != nil {
			refuse(w, http.StatusBadRequest, "not JSON")
			return
		}
		for _, name := range required {
			if text, _ := fields[name].(string); text == "" {
				refuse(w, http.StatusBadRequest, name+" is required")
				return
			}
		}
		answer, fault := take(fields)
		if fault != "" {
			refuse(w, http.StatusBadRequest, fault)
			return
		}
		p.accepted = append(p.accepted, string(body))
		w.WriteHeader(http.StatusCreated)
		fmt.Fprint(w, answer)
	}
}

func (p *Provider) alert(fields map[string]any) (answer, fault string) {
	if _, err := time.Parse(time.DateTime, fields["start_time"].(string)); err != nil {
		return "", "start_time is malformed"
	}
	incident := [2]any{fields["source_id"], fields["incident_id"]}
	if p.incidents[incident] {
		return "", "incident_id is in use"
	}
	p.incidents[incident] = true
	return fmt.Sprintf(`{"alert_id":"a-%d"}`, len(p.accepted)+1), ""
}

func (p *Provider) list(fields map[string]any) (answer, fault string) {
	if fields["type"] != "Blacklist" && fields["type"] != "Whitelist" {
		return "", "type is unknown"
	}
	return fmt.Sprintf(`{"iplist_id":%d,"type":%q}`, len(p.accepted)+1, fields["type"]), ""
}
