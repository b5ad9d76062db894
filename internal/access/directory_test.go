package access

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func succeed(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func refused(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %v with %q", err, kind, text)
	}
}

func open(tb testing.TB, o Options) *Directory {
	tb.Helper()
	if o.Store == nil {
		o.Store = storetest.New(tb)
	}
	d, err := Open(tb.Context(), o)
	succeed(tb, err)
	return d
}

func addUser(tb testing.TB, d *Directory, name string, groups ...string) (token Token, secret string) {
	tb.Helper()
	succeed(tb, d.PutAccount(tb.Context(), "root", Account{Name: name, Groups: groups}))
	token, secret, err := d.IssueToken(tb.Context(), "root", name, "laptop", time.Time{})
	succeed(tb, err)
	return token, secret
}

func putFirst(d *Directory, group string, rules ...nacm.Rule) error {
	return d.EditRules(context.Background(), "root", func(c *nacm.Config) error {
		c.Lists = slices.Insert(c.Lists, 0, nacm.RuleList{Name: "first", Groups: []string{group}, Rules: rules})
		return nil
	})
}

func manyRules(count int) []nacm.Rule {
	var rules []nacm.Rule
	for i := range count {
		rules = append(rules, nacm.Rule{Name: fmt.Sprint(i), Path: ThingPaths(thing(i), "")[0].String(), Ops: nacm.Read, Permit: i%2 == 0})
	}
	return rules
}

func TestAllOutlastsARestart(t *testing.T) {
	storetest.Each(t, func(t *testing.T, config store.Config) {
		s := storetest.Open(t, config)
		d := open(t, Options{Store: s})
		_, secret := addUser(t, d, "Zoë O'Neill", "operator")
		_, _, err := d.IssueToken(t.Context(), "root", "Zoë O'Neill", "", time.Now().Add(time.Hour))
		succeed(t, err)
		succeed(t, putFirst(d, "guest", manyRules(2500)...))
		rules, version := d.Rules()
		if size := len(rules.JSON()); size < store.MaxRecord {
			t.Fatalf("%d bytes of rules would fit one record", size)
		}
		succeed(t, s.Close())

		s = storetest.Open(t, config)
		again := open(t, Options{Store: s})
		if got, gotVersion := again.Rules(); gotVersion != version || !reflect.DeepEqual(got.Lists, rules.Lists) {
			t.Error("the rules differ")
		}
		if got, want := again.Accounts(), d.Accounts(); !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
		if user, _ := again.ByToken(secret); !again.For(user).May("approve") {
			t.Errorf("%+v is no operator", user)
		}
		succeed(t, again.EditRules(t.Context(), "root", func(c *nacm.Config) error { c.Lists = nil; return nil }))
		if parts := must(store.Records[rulesPart](t.Context(), s, rulesKind)); len(parts) != 1 {
			t.Errorf("%d parts are left", len(parts))
		}
	})
}

// These are the records as the first release with users wrote them.
func TestStoredFormStaysReadable(t *testing.T) {
	s := storetest.New(t)
	succeed(t, s.Write(t.Context(), "root", func(tx *store.Tx) error {
		tx.PutRecord("account", "ann", map[string]any{"full_name": "Ann"})
		tx.PutRecord("token", "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad", map[string]any{"user": "ann", "id": "t1", "label": "l", "created": 1e6})
		tx.PutRecord("access-rules", "0", map[string]any{"of": 1, "data": []byte(`{"ietf-netconf-acm:nacm":{"groups":{"group":[{"name":"g","user-name":["ann"]}]}}}`)})
		return nil
	}))
	d := open(t, Options{Store: s})
	user, _ := d.ByToken("abc")
	want := Account{"ann", "Ann", false, []string{"g"}, []Token{{ID: "t1", Label: "l", Created: time.Unix(1, 0).UTC()}}}
	if got, _ := d.Account(user.Name); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestAnotherNodeFollows(t *testing.T) {
	t.Parallel()
	place := storetest.Postgres(t)
	second := storetest.Open(t, place)
	one, other := open(t, Options{Store: storetest.Open(t, place)}), open(t, Options{Store: second})
	// Both edit the one document of rules, and neither may undo the other.
	var adding sync.WaitGroup
	const each = 8
	for i := range 2 * each {
		adding.Go(func() {
			if err := []*Directory{one, other}[i%2].PutAccount(t.Context(), "root", Account{Name: fmt.Sprint("user", i), Groups: []string{"guest"}}); err != nil {
				t.Error(err)
			}
		})
	}
	adding.Wait()
	token, secret := addUser(t, one, "ann", "guest")
	succeed(t, second.CatchUp(t.Context()))
	guests := slices.DeleteFunc(other.Accounts(), func(a Account) bool { return !slices.Contains(a.Groups, "guest") })
	user, ok := other.ByToken(secret)
	if !ok || !other.For(user).May("audit") || len(guests) != 2*each+1 {
		t.Fatalf("the other node knows ann as %+v, and %d guests", user, len(guests))
	}
	succeed(t, one.RevokeToken(t.Context(), "root", "ann", token.ID))
	testenv.Await(t, "the revocation", func() bool { return !other.Valid(user) })
}

func TestChangesAreLogged(t *testing.T) {
	s := storetest.New(t)
	d := open(t, Options{Store: s})
	token, secret := addUser(t, d, "ann", "guest")
	succeed(t, d.PutAccount(t.Context(), "root", Account{Name: "ann", Groups: []string{"guest"}}))
	succeed(t, d.RevokeToken(t.Context(), "root", "ann", token.ID))
	succeed(t, d.PutAccount(t.Context(), "root", Account{Name: "ann", Disabled: true}))
	succeed(t, d.DeleteGroup(t.Context(), "root", "guest"))
	var got []string
	for _, e := range must(s.Events(t.Context(), store.Query{})) {
		got = append(got, fmt.Sprintf("%s %s %s", e.Actor, e.Kind, strings.ReplaceAll(e.Message, token.ID, "ID")))
		if strings.Contains(fmt.Sprint(e), secret) {
			t.Errorf("%s holds the secret", e.Kind)
		}
	}
	want := []string{
		`root access.user-changed the user "ann" was added`,
		`root access.rules-changed the access rules changed: group "guest" changed`,
		`root access.token-issued the token ID of the user "ann" was issued`,
		`root access.token-revoked the token ID of the user "ann" was revoked`,
		`root access.user-changed the user "ann" was disabled`,
		`root access.rules-changed the access rules changed: group "guest" removed`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestRefusedChangesLeaveNothing(t *testing.T) {
	s, ctx := storetest.New(t), t.Context()
	d := open(t, Options{Store: s, CheckRule: func(r nacm.Rule) error {
		if r.RPC != "" {
			return errors.New("no such operation")
		}
		return nil
	}})
	_, version := d.Rules()
	issue := func(user, label string, expires time.Time) error {
		_, _, err := d.IssueToken(ctx, "root", user, label, expires)
		return err
	}
	refused(t, d.PutAccount(ctx, "root", Account{Name: "ann", Groups: []string{"guest", "operater"}}), ErrInvalid, `did you mean "operator"`)
	refused(t, d.PutAccount(ctx, "root", Account{Name: "Admin"}), ErrInvalid, "reserved")
	refused(t, d.PutAccount(ctx, "root", Account{Name: "mudroom"}), ErrInvalid, "reserved")
	refused(t, d.PutAccount(ctx, "root", Account{}), ErrInvalid, "no name")
	refused(t, d.PutAccount(ctx, "root", Account{Name: "ann", FullName: "a\nb"}), ErrInvalid, "one line")
	refused(t, d.DeleteAccount(ctx, "root", "ann"), ErrNotFound, `no user "ann"`)
	refused(t, issue("ann", "", time.Time{}), ErrNotFound, `no user "ann"`)
	refused(t, issue("ann", "", time.Now().Add(-time.Hour)), ErrInvalid, "later time")
	refused(t, d.RevokeToken(ctx, "root", "ann", "x"), ErrNotFound, "no token")
	refused(t, d.PutGroup(ctx, "root", "*", nil), ErrInvalid, "starts with *")
	refused(t, d.DeleteGroup(ctx, "root", "none"), ErrNotFound, "no group")
	refused(t, d.GrantBuilding(ctx, "root", "*", "7", true), ErrInvalid, "starts with *")
	refused(t, d.GrantBuilding(ctx, "root", "g", "", true), ErrInvalid, "no name")
	refused(t, d.GrantBuilding(ctx, "root", "g", `a"]/b[c='`, true), ErrInvalid, "both kinds of quote")
	refused(t, d.RevokeBuilding(ctx, "root", "g", "7"), ErrNotFound, "has not been given")
	refused(t, putFirst(d, "guest", nacm.Rule{Name: "r", Path: "/mudroom:devices/device[mac='02:17']"}), ErrInvalid, "02:17")
	refused(t, putFirst(d, "guest", nacm.Rule{Name: "r", RPC: "aprove"}), ErrInvalid, `rule "r" of the rule list "first": no such operation`)
	if _, now := d.Rules(); now != version || len(d.Accounts()) > 0 || must(s.Bounds(ctx)).Head != 0 {
		t.Error("something changed")
	}

	succeed(t, s.Close())
	if err := d.PutAccount(ctx, "root", Account{Name: "ann", Groups: []string{"admin"}}); err == nil || d.For(User{Name: "ann"}).May("audit") {
		t.Errorf("a change that was not stored took effect: %v", err)
	}
}

func TestRulesInAFile(t *testing.T) {
	settings := site.Access{RulesFile: filepath.Join(t.TempDir(), "nacm.json")}
	if _, err := Open(t.Context(), Options{Store: storetest.New(t), Site: settings}); err == nil || !strings.Contains(err.Error(), "nacm.json") {
		t.Errorf("with no file: %v", err)
	}
	config := shipped()
	ensureGroup(&config, "operator").Users = []string{"ann"}
	succeed(t, os.WriteFile(settings.RulesFile, append([]byte("\ufeff\r\n"), config.JSON()...), 0o600))
	d := open(t, Options{Site: settings})
	approves := func() bool { return d.For(User{Name: "ann"}).May("approve") }

	addUser(t, d, "ann")
	succeed(t, d.PutAccount(t.Context(), "root", Account{Name: "ann", FullName: "Ann", Groups: []string{"operator"}}))
	refused(t, d.PutAccount(t.Context(), "root", Account{Name: "ann", Groups: []string{"admin"}}), ErrReadOnly, "change them there")
	refused(t, d.GrantBuilding(t.Context(), "root", "g", "7", false), ErrReadOnly, "change them there")
	succeed(t, d.DeleteAccount(t.Context(), "root", "ann"))

	succeed(t, os.WriteFile(settings.RulesFile, []byte("{\n\"nacm\": {}}"), 0o600))
	if err := d.Reload(settings); err == nil || !strings.Contains(err.Error(), "nacm.json: line 2") || !approves() {
		t.Errorf("after a bad file (%v), ann may approve: %t", err, approves())
	}
	succeed(t, d.Reload(site.Access{}))
	if approves() || d.RulesFile() != "" {
		t.Error("the file's rules outlast its key")
	}
}
