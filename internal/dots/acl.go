package dots

import (
	"cmp"
	"slices"

	"github.com/mudroom/mudroom/internal/dots/filter"
)

func (a Activation) orDefault() (Activation, error) {
	if a > Deactivated {
		return 0, Refuse(Invalid, "the activation-type %d is unknown", a)
	}
	return max(a, WhenMitigating), nil
}

func (a ACL) clean() (clean ACL, err error) {
	if err := cmp.Or(checkName("name of an ACL", a.Name), checkSent(a.Sent)); err != nil {
		return clean, err
	}
	if len(a.Entries) > MaxEntries {
		return clean, tooMany("entries in one ACL", len(a.Entries), MaxEntries)
	}
	clean = ACL{Name: a.Name, Sent: a.Sent}
	if clean.Activation, err = a.Activation.orDefault(); err != nil {
		return clean, err
	}
	for _, entry := range a.Entries {
		if entry.Rule, err = cleanRule(entry.Rule); err != nil {
			return clean, err
		}
		if slices.ContainsFunc(clean.Entries, func(other Entry) bool { return other.Rule.Name == entry.Rule.Name }) {
			return clean, Refuse(Invalid, "the ACL %q has two entries named %q", a.Name, entry.Rule.Name)
		}
		// RFC 8783 section 7.2.
		if clean.Activation == Immediate && len(entry.Rule.Match.Destinations) == 0 {
			return clean, Refuse(Missing, "the entry %q needs a destination, since its ACL is immediate", entry.Rule.Name)
		}
		clean.Entries = append(clean.Entries, entry)
	}
	return clean, nil
}

func cleanRule(rule filter.Rule) (_ filter.Rule, err error) {
	m := &rule.Match
	if err := cmp.Or(checkName("name of an entry", rule.Name),
		checkRanges("source port", m.SourcePorts, 0xffff), checkRanges("destination port", m.DestinationPorts, 0xffff),
		checkRanges("length", m.Length, 0xffff), checkRanges("UDP length", m.UDPLength, 0xffff),
		checkRanges("ICMP type", m.ICMPTypes, 0xff), checkRanges("ICMP code", m.ICMPCodes, 0xff)); err != nil {
		return rule, err
	}
	if rule.Action != filter.Drop && rule.Action != filter.Accept && rule.Action != filter.Limit || rule.VRF != "" {
		return rule, Refuse(Invalid, "the entry %q must drop, accept or limit a rate", rule.Name)
	}
	if m.Sources, err = cleanPrefixes("source", m.Sources); err != nil {
		return rule, err
	}
	if m.Destinations, err = cleanPrefixes("destination", m.Destinations); err != nil {
		return rule, err
	}
	for _, prefix := range m.Destinations {
		if err := checkUnicast(prefix); err != nil {
			return rule, err
		}
	}
	return rule, nil
}

// checkServable refuses an ACL that is out of scope, or beyond all of the customer's blockers.
func (r *Registry) checkServable(a *storedACL) error {
	customer := r.parties.customer(a.Head.Client.Party)
	rules, err := aclRules(customer, a.ACL)
	if err != nil || len(customer.ACLBlockers) == 0 || len(rules) == 0 {
		return err
	}
	if err := r.config.Dispatcher.Check(aclOrder(customer, a, rules)); err != nil {
		return Refuse(Unsupported, "the ACL %q cannot be enforced: %s", a.ACL.Name, err)
	}
	return nil
}
