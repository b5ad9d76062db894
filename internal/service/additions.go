package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/resolve"
)

const (
	controllerRecords store.RecordKind = "controller"
	ruleRecords       store.RecordKind = "site-rule"
)

// additions are the stored controllers and site rules. They never change once in force.
type additions struct {
	controllers map[class]*storedController
	rules       map[string]*storedRule
}

func loadAdditions(ctx context.Context, from *store.Store) (*additions, error) {
	controllers, err := store.Records[storedController](ctx, from, controllerRecords)
	if err != nil {
		return nil, err
	}
	rules, err := store.Records[storedRule](ctx, from, ruleRecords)
	if err != nil {
		return nil, err
	}
	// Leaving one out could lift a deny.
	a := &additions{controllers: map[class]*storedController{}, rules: map[string]*storedRule{}}
	for _, c := range controllers {
		if err := c.parse(); err != nil {
			return nil, fmt.Errorf("%w: the controller %q: %s", store.ErrDamaged, c.URI, err.Error())
		}
		a.controllers[class{c.URI, c.Own}] = &c
	}
	for id, r := range rules {
		if err := r.parse(); err != nil {
			return nil, fmt.Errorf("%w: the site rule %q: %s", store.ErrDamaged, id, err.Error())
		}
		a.rules[id] = &r
	}
	return a, nil
}

// rulesInOrder returns the oldest first.
func (a *additions) rulesInOrder() []*storedRule {
	return slices.SortedFunc(maps.Values(a.rules), func(x, y *storedRule) int {
		return cmp.Or(x.Created.Compare(y.Created), strings.Compare(x.ID, y.ID))
	})
}

// addTo returns a copy of a site file with the additions. The file's rules keep
// their places, on which the names of fallback policies rest.
func (a *additions) addTo(file *site.Site, now time.Time) *site.Site {
	merged := *file
	facts := &merged.Facts
	facts.Controllers, facts.MyControllers = map[string]resolve.Hosts{}, map[mudurl.URL]resolve.Hosts{}
	maps.Copy(facts.Controllers, file.Facts.Controllers)
	maps.Copy(facts.MyControllers, file.Facts.MyControllers)
	for _, c := range a.controllers {
		if c.Own {
			facts.MyControllers[c.model] = joinHosts(facts.MyControllers[c.model], c.hosts)
		} else {
			facts.Controllers[c.URI] = joinHosts(facts.Controllers[c.URI], c.hosts)
		}
	}
	facts.Rules = slices.Clip(facts.Rules)
	for _, r := range a.rulesInOrder() {
		// Until a rule's end is logged it is the reconciler's. If the clock is set back, that revives a deny and no permit.
		if !r.hasExpired(now) || !r.Ended {
			facts.Rules = append(facts.Rules, r.parsed...)
		}
	}
	return &merged
}

func joinHosts(a, b resolve.Hosts) resolve.Hosts {
	return resolve.Hosts{Prefixes: slices.Concat(a.Prefixes, b.Prefixes), Names: slices.Concat(a.Names, b.Names)}
}

// errSame ends a change that would make no difference.
var errSame = errors.New("nothing changes")

// amend lets change edit a copy of the additions and write the same to the
// store. It returns once the result is in force.
func (s *Service) amend(ctx context.Context, actor string, change func(*additions, *store.Tx) error) error {
	switch err := s.storeAdditions(ctx, actor, change); {
	case errors.Is(err, errSame):
		return nil
	case err != nil:
		return err
	}
	s.await(ctx)
	return nil
}

// storeAdditions calls change again if another node changed the same thing meanwhile.
func (s *Service) storeAdditions(ctx context.Context, actor string, change func(*additions, *store.Tx) error) error {
	return s.additionsFeed.Retry(ctx, func(at store.Position) error {
		return s.writeAdditions(ctx, actor, func(a *additions, tx *store.Tx) error {
			tx.RestsOn(at)
			return change(a, tx)
		})
	})
}

func (s *Service) takeInAdditions(ctx context.Context, _ *store.Changes) error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if s.closed.Load() {
		return nil
	}
	return s.rereadAdditions(ctx)
}

func (s *Service) rereadAdditions(ctx context.Context) error {
	stored, err := loadAdditions(ctx, s.store)
	if err == nil {
		s.unsure = false
		s.enforce(stored)
	}
	return err
}

func (s *Service) writeAdditions(ctx context.Context, actor string, change func(*additions, *store.Tx) error) error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if s.closed.Load() {
		return store.ErrClosed
	}
	if s.unsure {
		if err := s.rereadAdditions(ctx); err != nil {
			return err
		}
	}
	old := s.additions.Load()
	next := &additions{maps.Clone(old.controllers), maps.Clone(old.rules)}
	err := s.store.Write(ctx, actor, func(tx *store.Tx) error { return change(next, tx) })
	if err == nil {
		s.enforce(next)
	} else if errors.Is(err, store.ErrUncertain) {
		s.unsure = true
		s.rulesChanged.Ring()
	}
	return err
}

// enforce takes the way of a reload, and so reaches every enforcer.
func (s *Service) enforce(next *additions) {
	in := *s.inputs.Load()
	in.site = next.addTo(in.file, s.config.Now())
	s.reconciler.Together(func() {
		s.followServers(in.site)
		s.things.ServersChanged(in.site)
		s.reconciler.Reload(in.site)
	})
	s.additions.Store(next)
	s.inputs.Store(&in)
	s.rulesChanged.Ring()
}

// tendAdditions records the end of rules. The reconciler stops enforcing them by
// its own clock, so that a store that is away prolongs none.
func (s *Service) tendAdditions(ctx context.Context) {
	// The clock may be set, or the machine sleep.
	const longestWait = 3 * time.Second
	s.rulesChanged.Loop(ctx, func() time.Duration {
		err := s.storeAdditions(ctx, identity.Actor, func(a *additions, tx *store.Tx) error { return a.age(tx, s.config.Now()) })
		if err != nil && !errors.Is(err, errSame) {
			s.config.Log.Debug("the end of a site rule is not stored yet", "error", err)
			return longestWait
		}
		wait := longestWait
		for _, r := range s.additions.Load().rules {
			if !r.Ended && !r.end().IsZero() {
				wait = min(wait, r.end().Sub(s.config.Now()))
			}
		}
		return wait
	})
}

// tidy trims a list, and drops blanks and repeats.
func tidy(texts []string) (kept []string) {
	seen := map[string]bool{"": true}
	for _, text := range texts {
		if text = strings.TrimSpace(text); !seen[text] {
			seen[text], kept = true, append(kept, text)
		}
	}
	return kept
}
