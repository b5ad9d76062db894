package webhook

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

const secret = "correct-horse-battery"

type post struct {
	header  http.Header
	body    []byte
	message string
}

// receiver answers each post with the status that answer gives for its message.
func receiver(t *testing.T, answer func(message string) int) (address string, next func() post) {
	posts := make(chan post, 100)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		var e wire.Event
		if err := json.Unmarshal(body, &e); err != nil || r.URL.Path != "/private-path" {
			t.Errorf("%s got %q", r.URL, body)
		}
		posts <- post{r.Header, body, e.Message}
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(answer(e.Message))
	}))
	t.Cleanup(server.Close)
	return server.URL, func() (p post) {
		select {
		case p = <-posts:
		case <-time.After(30 * time.Second):
			t.Fatal("nothing was posted")
		}
		return p
	}
}

func accept(string) int { return http.StatusNoContent }

func hook(t *testing.T, address, secret string, kinds ...string) site.Webhook {
	file := filepath.Join(t.TempDir(), "secret")
	u, err := url.Parse(address + "/private-path")
	if err != nil || os.WriteFile(file, []byte("\uFEFF"+secret+"\r\n"), 0o600) != nil {
		t.Fatal("cannot set the webhook up", err)
	}
	return site.Webhook{URL: u, SecretFile: file, Kinds: kinds}
}

func start(t *testing.T, s *store.Store, log io.Writer, hooks ...site.Webhook) (_ *Sender, stop func()) {
	targets, err := Load(hooks)
	if err != nil {
		t.Fatal(err)
	}
	sender := New(Config{
		Store: s, Log: slog.New(slog.NewTextHandler(log, nil)), FirstWait: time.Microsecond,
		Now: func() time.Time { return time.Unix(1798761600, 0) },
	})
	sender.Set(targets)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { sender.Run(ctx) })
	t.Cleanup(running.Wait)
	return sender, func() { cancel(); running.Wait() }
}

func emit(t *testing.T, s *store.Store, kind store.Kind, messages ...string) {
	err := s.Write(t.Context(), "test", func(tx *store.Tx) error {
		for _, message := range messages {
			tx.Emit(store.Event{Kind: kind, Message: message})
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestOpenSSLAgreesWithTheSignature(t *testing.T) {
	openssl := testenv.Program(t, "openssl")
	s := storetest.New(t)
	address, next := receiver(t, accept)
	start(t, s, io.Discard, hook(t, address, secret))
	emit(t, s, store.ModelWaiting, "wider")
	p := next()
	cmd := exec.CommandContext(t.Context(), openssl, "dgst", "-sha256", "-hmac", secret, "-r")
	cmd.Stdin = strings.NewReader("1798761600." + string(p.body))
	out, err := cmd.Output()
	digest, _, _ := strings.Cut(string(out), " ")
	if err != nil || p.header.Get("Mudroom-Signature") != "sha256="+digest || p.header.Get("Mudroom-Timestamp") != "1798761600" {
		t.Errorf("got %v, and openssl says %q, %v", p.header, out, err)
	}
}

func TestOrderRetriesAndFilter(t *testing.T) {
	s := storetest.New(t)
	var hiccups atomic.Int32
	address, next := receiver(t, func(message string) int {
		if message == "hiccup" && hiccups.Add(1) == 1 {
			return http.StatusTooManyRequests
		}
		return map[string]int{"hiccup": 200, "broken": 500, "moved": 307, "refused": 400, "last": 200}[message]
	})
	gone := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer gone.Close()
	emit(t, s, store.ModelAdded, "before the webhook")
	var log bytes.Buffer
	sender, stop := start(t, s, &log, hook(t, address, secret, "model.*"), hook(t, gone.URL, secret, "device"))
	emit(t, s, store.DeviceAdded, "for the other")
	emit(t, s, store.ModelWaiting, "hiccup", "broken", "moved", "refused", "last")
	for _, want := range slices.Concat([]string{"hiccup", "hiccup"}, slices.Repeat([]string{"broken"}, attempts), []string{"moved", "refused", "last"}) {
		if got := next().message; got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
	want := Stats{Delivered: 2, Retries: 1 + 2*(attempts-1), Dropped: 4}
	for range 3000 {
		if sender.Stats() != want {
			time.Sleep(10 * time.Millisecond)
		}
	}
	stop()
	if text := log.String(); sender.Stats() != want || !strings.Contains(text, "redirects") || strings.Contains(text, "private-path") || strings.Contains(text, secret) {
		t.Errorf("got %+v, and the log:\n%s", sender.Stats(), text)
	}
}

func TestHungReceiverDelaysOnlyItselfAndResumes(t *testing.T) {
	s := storetest.New(t)
	wake := make(chan struct{})
	hung, nextHung := receiver(t, func(string) int { <-wake; return 200 })
	alive, nextAlive := receiver(t, accept)
	_, stop := start(t, s, io.Discard, hook(t, hung, secret), hook(t, alive, secret))
	emit(t, s, store.ModelAdded, "a", "b")
	got := nextHung().message + nextAlive().message + nextAlive().message
	stop()
	close(wake)
	emit(t, s, store.ModelAdded, "c")
	start(t, s, io.Discard, hook(t, hung, secret))
	if got += " " + nextHung().message + nextHung().message + nextHung().message; got != "aab abc" {
		t.Errorf("got %q", got)
	}
}

// Otherwise a crash, however much later, would repeat the burst.
func TestThePlaceIsStoredAfterABurstThatNothingFollows(t *testing.T) {
	s := storetest.New(t)
	address, _ := receiver(t, accept)
	sender, _ := start(t, s, io.Discard, hook(t, address, secret))
	emit(t, s, store.ModelAdded, "a", "b", "c")
	testenv.Await(t, "the place after the last event", func() bool {
		after, err := s.Cursor(t.Context(), sender.targets[0].cursor())
		return err == nil && after == 3
	})
}

func TestLoadRefuses(t *testing.T) {
	const address = "https://user:password@soc.example"
	for cause, h := range map[string]site.Webhook{"shorter": hook(t, address, "hunter2"), "not a kind": hook(t, address, secret, "lamp")} {
		_, err := Load([]site.Webhook{h})
		if err == nil || !strings.Contains(err.Error(), cause) || !strings.HasPrefix(err.Error(), "webhook 1 (soc.example): ") || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %s", err, cause)
		}
	}
}
