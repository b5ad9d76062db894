package gate

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func macOf(i int) acl.MAC { return acl.MAC{2, 0, 0, 0, 0, byte(i)} }

// start has the things 1 to 30. Every third is in the library, which bea manages.
func start(t *testing.T) (g *Gate, bea *View) {
	ctx, dir := t.Context(), t.TempDir()
	file := filepath.Join(dir, "site.yaml")
	must(t, os.WriteFile(file, []byte("cache: cache\n"), 0o600))
	s, err := service.Open(ctx, service.Config{StateDir: filepath.Join(dir, "state"), Offline: true, LoadSite: func() (*site.Site, error) { return site.Load(file) }})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	d, err := access.Open(ctx, access.Options{Store: s.Store(), RecoveryToken: strings.Repeat("a", 32), RADIUSToken: strings.Repeat("b", 32)})
	must(t, err)
	must(t, d.GrantBuilding(ctx, "test", "library", "Library", true))
	var entries []identity.Entry
	for i := 1; i <= 30; i++ {
		entries = append(entries, identity.Entry{MAC: macOf(i), Labels: map[string]string{"building": []string{"Library", "Gym", "Clinic"}[i%3]}})
	}
	for _, o := range s.PutDevices(ctx, "test", entries) {
		must(t, o.Err)
	}
	g = New(s, d)
	return g, g.For(access.User{Name: "bea", Groups: []string{"library"}})
}

func TestPagesOfHistoryAreFilledWithWhatIsReadable(t *testing.T) {
	g, bea := start(t)
	ctx, now := t.Context(), time.Now()
	must(t, g.service.Store().Write(ctx, "test", func(tx *store.Tx) error {
		for i := 1; i <= 30; i++ {
			tx.AddViolation(store.Violation{MAC: macOf(i), Flow: store.Flow{Protocol: 6}, Tally: store.Tally{Last: now.Add(time.Duration(30-i) * time.Second)}})
			tx.Emit(store.Event{Kind: store.ViolationSeen, MAC: macOf(i), Message: "to " + macOf(i+1).String()})
		}
		for range batch + 10 {
			tx.Emit(store.Event{Kind: store.ViolationSeen, MAC: macOf(1)})
		}
		return nil
	}))
	violations, err := bea.Violations(ctx, store.TallyQuery{Offset: 2, Limit: 2})
	if must(t, err); len(violations) != 2 || violations[0].MAC != macOf(9) || violations[1].MAC != macOf(12) {
		t.Errorf("the second page of violations: %v", violations)
	}
	events, err := bea.Events(ctx, store.Query{Newest: true, Limit: 2, Kinds: []store.Kind{store.ViolationSeen}})
	if must(t, err); len(events) != 2 || events[0].MAC != macOf(30) || events[1].MAC != macOf(27) || events[1].Message != "to another host" {
		t.Errorf("the newest events: %v", events)
	}
	found, err := bea.Search(service.DeviceQuery{Limit: 3})
	if must(t, err); found.Total != 10 || found.Next != macOf(9) {
		t.Errorf("found %d, up to %s", found.Total, found.Next)
	}
}

func TestASelectionIsJudgedThingByThingAndCountedOnce(t *testing.T) {
	g, bea := start(t)
	outcomes, err := bea.QuarantineAll(t.Context(), []identity.Ruling{{MAC: macOf(3), Actor: "forged"}, {MAC: macOf(4)}, {MAC: macOf(99)}})
	must(t, err)
	if got := []int{Status(outcomes[0].Err), Status(outcomes[1].Err), Status(outcomes[2].Err)}; !slices.Equal(got, []int{200, 404, 404}) {
		t.Errorf("the outcomes are %v", got)
	}
	if own, other := g.service.Facts(macOf(3)).Quarantine, g.service.Facts(macOf(4)).Quarantine; own.Actor != "bea" || !other.IsZero() {
		t.Errorf("the quarantines are %v and %v", own, other)
	}
	outcomes, err = bea.PutDevices(t.Context(), []identity.Entry{{MAC: macOf(4), Name: "x"}, {MAC: macOf(5), Name: "x"}, {MAC: macOf(6), Name: "x"}})
	if must(t, err); outcomes[0].Err == nil || outcomes[1].Err == nil || outcomes[2].Err != nil || g.service.Facts(macOf(4)).Name != "" {
		t.Errorf("the outcomes are %v", outcomes)
	}
	if counts := g.directory.Counters().Values(); counts != (nacm.Counts{Writes: 1}) {
		t.Errorf("the counters are %+v", counts)
	}
}

func TestRuleChangesNameEachNode(t *testing.T) {
	before := nacm.Config{
		Groups: []nacm.Group{{Name: "g", Users: []string{"a"}}},
		Lists:  []nacm.RuleList{{Name: "l", Rules: []nacm.Rule{{Name: "x"}, {Name: "y"}}}, {Name: "m"}},
	}
	for want, edit := range map[string]func(*nacm.Config){
		"":                                   func(*nacm.Config) {},
		"update enable-nacm":                 func(c *nacm.Config) { c.Enabled = true },
		"create user-name, delete user-name": func(c *nacm.Config) { c.Groups[0].Users[0] = "b" },
		"delete group, delete user-name":     func(c *nacm.Config) { c.Groups = nil },
		"update action":                      func(c *nacm.Config) { c.Lists[0].Rules[1].Permit = true },
		"update rule, update rule":           func(c *nacm.Config) { slices.Reverse(c.Lists[0].Rules) },
		"update rule-list, update rule-list": func(c *nacm.Config) { slices.Reverse(c.Lists) },
		"delete rule":                        func(c *nacm.Config) { c.Lists[0].Rules = c.Lists[0].Rules[1:] },
		"create group":                       func(c *nacm.Config) { c.Lists[1].Groups = []string{"*"} },
		"delete rule-list, delete rule, delete rule": func(c *nacm.Config) { c.Lists = c.Lists[1:] },
	} {
		after := before.Clone()
		edit(&after)
		var got []string
		for _, c := range ruleChanges(before, after) {
			// The leaves of a rule that goes come in no order.
			if c.op != nacm.Delete || len(c.path) < 4 || c.path[2].Name != "rule" {
				got = append(got, fmt.Sprint(c.op, " ", c.path[len(c.path)-1].Name))
			}
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// A leaf that only RESTCONF could hide would make the other doors wider.
func TestEveryLeafOfAThingCanBeHidden(t *testing.T) {
	module, err := os.ReadFile("../restconf/mudroom.yang")
	must(t, err)
	grouping := regexp.MustCompile(`(?s)\n  grouping thing \{.*?\n  \}`).Find(module)
	var declared []string
	for _, found := range regexp.MustCompile(`\n    (?:leaf|leaf-list|list|container) (\S+)`).FindAllSubmatch(grouping, -1) {
		declared = append(declared, string(found[1]))
	}
	// No Device holds its blocks: Blocks judges them for every door.
	known := []string{"mac", "block"}
	for _, l := range leaves() {
		known = append(known, l.name)
	}
	if slices.Sort(declared); !slices.Equal(declared, slices.Sorted(slices.Values(known))) {
		t.Errorf("the module has %v, and the gate %v", declared, known)
	}
}
