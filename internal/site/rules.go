package site

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/names"
	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/resolve"
)

// maxRules bounds the rules once each has been multiplied out.
const maxRules = 100_000

// rulePrefix starts the name of a rule.
const rulePrefix = "site rule "

// openers are in the order of acl.Opener.
func openers() []string { return []string{"either", "thing", "peer"} }

// writtenRule is an item of rules. It stands for one SiteRule for each pair of
// a service and a scope.
type writtenRule struct {
	shared   resolve.SiteRule
	services []service
	scopes   []scope
	reason   string
}

type service struct {
	protocol, ports acl.Range
	icmp            bool
}

// scope is the things that a rule is for. The zero scope is all of them.
type scope struct {
	maker string
	model mudurl.URL
	mac   acl.MAC
}

func (r *reader) ruleKeys(rule *writtenRule) keys {
	action := func(action acl.Action) func(*yaml.Node) {
		return func(node *yaml.Node) {
			items := r.items(node)
			if len(items) == 0 {
				r.fail(node, "the value is empty; write any, or a service such as tcp/22")
			}
			rule.shared.Action, rule.services = action, values(r, items, parseService)
		}
	}
	return keys{
		"permit": action(acl.Permit),
		"deny":   action(acl.Deny),
		"peer": func(node *yaml.Node) {
			if items := r.someItems(node, "every host"); len(items) != 1 || !isEveryone(items[0].Value) {
				rule.shared.Peers = r.hostsOf(items)
			}
		},
		"for": func(node *yaml.Node) { rule.scopes = values(r, r.someItems(node, "all things"), parseScope) },
		// These two narrow a rule, so a value that went missing is no default.
		"opened-by": func(node *yaml.Node) {
			rule.shared.OpenedBy, _ = value(r, node, choice[acl.Opener](openers()...))
		},
		"expires": func(node *yaml.Node) { rule.shared.Expires = r.lastDay(node) },
		"reason":  one(r, &rule.reason, parseText),
		"owner":   one(r, &rule.shared.Owner, parseText),
	}
}

func (r *reader) rules(node *yaml.Node) []resolve.SiteRule {
	var all []resolve.SiteRule
	for i, item := range r.items(node) {
		if item.Kind != yaml.MappingNode {
			r.fail(item, "%s is not a rule; write one as {deny: any, peer: 10.20.99.0/24}", describe(item))
			continue
		}
		written := writtenRule{scopes: []scope{{}}}
		given := r.fields(item, "a rule", r.ruleKeys(&written))
		switch {
		case given["permit"] != nil && given["deny"] != nil:
			r.fail(item, `rule %d has both permit and deny; make it two rules, each after its own "-"`, i+1)
		case given["permit"] == nil && given["deny"] == nil:
			r.fail(item, "rule %d has neither permit nor deny; add one, such as permit: tcp/22", i+1)
		case len(all)+len(written.services)*len(written.scopes) > maxRules:
			r.fail(item, "with a rule for each service and each item of for, rule %d passes the limit of %d rules; use a maker or a MUD URL in place of many MACs", i+1, maxRules)
			return nil
		default:
			all = written.appendTo(all, strconv.Itoa(i+1))
		}
	}
	return all
}

func (w writtenRule) appendTo(all []resolve.SiteRule, id string) []resolve.SiteRule {
	rule := w.shared
	rule.Name = rulePrefix + id
	if w.reason != "" {
		rule.Name += " (" + w.reason + ")"
	}
	for _, scope := range w.scopes {
		rule.ForMaker, rule.ForModel, rule.ForMAC = scope.maker, scope.model, scope.mac
		for _, service := range w.services {
			rule.Protocol, rule.Ports, rule.ICMP = service.protocol, service.ports, service.icmp
			all = append(all, rule)
		}
	}
	return all
}

func parseService(text string) (service, error) {
	protocol, ports, hasPorts := strings.Cut(strings.ToLower(text), "/")
	var s service
	switch number, err := strconv.ParseUint(protocol, 10, 8); {
	case protocol == "any" || protocol == "ip":
	case protocol == "tcp":
		s.protocol = acl.Exactly(acl.TCP)
	case protocol == "udp":
		s.protocol = acl.Exactly(acl.UDP)
	case protocol == "icmp":
		s.icmp = true
	case err == nil:
		s.protocol = acl.Exactly(uint16(number))
	default:
		return s, fmt.Errorf("%.80q is not a service; write any, tcp, udp, icmp, a protocol number up to 255, tcp/22 or udp/5683-5684", text)
	}
	if !hasPorts {
		return s, nil
	}
	if s.protocol != acl.Exactly(acl.TCP) && s.protocol != acl.Exactly(acl.UDP) {
		return s, fmt.Errorf("%.80q has a port, which only tcp and udp take; write %s alone", text, protocol)
	}
	lowText, highText, isRange := strings.Cut(ports, "-")
	if !isRange {
		highText = lowText
	}
	low, lowErr := strconv.ParseUint(lowText, 10, 16)
	high, highErr := strconv.ParseUint(highText, 10, 16)
	if lowErr != nil || highErr != nil {
		return s, fmt.Errorf("%.80q has no valid port; write a number up to 65535, a range as %[2]s/80-90, or several as [%[2]s/80, %[2]s/443]", text, protocol)
	}
	if low > high {
		return s, fmt.Errorf("%.80q has its ports backwards; write %s/%d-%d", text, protocol, high, low)
	}
	s.ports = acl.Between(uint16(low), uint16(high))
	return s, nil
}

// parseScope is strict because a deny whose scope is mistyped would silently
// apply to nothing.
func parseScope(text string) (scope, error) {
	if isEveryone(text) {
		return scope{}, nil
	}
	if strings.Contains(text, "://") {
		model, err := mudurl.Parse(text)
		return scope{model: model}, err
	}
	addrText, _, _ := strings.Cut(text, "/")
	if _, err := netip.ParseAddr(addrText); err == nil {
		return scope{}, fmt.Errorf("%.80q is an IP address; name the thing by its MAC or its MUD URL, or move the address to peer", text)
	}
	if looksLikeMAC(text) {
		mac, err := acl.ParseMAC(text)
		if err == nil && !mac.IsUnicast() {
			err = fmt.Errorf("%q is a zero or multicast MAC, which no thing has; write the thing's own", text)
		}
		return scope{mac: mac}, err
	}
	maker, err := parseMaker(text)
	if err != nil || !strings.ContainsAny(text, ".:") || !strings.Contains(text, ":") && names.LooksLikeAddress(text) {
		return scope{}, fmt.Errorf("%.80q names no things; write all, a maker's host (lights.example), a MUD URL (https://...) or a MAC", text)
	}
	return scope{maker: maker}, nil
}

// lastDay reads a date, and returns the first moment after it.
func (r *reader) lastDay(node *yaml.Node) time.Time {
	end, _ := value(r, node, parseExpiry)
	return end
}

// parseExpiry returns the first moment at which a rule no longer holds.
func parseExpiry(text string) (time.Time, error) {
	moment, err := time.Parse(time.RFC3339, text)
	// These are the forms in which day and month cannot be confused.
	for _, layout := range []string{"2006-1-2", "2006/1/2", "2 Jan 2006", "2 January 2006"} {
		if day, dayErr := time.Parse(layout, text); dayErr == nil {
			moment, err = day.AddDate(0, 0, 1), nil
		}
	}
	// The zero time would mean "never".
	if err != nil || moment.Year() < 1970 {
		return time.Time{}, fmt.Errorf("%.80q is not a date; write year, month and day as 2027-06-30, or a moment as 2027-06-30T18:00:00+02:00", text)
	}
	return moment.UTC(), nil
}

// WithoutRemarks returns a copy whose rules have neither reasons nor owners.
func (s *Site) WithoutRemarks() *Site {
	bare := *s
	bare.Facts.Rules = slices.Clone(s.Facts.Rules)
	for i := range bare.Facts.Rules {
		rule := &bare.Facts.Rules[i]
		rule.Name, _, _ = strings.Cut(rule.Name, " (")
		rule.Owner = ""
	}
	return &bare
}
