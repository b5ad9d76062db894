package access

import (
	"reflect"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/internal/jsontree"
	"github.com/mudroom/mudroom/internal/nacm"
)

// withDOTSRules is for rules that were stored before there was DOTS. If they are
// the shipped ones but for members and buildings, it adds the shipped rights for
// DOTS. Rules of which the site wrote any part are returned as they are.
func withDOTSRules(data []byte) []byte {
	config, err := nacm.Parse(data)
	if err != nil || !isShippedBeforeDOTS(config) {
		return data
	}
	for _, list := range shipped().Lists {
		config.Lists[listIndex(&config, list.Name)] = list
	}
	// Rules at their limits have no room.
	if rules, err := newRuleSet(config); err == nil && len(rules.json) <= jsontree.MaxSize {
		return rules.json
	}
	return data
}

func isShippedBeforeDOTS(config nacm.Config) bool {
	config.Groups, config.Lists = nil, slices.DeleteFunc(slices.Clone(config.Lists), isOnlyGrants)
	before := shippedBeforeDOTS()
	before.Groups = nil
	return reflect.DeepEqual(config, before)
}

func shippedBeforeDOTS() nacm.Config {
	config, added := shipped(), slices.Concat(dotsReaders(), dotsOperators())
	for i, list := range config.Lists {
		config.Lists[i].Rules = slices.DeleteFunc(list.Rules, func(r nacm.Rule) bool { return slices.Contains(added, r) })
	}
	return config
}

// isOnlyGrants reports whether a list holds nothing but what GrantBuilding put there.
func isOnlyGrants(list nacm.RuleList) bool {
	if list.Name == commonList {
		return slices.Equal(list.Rules, commonRules())
	}
	return strings.HasPrefix(list.Name, buildingListPrefix) && !slices.ContainsFunc(list.Rules, func(r nacm.Rule) bool {
		isGrant := strings.HasPrefix(r.Name, buildingRulePrefix) && r.Permit
		return !isGrant && !slices.Contains(managersNeeds(), r)
	})
}
