package signal_test

import (
	"crypto/x509"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/site"
)

const (
	get = codes.GET
	put = codes.PUT
	del = codes.DELETE

	all   = "mitigate/cuid=c"
	first = all + "/mid=1"
)

// bubble is a server on pipes, with a clock that runs only while all is idle.
type bubble struct {
	*dotstest.Rig
	t      *testing.T
	server *signal.Server
}

func inBubble(t *testing.T, test func(*testing.T, *bubble)) {
	synctest.Test(t, func(t *testing.T) {
		b := &bubble{Rig: dotstest.New(t, dotstest.Settings()), t: t}
		b.server = signal.New(signal.Config{Registry: b.Registry})
		test(t, b)
	})
}

func (b *bubble) reload(change func(*site.DOTS)) {
	settings := dotstest.Settings()
	change(settings)
	b.Registry.Reload(settings)
}

func (b *bubble) pipe(commonName, key string) net.Conn {
	near, far := net.Pipe()
	peer := transport.Peer{Certificate: &x509.Certificate{}, CommonName: commonName, CUID: key}
	done := make(chan struct{})
	go func() {
		defer close(done)
		b.server.ServePipe(b.t.Context(), &transport.Conn{Conn: far, Peer: peer})
	}()
	b.t.Cleanup(func() { <-done })
	return near
}

func (b *bubble) dial(commonName string) *dotstest.Client {
	return dotstest.NewClientOn(b.t, b.pipe(commonName, "key"), true)
}

func (b *bubble) statuses() (statuses []dots.Status) {
	synctest.Wait()
	for _, m := range b.Registry.AllMitigations() {
		statuses = append(statuses, m.Status)
	}
	slices.Sort(statuses)
	return statuses
}

func request(prefix, more string) string {
	return dotstest.Scope(`"target-prefix":[%q],"lifetime":3600%s`, prefix, more)
}

func configuration(members string) string {
	return `{"ietf-dots-signal-channel:signal-config":{` + members + `}}`
}

func heartbeat(peerHeard string) string {
	return `{"ietf-dots-signal-channel:heartbeat":{"peer-hb-status":` + peerHeard + `}}`
}

// nextHeartbeat waits for the server's, and returns it with its peer-hb-status.
func nextHeartbeat(t *testing.T, c *dotstest.Client) (message.Message, bool) {
	t.Helper()
	m, ok := c.Take(time.Hour, coap.IsRequest)
	body, err := wire.Decode(m.Payload)
	if path, _ := m.Options.Path(); !ok || err != nil || path != "/.well-known/dots/hb" || m.Code != put || m.Type != message.NonConfirmable {
		t.Fatalf("got %s (%v), want a heartbeat", m.String(), err)
	}
	return m, body.Heartbeat.PeerHeard
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func same[T comparable](t *testing.T, what string, got []T, want ...T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func option(a dotstest.Answer, id message.OptionID) uint32 {
	value, _ := a.Raw.Options.GetUint32(id)
	return value
}
