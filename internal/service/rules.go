package service

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/fleet"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/resolve"
)

const (
	// maxStoredRules counts a rule once for each service and scope.
	maxStoredRules        = 5000
	maxServices, maxScope = 64, 256
	maxRuleID, maxRemark  = 64, 200
	// expiredRuleLife is how long an expired rule can still be read and renewed.
	expiredRuleLife = 30 * 24 * time.Hour

	fileRulePrefix = "file-"
)

// SiteRule is a rule of the site's, in the words of the site file. Its slices are
// shared, and must not be changed.
type SiteRule struct {
	ID string `json:"id"`
	// Action is permit or deny.
	Action string `json:"action"`
	// None of these may be empty: "any" and "all" must be said.
	Services []string `json:"services"`
	Peers    []string `json:"peers"`
	For      []string `json:"for"`
	OpenedBy string   `json:"opened_by"`
	// Expires is the last day in UTC, a moment as in RFC 3339, or "" for never.
	Expires string `json:"expires"`
	Reason  string `json:"reason"`
	Owner   string `json:"owner"`

	// The Service sets the rest. Author is who changed the rule last.
	Author   string    `json:"author"`
	Created  time.Time `json:"created"`
	FromFile bool      `json:"-"`
	Expired  bool      `json:"-"`
}

// MACs returns the things that the rule names one by one.
func (r SiteRule) MACs() (macs []acl.MAC) {
	for _, scope := range tidy(r.For) {
		if mac, err := acl.ParseMAC(scope); err == nil {
			macs = append(macs, mac)
		}
	}
	return macs
}

// OnlyMACs reports whether the rule is for no other things than its MACs.
func (r SiteRule) OnlyMACs() bool {
	macs := r.MACs()
	return len(macs) > 0 && len(macs) == len(tidy(r.For))
}

type storedRule struct {
	SiteRule `json:"rule"`
	// Ended says that the rule's expiry is in the log.
	Ended bool `json:"ended"`
	// DenyEnded is when a deny's was logged. Its removal counts from then, so that one jump of the clock loses none.
	DenyEnded time.Time `json:"deny_ended,omitzero"`

	parsed []resolve.SiteRule
}

func (r *storedRule) parse() error {
	parsed, field, err := site.GivenRule{
		ID: r.ID, Action: r.Action, Services: r.Services, Peers: r.Peers, For: r.For,
		OpenedBy: r.OpenedBy, Expires: r.Expires, Reason: r.Reason, Owner: r.Owner,
	}.Parse()
	if r.parsed = parsed; err != nil {
		return badField(field, "%v", err)
	}
	return nil
}

func (r *storedRule) end() time.Time { return r.parsed[0].Expires }

func (r *storedRule) denies() bool { return r.parsed[0].Action == acl.Deny }

// hasExpired stays true for a permit if the clock is set back. A deny returns, since the clock may have been ahead.
func (r *storedRule) hasExpired(now time.Time) bool {
	return r.Ended && !r.denies() || isOver(r.end(), now)
}

func isOver(end, now time.Time) bool { return !end.IsZero() && !now.Before(end) }

func (r *storedRule) view(now time.Time) SiteRule {
	view := r.SiteRule
	view.Expired = r.hasExpired(now)
	return view
}

func (r *storedRule) event(kind store.Kind, what string) store.Event {
	message := fmt.Sprintf("%s %s: %s %s with %s for %s", r.parsed[0].Name, what,
		r.Action, strings.Join(r.Services, ", "), strings.Join(r.Peers, ", "), strings.Join(r.For, ", "))
	if r.Expires != "" {
		message += ", until " + r.Expires
	}
	e := store.Event{Kind: kind, Message: message, Details: map[string]string{"id": r.ID}}
	if len(r.For) == 1 {
		e.MAC = r.parsed[0].ForMAC
	}
	return e
}

// newStoredRule checks a rule as an operator gave it.
func newStoredRule(given SiteRule, now time.Time) (*storedRule, error) {
	word := func(text string) string { return strings.ToLower(strings.TrimSpace(text)) }
	line := func(text string) string { return store.Clean(strings.Join(strings.Fields(text), " ")) }
	r := &storedRule{SiteRule: SiteRule{
		ID: cmp.Or(given.ID, "r-"+strings.ToLower(rand.Text()[:8])), Action: word(given.Action),
		Services: tidy(given.Services), Peers: tidy(given.Peers), For: tidy(given.For), OpenedBy: word(given.OpenedBy),
		Expires: strings.TrimSpace(given.Expires), Reason: line(given.Reason), Owner: line(given.Owner),
	}}
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	if len(r.ID) > maxRuleID || strings.Trim(r.ID[:1], letters) != "" || strings.Trim(r.ID, letters+"0123456789-_.") != "" {
		return nil, badField("id", "%.80q is not a letter and then at most %d letters, digits, dashes, dots or underscores", r.ID, maxRuleID-1)
	}
	for _, limit := range []struct {
		field, unit string
		has, most   int
	}{
		{"services", "items", len(r.Services), maxServices}, {"peers", "items", len(r.Peers), maxHosts}, {"for", "items", len(r.For), maxScope},
		{"reason", "bytes", len(r.Reason), maxRemark}, {"owner", "bytes", len(r.Owner), maxRemark}, {"expires", "bytes", len(r.Expires), maxRemark},
	} {
		if limit.has > limit.most {
			return nil, badField(limit.field, "it is longer than the limit of %d %s", limit.most, limit.unit)
		}
	}
	if err := r.parse(); err != nil {
		return nil, err
	}
	if r.hasExpired(now) {
		return nil, badField("expires", "%s has passed; write a later date", r.Expires)
	}
	return r, nil
}

// SiteRules returns the rules of the site file, and then the stored ones, oldest first.
func (s *Service) SiteRules() (all []SiteRule) {
	now := s.config.Now()
	for _, g := range site.SpellRules(s.inputs.Load().file.Facts.Rules) {
		end, _ := time.Parse(time.RFC3339, g.Expires)
		all = append(all, SiteRule{
			ID: fileRulePrefix + g.ID, Action: g.Action, Services: g.Services, Peers: g.Peers, For: g.For, OpenedBy: g.OpenedBy,
			Expires: g.Expires, Reason: g.Reason, Owner: g.Owner, FromFile: true, Expired: isOver(end, now),
		})
	}
	for _, r := range s.additions.Load().rulesInOrder() {
		all = append(all, r.view(now))
	}
	return all
}

// SiteRule returns one rule, or ErrNotFound.
func (s *Service) SiteRule(id string) (SiteRule, error) {
	all := s.SiteRules()
	if i := slices.IndexFunc(all, func(r SiteRule) bool { return r.ID == id }); i >= 0 {
		return all[i], nil
	}
	return SiteRule{}, noSuchRule(id)
}

func noSuchRule(id string) error { return fmt.Errorf("%w: the site rule %.80q", ErrNotFound, id) }

// mayChange asks condition, unless nil, about the rule as it is, or about nil.
func (a *additions) mayChange(id string, now time.Time, condition func(old *SiteRule) error) error {
	switch old := a.rules[id]; {
	case strings.HasPrefix(id, fileRulePrefix):
		return fmt.Errorf("%w: names that start with %q are for the site file's rules; change those there, and reload", identity.ErrConflict, fileRulePrefix)
	case condition == nil:
		return nil
	case old == nil:
		return condition(nil)
	default:
		return condition(new(old.view(now)))
	}
}

// PutSiteRule adds or replaces a rule, and returns once it is in force. It names
// one that has no ID. condition, unless nil, may refuse, and must not change the Service.
func (s *Service) PutSiteRule(ctx context.Context, actor string, given SiteRule, condition func(old *SiteRule) error) (_ SiteRule, created bool, err error) {
	now := s.config.Now()
	r, err := newStoredRule(given, now)
	if err != nil {
		return SiteRule{}, false, err
	}
	err = s.amend(ctx, actor, func(a *additions, tx *store.Tx) error {
		if err := a.mayChange(r.ID, now, condition); err != nil {
			return err
		}
		if err := checkFilterNames(s.Site(), r); err != nil {
			return err
		}
		old, kind, what := a.rules[r.ID], store.SiteRuleAdded, "is added"
		// The store keeps microseconds.
		if created, r.Created = old == nil, now.UTC().Truncate(time.Microsecond); !created {
			if r.Author, r.Created = old.Author, old.Created; reflect.DeepEqual(r, old) {
				return errSame
			}
			kind, what = store.SiteRuleChanged, "is changed"
		}
		if r.Author, a.rules[r.ID] = store.Clean(actor), r; a.countRules(now) > maxStoredRules {
			return fmt.Errorf("%w: %d rules may be stored, counting one for each service and each item of for", identity.ErrLimit, maxStoredRules)
		}
		tx.PutRecord(ruleRecords, r.ID, *r)
		tx.Emit(r.event(kind, what))
		return nil
	})
	if err != nil {
		return SiteRule{}, false, err
	}
	return r.view(now), created, nil
}

// checkFilterNames refuses a rule that would make RADIUS name an ACL that nobody
// puts on the switch: some pass everything under a name that they do not know.
func checkFilterNames(at *site.Site, r *storedRule) error {
	sendsNames := func(c *site.RadiusClient) bool { return c.Dialect == site.FilterID }
	isForSome := func(rule resolve.SiteRule) bool { return !rule.AppliesTo(resolve.Subject{}) }
	if answersRadius(at) && slices.ContainsFunc(at.Radius.Clients, sendsNames) && !fleet.Pushes(at) && slices.ContainsFunc(r.parsed, isForSome) {
		return fmt.Errorf("%w: the rule needs an ACL of its own on the switches with the dialect filter-id, and the service pushes to none; "+
			"put it in the site file, and compile", identity.ErrConflict)
	}
	return nil
}

func (a *additions) countRules(now time.Time) (count int) {
	for _, r := range a.rules {
		if r.hasExpired(now) {
			count++
		} else {
			count += len(r.parsed)
		}
	}
	return count
}

// DeleteSiteRule removes a stored rule, under a condition as in PutSiteRule.
func (s *Service) DeleteSiteRule(ctx context.Context, actor, id string, condition func(old *SiteRule) error) error {
	return s.amend(ctx, actor, func(a *additions, tx *store.Tx) error {
		if err := a.mayChange(id, s.config.Now(), condition); err != nil {
			return err
		}
		if a.rules[id] == nil {
			return noSuchRule(id)
		}
		a.removeRule(tx, a.rules[id])
		return nil
	})
}

func (a *additions) removeRule(tx *store.Tx, r *storedRule) {
	delete(a.rules, r.ID)
	tx.DeleteRecord(ruleRecords, r.ID)
	tx.Emit(r.event(store.SiteRuleRemoved, "is removed"))
}

// age logs the rules that have expired, and removes those that did so long ago.
func (a *additions) age(tx *store.Tx, now time.Time) error {
	outcome := errSame
	for _, r := range a.rulesInOrder() {
		switch {
		case r.Ended && !r.hasExpired(now):
			resumed := *r
			resumed.Ended, resumed.DenyEnded, a.rules[r.ID] = false, time.Time{}, &resumed
			tx.PutRecord(ruleRecords, r.ID, resumed)
			tx.Emit(r.event(store.SiteRuleChanged, "is in force again, since the clock was set back"))
		case !r.hasExpired(now):
			continue
		case !r.Ended:
			ended := *r
			if r.denies() {
				ended.DenyEnded = now
			}
			ended.Ended, a.rules[r.ID] = true, &ended
			tx.PutRecord(ruleRecords, r.ID, ended)
			tx.Emit(r.event(store.SiteRuleExpired, "has expired"))
		case now.Sub(r.end()) > expiredRuleLife && now.Sub(r.DenyEnded) > expiredRuleLife:
			a.removeRule(tx, r)
		default:
			continue
		}
		outcome = nil
	}
	return outcome
}
