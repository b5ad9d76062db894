package refresh

import (
	"crypto/x509"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/testpki"
	"github.com/mudroom/mudroom/mudurl"
)

func (r *rig) expectAsked(part string, want int) {
	r.t.Helper()
	if got := r.asked(part); got != want {
		r.t.Fatalf("%d requests for %s, want %d", got, part, want)
	}
}

func (r *rig) wantMany(format string, count int) (last mudurl.URL) {
	for i := range count {
		last = parseURL(fmt.Sprintf(format, i))
		r.Want(last, false)
	}
	return last
}

func TestScheduleAndBackOff(t *testing.T) {
	r := newRig(t)
	r.fetch.Cache = ""
	r.reload()
	r.publish(lampURL, ports(1), r.signer)
	r.Want(r.lamp, false)
	r.pass(0)
	r.reload()
	r.restart()
	r.Want(r.lamp, false)
	r.pass(validity - time.Second)
	r.expectAsked("lamp", 1)
	r.pass(pastValidity - validity + time.Second)
	r.expectAsked("lamp", 2)

	r.withdraw()
	m := r.pass(pastValidity)
	for _, seconds := range []time.Duration{30, 60, 120, 240, 480, 960, 1920, 3600, 3600} {
		wait, least := m.NextRefresh.Sub(r.time()), seconds*time.Second
		if wait < least || wait > least+least/10 || !strings.Contains(m.Failure, "404") {
			t.Fatalf("waits %v, want %v: %+v", wait, least, m)
		}
		m = r.pass(wait)
		r.expect(m, ports(1))
	}
	r.expectEvents(store.ModelFailing, 1)
	if m := r.offer(ports(1)); m.Failure != "" || !m.FailingSince.IsZero() {
		t.Errorf("got %+v", m)
	}
	r.expectEvents(store.ModelRecovered, 1)
}

func TestRestartNeedsOnlyTheStore(t *testing.T) {
	r := newRig(t)
	r.signer = r.ca.NewSigner("Maker", testpki.Valid(r.time().Add(-time.Hour), r.time().Add(3*pastValidity)))
	r.offer(ports(1))
	diff := r.offer(ports(1, 2)).Waiting.Diff()
	r.stop()
	r.clock.Add(int64(1000 * time.Hour))
	r.fetch.Cache, r.fetch.Offline = t.TempDir(), true
	r.restart()
	r.pass(time.Minute)
	m := r.Want(r.lamp, false)
	r.expect(m, ports(1), ReasonWider)
	if m.Waiting.Diff() != diff {
		t.Errorf("the diff has become %s", m.Waiting.Diff())
	}
	r.expect(r.pass(pastValidity), ports(1), ReasonWider)
	r.expectAsked("lamp", 2)
}

func TestRevocationShowsOnReload(t *testing.T) {
	r := newRig(t)
	r.offer(ports(1))
	r.fetch.CRLs = []*x509.RevocationList{r.ca.Revoke(r.signer)}
	m := r.reload()
	if r.expect(m, ports(1)); !strings.Contains(m.Failure, "revoked") {
		t.Errorf("got %+v", m)
	}
}

func TestHangingRequestsDelayNoKnownModel(t *testing.T) {
	r := newRig(t)
	r.offer(ports(1, 2))
	for i := range 50 {
		r.Want(parseURL(fmt.Sprintf("https://other.example/hang%d.json", i)), true)
	}
	r.wantMany("https://maker.example/hang%d.json", 50)
	r.until("the hanging requests", func() bool { return r.asked("hang") == 6 })
	r.publish(lampURL, ports(1), r.signer)
	r.clock.Add(int64(pastValidity))
	r.bell.Ring()
	r.until("the update", func() bool { return r.Want(r.lamp, false).Enforced.Hash == ports(1).hash() })
	r.expectAsked("hang", 6)
}

func TestInventedURLsCannotFloodAThirdParty(t *testing.T) {
	r := newRig(t)
	const invented = "https://h%d.victim.example/x.json"
	last := r.wantMany(invented, 300)
	r.pass(0)
	r.expectAsked("victim", 4)
	// Coming and going earns no new budget.
	for _, m := range r.List() {
		r.Release(m.URL)
	}
	r.pass(time.Second)
	r.wantMany(invented, 300)
	for range 60 {
		r.pass(time.Minute)
	}
	r.expectAsked("victim", 8)
	if m, _ := r.Get(last); m.Limited != strangerLimit && m.Failure == "" {
		t.Errorf("got %+v", m)
	}

	assigned := "https://h0.victim.example/real.json"
	r.publish(assigned, ports(1), r.signer)
	r.Want(parseURL(assigned), false)
	r.pass(0)
	r.Want(parseURL(assigned), true)
	r.pass(0)
	r.expect(r.Want(parseURL(assigned), true), ports(1))
}

func TestGoodHostsDoNotWaitInTheSlowLane(t *testing.T) {
	r := newRig(t)
	for _, format := range []string{"https://h%d.group.example/x.json", "https://maker.example/%d.json"} {
		for i := range 20 {
			r.publish(fmt.Sprintf(format, i), ports(1), r.signer)
		}
		r.wantMany(format, 20)
	}
	if r.pass(0); r.Stats().Enforced != 40 {
		t.Errorf("got %+v", r.Stats())
	}
}

func TestRates(t *testing.T) {
	r := newRig(t)
	r.site.NewURLsPerMinute, r.site.NewURLsPerMinutePerDomain = 10, 6
	r.reload()
	r.offer(ports(1))
	r.pass(time.Minute)
	r.wantMany("https://maker.example/new%d.json", 50)
	r.pass(0)
	r.expectAsked("new", 6)
	r.pass(10 * time.Second)
	r.expectAsked("new", 7)

	before := r.Stats().Refreshes
	r.wantMany("https://invented%d.example/x.json", 50)
	if r.pass(0); r.Stats().Refreshes-before != 4 {
		t.Errorf("%d tries, but the common pace had 4 left", r.Stats().Refreshes-before)
	}
}

func TestLimitsOnNumberAndSize(t *testing.T) {
	r := newRig(t)
	r.site.MaxModels, r.site.MaxModelsWithoutFile, r.site.MaxMegabytes = 20, 8, 1
	r.reload()
	r.offer(ports(1, 2))
	stored := func(want int) {
		t.Helper()
		r.pass(0)
		r.flush()
		saved, err := r.db.Load(t.Context())
		if r.must(err); len(saved.Models) != want {
			t.Fatalf("%d models are stored, want %d", len(saved.Models), want)
		}
	}
	r.wantMany("https://invented%d.example/x.json", 30)
	stored(1 + 4)
	// A query makes endless URLs of one good file.
	r.wantMany(lampURL+"?%d", 30)
	stored(4 + 10)
	if stats := r.Stats(); stats.Limited != 26+21 {
		t.Errorf("got %+v", stats)
	}
	r.until("the event", func() bool {
		events, _ := r.db.Events(t.Context(), store.Query{Kinds: []store.Kind{store.LimitReached}})
		return len(events) > 0
	})
	r.expectEvents(store.LimitReached, 1)
	r.expect(r.offer(ports(1)), ports(1))
	// URLs that are due at the same time are let in in any order.
	models := r.List()
	keptOut := slices.IndexFunc(models, func(m Model) bool { return m.Limited != "" && strings.HasPrefix(m.URL.String(), lampURL) })
	r.Want(models[keptOut].URL, true)
	stored(4 + 11)

	big := parseURL("https://other.example/big.json")
	r.publish(big.String(), file{ports: []int{1}, padding: 600 << 10}, r.signer)
	for _, m := range r.List() {
		if strings.Contains(m.URL.String(), "invented") {
			r.Release(m.URL)
		}
	}
	stored(11)
	r.Want(big, false)
	stored(11)
	if m, _ := r.Get(big); !strings.Contains(m.Limited, "max-megabytes") {
		t.Errorf("got %+v", m)
	}
	r.site.MaxMegabytes = 2
	r.reload()
	stored(12)
}

func TestUnwantedModelsRestAndAreForgotten(t *testing.T) {
	r := newRig(t)
	r.offer(ports(1))
	for range 5 {
		r.pass(pastValidity)
	}
	r.Release(r.lamp)
	r.expect(r.pass(4*validity), ports(1))
	r.expectAsked("lamp", 6)
	if m := r.pass(maxKeep); m.Enforced != nil {
		t.Errorf("got %+v", m)
	}
	r.expectEvents(store.ModelRemoved, 1)
	r.mu.Lock()
	if r.total != (usage{}) || len(r.domains)+len(r.served)+len(r.lanes) > 0 {
		t.Errorf("left behind: %+v, %v", r.accounts, r.lanes)
	}
	r.mu.Unlock()
	r.restart()
	if models := r.List(); len(models) > 0 {
		t.Errorf("still stored: %+v", models)
	}
}

func BenchmarkWantCached(b *testing.B) {
	r := newRig(b)
	r.offer(ports(1))
	for b.Loop() {
		r.Want(r.lamp, false)
	}
}
