package access

import (
	"slices"

	"github.com/mudroom/mudroom/internal/nacm"
)

const radiusOperation = "radius-authorize"

// shipped returns the rules that hold until somebody changes them. They only
// permit, so a user in several groups has the rights of all.
func shipped() nacm.Config {
	return nacm.Config{
		Enabled:        true,
		ExternalGroups: true,
		Groups:         []nacm.Group{{Name: "admin"}, {Name: "operator"}, {Name: "guest"}, {Name: "radius", Users: []string{radiusName}}},
		Lists: []nacm.RuleList{
			{Name: "admin", Groups: []string{"admin"}, Rules: []nacm.Rule{{Name: "everything", Ops: nacm.All, Permit: true}}},
			{Name: "operator", Groups: []string{"operator"}, Rules: slices.Concat(
				permitRuns(nacm.NETCONF, "edit-config"),
				permitRuns(Module, "approve", "reject", "rollback", "quarantine", "release", "stop-rollout", "resume-rollout"),
				permitNodes("change", nacm.Write|nacm.Exec, "devices", "models", "controllers", "site-rules", "rollout"),
				dotsOperators(),
			)},
			{Name: "readers", Groups: []string{"operator", "guest"}, Rules: slices.Concat(
				readersNeeds(),
				permitNodes("read", nacm.Read, "devices", "buildings", "models", "controllers", "site-rules", "switches", "rollout", "status", "metrics"),
				dotsReaders(),
			)},
			{Name: "radius", Groups: []string{"radius"}, Rules: permitRuns(Module, radiusOperation)},
		},
	}
}

func dotsReaders() []nacm.Rule { return permitNodes("read", nacm.Read, "dots") }

func dotsOperators() []nacm.Rule {
	return slices.Concat(permitRuns(Module, "dots-approve", "dots-reject", "dots-end"), permitNodes("decide", nacm.Exec, "dots"))
}

// radiusRules confine radius.token to its endpoint, which only a rule can deny it.
// A site's own defaults must neither open the campus to it nor stop 802.1X.
func radiusRules(site *nacm.Rules) nacm.Config {
	list := nacm.RuleList{Name: "radius.token", Groups: []string{radiusName}, Rules: permitRuns(Module, radiusOperation)}
	if d := site.For(nacm.User{Name: radiusName}).Operation(Module, radiusOperation); d.Basis == nacm.ByRule {
		list.Name, list.Rules[0].Name, list.Rules[0].Permit = d.List, d.Rule, d.Permit
	}
	return nacm.Config{Enabled: true, Groups: []nacm.Group{{Name: radiusName, Users: []string{radiusName}}}, Lists: []nacm.RuleList{list}}
}

// readersNeeds permits the requests that read. Other rules say what they may show.
func readersNeeds() []nacm.Rule {
	return slices.Concat(permitRuns(nacm.NETCONF, "get", "get-config"), permitRuns(Module, "explain", "audit"), []nacm.Rule{
		{Name: "receive-event", Module: Module, Notification: "event", Ops: nacm.Read, Permit: true},
		{Name: "receive-violation", Module: Module, Notification: "violation", Ops: nacm.Read, Permit: true},
		{Name: "read-yang-library", Module: "ietf-yang-library", Ops: nacm.Read, Permit: true},
		{Name: "read-restconf-state", Module: "ietf-restconf-monitoring", Ops: nacm.Read, Permit: true},
	})
}

func permitRuns(module string, operations ...string) []nacm.Rule {
	var rules []nacm.Rule
	for _, name := range operations {
		rules = append(rules, nacm.Rule{Name: "run-" + name, Module: module, RPC: name, Ops: nacm.Exec, Permit: true})
	}
	return rules
}

func permitNodes(verb string, ops nacm.Op, topNodes ...string) []nacm.Rule {
	var rules []nacm.Rule
	for _, name := range topNodes {
		rules = append(rules, nacm.Rule{Name: verb + "-" + name, Path: Path(name).String(), Ops: ops, Permit: true})
	}
	return rules
}
