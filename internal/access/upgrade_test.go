package access

import (
	"testing"

	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
)

func TestOnlyTheShippedRulesGainRightsForDOTS(t *testing.T) {
	closed := nacm.Rule{Name: "closed", Ops: nacm.All}
	grant := func(c *nacm.Config, more ...nacm.Rule) {
		ensureGroup(c, "gym")
		setBuildings(c, "gym", append(more, nacm.Rule{Name: "building-Gym", Path: buildingPath("Gym").String(), Ops: nacm.All, Permit: true}))
	}
	for name, c := range map[string]struct {
		edit  func(*nacm.Config)
		gains bool
	}{
		"members":          {func(c *nacm.Config) { c.Groups[1].Users = []string{"otto"} }, true},
		"a building":       {func(c *nacm.Config) { grant(c) }, true},
		"a rule in a list": {func(c *nacm.Config) { c.Lists[2].Rules = append(c.Lists[2].Rules, closed) }, false},
		"a rule less":      {func(c *nacm.Config) { c.Lists[1].Rules = c.Lists[1].Rules[1:] }, false},
		"a list's groups":  {func(c *nacm.Config) { c.Lists[2].Groups = append(c.Lists[2].Groups, "visitors") }, false},
		"an edited grant":  {func(c *nacm.Config) { grant(c, closed) }, false},
		"open defaults":    {func(c *nacm.Config) { c.ReadDefault, c.ExecDefault = true, true }, false},
		"a list": {func(c *nacm.Config) {
			c.Lists = append(c.Lists, nacm.RuleList{Name: "last", Groups: []string{"guest"}, Rules: []nacm.Rule{closed}})
		}, false},
	} {
		config, s := shippedBeforeDOTS(), storetest.New(t)
		c.edit(&config)
		succeed(t, s.Write(t.Context(), "root", func(tx *store.Tx) error {
			tx.PutRecord("access-rules", "0", map[string]any{"of": 1, "data": config.JSON()})
			return nil
		}))
		d := open(t, Options{Store: s})
		reads, decides := d.For(member("guest")).Visible(Path("dots")).Permit, d.For(member("operator")).May("dots-approve")
		if now, _ := d.Rules(); reads != c.gains || decides != c.gains || (string(now.JSON()) != string(config.JSON())) != c.gains {
			t.Errorf("with %s, a guest reads: %t, and an operator decides: %t", name, reads, decides)
		}
	}
}

func TestRightsForDOTSThatWereRemovedStayAway(t *testing.T) {
	s := storetest.New(t)
	succeed(t, open(t, Options{Store: s}).EditRules(t.Context(), "root", func(c *nacm.Config) error {
		*c = shippedBeforeDOTS()
		return nil
	}))
	if open(t, Options{Store: s}).For(member("operator")).May("dots-end") {
		t.Error("a restart brought the right back")
	}
}
