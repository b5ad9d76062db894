package service_test

import (
	"errors"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store"
)

func wantField(t *testing.T, err error, field, cause string) {
	t.Helper()
	if bad, ok := errors.AsType[*service.FieldError](err); !ok || bad.Field != field || !strings.Contains(bad.Message, cause) || !errors.Is(err, identity.ErrInvalid) {
		t.Errorf("got %v, want %q in the field %s", err, cause, field)
	}
}

func TestStoredControllersJoinTheFiles(t *testing.T) {
	r := newRig(t, `controllers: {"`+hubClass+`": [10.20.1.5]}`)
	same(t, r.Controllers(nil), "[{"+cameraURL+" true [] [] ["+cameraURL+"] 1} {"+hubClass+" false [10.20.1.5] [] ["+lampURL+"] 2}]")
	same(t, r.Controllers(in("Library")), "[{"+hubClass+" false [10.20.1.5] [] ["+lampURL+"] 1}]")
	r.want("deny", "tcp door 10.20.1.7:554")

	r.check(r.PutController(t.Context(), "ada", service.ControllerEntry{URI: hubClass, Addresses: []string{" 10.20.1.6", "", "10.20.1.6"}}))
	r.check(r.PutController(t.Context(), "ada", service.ControllerEntry{URI: "https://EYES.example/camera.json", Own: true, Addresses: []string{"10.20.1.7"}}))
	for _, step := range []func(){func() {}, r.reload, func() { r.restart(0) }} {
		step()
		r.want("permit", "tcp door 10.20.1.7:554")
		r.want("permit", "tcp 10.20.4.1 10.20.1.5:8443")
		r.want("permit", "tcp 10.20.4.1 10.20.1.6:8443")
		same(t, r.Controllers(nil)[1].Stored, "[10.20.1.6]")
	}

	refuse := func([]string) error { return service.ErrChanged }
	if err := r.PutController(t.Context(), "ada", service.ControllerEntry{URI: hubClass, If: refuse}); !errors.Is(err, service.ErrChanged) {
		t.Errorf("got %v", err)
	}
	wantField(t, r.PutController(t.Context(), "ada", service.ControllerEntry{URI: hubClass, Addresses: []string{"10.20.1.6/16"}}), "addresses", "host bits")
	wantField(t, r.PutController(t.Context(), "ada", service.ControllerEntry{URI: "urn:x", Own: true}), "uri", "https")
	wantField(t, r.PutController(t.Context(), "ada", service.ControllerEntry{URI: "a\nb"}), "uri", "one line")
	r.want("permit", "tcp 10.20.4.1 10.20.1.6:8443")

	r.check(r.PutController(t.Context(), "ada", service.ControllerEntry{URI: hubClass}))
	r.restart(0)
	r.want("deny", "tcp 10.20.4.1 10.20.1.6:8443")
	r.want("permit", "tcp 10.20.4.1 10.20.1.5:8443")
	same(t, len(r.events(store.ControllerChanged)), "3")
}

func visit() service.SiteRule {
	return service.SiteRule{
		ID: "visit", Action: "permit", Services: []string{"tcp/22"}, Peers: []string{"10.20.1.9"}, For: []string{mac(1).String()},
		Expires: "2027-01-05", Reason: "repair",
	}
}

func TestAStoredRuleLivesUntilItExpires(t *testing.T) {
	r := newRig(t, "rules: [{deny: [udp/1-9, icmp, 47], peer: [10.20.99.0/24, a.example], for: [lights.example, 0217.88ab.0003], opened-by: peer, reason: a (b), expires: 2026-01-01}]")
	put, created, err := r.PutSiteRule(t.Context(), "ada", visit(), nil)
	if r.check(err); !created || put.Author != "ada" || !put.OnlyMACs() {
		t.Errorf("got %+v, %v", put, created)
	}
	r.reload()
	r.restart(24 * time.Hour)
	if got := must(r.SiteRule("visit")); !reflect.DeepEqual(got, put) {
		t.Errorf("got %+v, want %+v", got, put)
	}
	same(t, must(r.SiteRule("file-1")),
		"{file-1 deny [udp/1-9 icmp 47] [10.20.99.0/24 a.example] [lights.example 02:17:88:ab:00:03] peer 2026-01-02T00:00:00Z a (b)   0001-01-01 00:00:00 +0000 UTC true true}")
	if e := r.want("permit", "tcp 10.20.1.9 10.20.4.1:22"); !strings.Contains(e.Text, "site rule visit (repair)") {
		t.Error(e.Text)
	}
	r.want("deny", "tcp 10.20.1.9 10.20.4.12:22")

	r.restart(12 * time.Hour)
	r.want("deny", "tcp 10.20.1.9 10.20.4.1:22")
	r.await("the expiry", func() bool { return len(r.events(store.SiteRuleExpired)) == 1 })
	r.restart(-time.Hour)
	r.want("deny", "tcp 10.20.1.9 10.20.4.1:22")
	same(t, must(r.SiteRule("visit")).Expired, "true")

	r.restart(31 * 24 * time.Hour)
	r.await("the removal", func() bool { return len(r.SiteRules()) == 1 })
	same(t, len(r.events(store.SiteRuleExpired)), "1")
}

func TestADenyReturnsWhenTheClockIsSetRight(t *testing.T) {
	r := newRig(t, `controllers: {"`+hubClass+`": [10.20.1.5, 10.20.1.6]}
rules: [{deny: any, peer: 10.20.1.5, expires: 2027-01-05}]`)
	stored := visit()
	stored.Action, stored.Services, stored.Peers = "deny", []string{"any"}, []string{"10.20.1.6"}
	_, _, err := r.PutSiteRule(t.Context(), "ada", stored, nil)
	r.check(err)
	awaitBoth := func(verdict string) {
		for _, hub := range []string{"10.20.1.5", "10.20.1.6"} {
			r.await(verdict+" for "+hub, func() bool {
				return must(r.Explain(t.Context(), question("tcp 10.20.4.1 "+hub+":8443"), nil)).Verdict == verdict
			})
		}
	}
	awaitBoth("deny")

	const jump = 90 * 24 * time.Hour
	r.restart(jump)
	awaitBoth("permit")
	r.await("the expiry", func() bool { return len(r.events(store.SiteRuleExpired)) == 1 })
	r.restart(0)
	r.skew.Add(-int64(jump))
	awaitBoth("deny")
	same(t, must(r.SiteRule("visit")).Expired, "false")

	r.restart(jump)
	r.await("the second expiry", func() bool { return len(r.events(store.SiteRuleExpired)) == 2 })
	r.restart(31 * 24 * time.Hour)
	r.await("the removal", func() bool { return len(r.SiteRules()) == 1 })
}

func TestAPermitStaysEndedBeforeItsEndIsLogged(t *testing.T) {
	r := newRig(t, "")
	stored := visit()
	stored.Services, stored.Peers, stored.For, stored.OpenedBy = []string{"tcp/23"}, []string{"10.20.1.6"}, []string{lampURL}, "thing"
	_, _, err := r.PutSiteRule(t.Context(), "ada", stored, nil)
	r.check(err)
	const packet = "tcp 10.20.4.1 10.20.1.6:23"
	r.want("permit", packet)
	for _, skew := range []time.Duration{90 * 24 * time.Hour, 0} {
		r.skew.Store(int64(skew))
		r.reload()
		r.want("deny", packet)
	}
}

func TestBadRulesNameTheirField(t *testing.T) {
	r := newRig(t, "rules: [{deny: tcp/23}]")
	for _, bad := range []struct {
		field, cause string
		spoil        func(*service.SiteRule)
	}{
		{"id", "a letter", func(r *service.SiteRule) { r.ID = "1" }},
		{"id", "a letter", func(r *service.SiteRule) { r.ID = "a/b" }},
		{"action", "neither", func(r *service.SiteRule) { r.Action = "" }},
		{"services", "empty", func(r *service.SiteRule) { r.Services = nil }},
		{"services", "port", func(r *service.SiteRule) { r.Services = []string{"tcp/70000"} }},
		{"peers", "empty", func(r *service.SiteRule) { r.Peers = []string{" "} }},
		{"peers", "not a host", func(r *service.SiteRule) { r.Peers = []string{"any", "10.0.0.1"} }},
		{"for", "empty", func(r *service.SiteRule) { r.For = nil }},
		{"for", "IP address", func(r *service.SiteRule) { r.For = []string{"10.20.4.1"} }},
		{"opened-by", "peer", func(r *service.SiteRule) { r.OpenedBy = "them" }},
		{"expires", "not a date", func(r *service.SiteRule) { r.Expires = "1/2/27" }},
		{"expires", "passed", func(r *service.SiteRule) { r.Expires = "2027-01-03" }},
		{"reason", "200", func(r *service.SiteRule) { r.Reason = strings.Repeat("x", 201) }},
	} {
		rule := visit()
		bad.spoil(&rule)
		_, _, err := r.PutSiteRule(t.Context(), "ada", rule, nil)
		wantField(t, err, bad.field, bad.cause)
	}
	for id, want := range map[string]error{"file-1": identity.ErrConflict, "visit": service.ErrNotFound} {
		if err := r.DeleteSiteRule(t.Context(), "ada", id, nil); !errors.Is(err, want) {
			t.Errorf("deleting %s: %v", id, err)
		}
	}
	same(t, len(r.SiteRules()), "1")
}

func TestOneOfRivalEditsWins(t *testing.T) {
	r := newRig(t, "")
	var rules, names atomic.Int32
	var rivals sync.WaitGroup
	for _, name := range strings.Fields("a b c d e f") {
		rivals.Go(func() {
			_, _, err := r.PutSiteRule(t.Context(), name, visit(), func(old *service.SiteRule) error {
				if old != nil {
					return service.ErrChanged
				}
				return nil
			})
			if err == nil {
				rules.Add(1)
			}
		})
		rivals.Go(func() {
			_, _, err := r.PutDevice(t.Context(), name, identity.Entry{MAC: mac(3), Name: name, If: func(old *store.Device) error {
				if old.Name != "door" {
					return service.ErrChanged
				}
				return nil
			}})
			if err == nil {
				names.Add(1)
			}
		})
	}
	rivals.Wait()
	same(t, []int32{rules.Load(), names.Load()}, "[1 1]")

	refused := identity.Ruling{Actor: "ada", MAC: mac(3), If: func(*store.Device) error { return service.ErrChanged }}
	if _, err := r.Quarantine(t.Context(), refused); !errors.Is(err, service.ErrChanged) || !r.Facts(mac(3)).Quarantine.IsZero() {
		t.Errorf("a refused quarantine gave %v", err)
	}
	r.check(r.DeleteSiteRule(t.Context(), "ada", "visit", nil))
	r.want("deny", "tcp 10.20.1.9 10.20.4.1:22")
}

func TestLabelsStandUntilTheInventoryChangesThem(t *testing.T) {
	r := newRig(t, "")
	label := func(n int, labels map[string]string) error {
		entry := identity.Entry{MAC: mac(n), Labels: labels}
		preview := entry.Preview(r.Facts(mac(n)))
		d, _, err := r.PutDevice(t.Context(), "ada", entry)
		if err == nil && !slices.Equal(d.Labels, preview.Labels) {
			t.Errorf("the preview had %v, and the thing has %v", preview.Labels, d.Labels)
		}
		return err
	}
	r.check(label(1, map[string]string{"building": " Annex ", "room": "7"}))
	r.check(label(2, map[string]string{"BUILDING": ""}))
	r.check(label(9, map[string]string{"building": "Gym"}))
	r.restart(0)
	labels := func() any {
		return [][]store.Label{r.Facts(mac(1)).Labels, r.Facts(mac(2)).Labels, r.Facts(mac(9)).Labels}
	}
	same(t, labels(), "[[{Building Annex} {room 7}] [] [{building Gym}]]")

	r.write("things.csv", strings.NewReplacer("Library", "Hall", "Lab\n", "Mill\n").Replace(things))
	r.reload()
	same(t, labels(), "[[{Building Hall} {room 7}] [{Building Mill}] [{building Gym}]]")

	for _, bad := range []map[string]string{{"building": "A", "Building": "B"}, {" ": "x"}, {"a": "b\nc"}, {"a": strings.Repeat("x", 257)}} {
		if err := label(1, bad); !errors.Is(err, identity.ErrInvalid) {
			t.Errorf("%q gave %v", bad, err)
		}
	}
}

func TestRecordsOfTheFirstFormatStillApply(t *testing.T) {
	r := newRig(t, "")
	r.check(r.Store().Write(t.Context(), "test", func(tx *store.Tx) error {
		tx.PutRecord("controller", "any", map[string]any{"uri": cameraURL, "own": true, "addresses": []string{"10.20.1.7"}})
		tx.PutRecord("site-rule", "old", map[string]any{"rule": map[string]any{
			"id": "old", "action": "permit", "services": []string{"tcp/22"}, "peers": []string{"any"}, "for": []string{"all"}, "opened_by": "peer",
			"expires": "2030-01-01", "reason": "why", "owner": "noc", "author": "ada", "created": 1772366400000000,
		}})
		return nil
	}))
	r.restart(0)
	r.want("permit", "tcp door 10.20.1.7:554")
	same(t, r.SiteRules(), "[{old permit [tcp/22] [any] [all] peer 2030-01-01 why noc ada 2026-03-01 12:00:00 +0000 UTC false false}]")
}
