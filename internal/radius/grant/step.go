package grant

import (
	"maps"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
	"github.com/mudroom/mudroom/internal/members"
	"github.com/mudroom/mudroom/internal/reconcile"
	"github.com/mudroom/mudroom/internal/site"
)

// step is the working out of one change, which requests see whole or not at all.
type step struct {
	*Table
	// These take the place of the Table's. A zero place is that of a host that is no thing.
	moved          map[acl.MAC]place
	nextShapes     []shape
	nextClients    map[*site.RadiusClient]int
	nextOnboarding map[acl.MAC]*offer

	reloaded bool
	stale    map[*policy]refit
	// fresh offers need their grants made.
	fresh map[*offer]bool
}

// refit says why a policy is to be fitted again.
type refit struct{ admit, pressing bool }

// news is whom a step concerns, in the order in which they are to hear.
type news struct {
	shutOut, narrowed, others []acl.MAC
	onboarding                bool
}

func (t *Table) newStep() *step {
	return &step{
		Table: t, moved: map[acl.MAC]place{}, stale: map[*policy]refit{}, fresh: map[*offer]bool{},
		nextShapes: slices.Clone(t.shapes), nextClients: t.clients, nextOnboarding: t.onboarding,
	}
}

// change makes one step, and returns how long the next may wait.
func (t *Table) change(take func(*step)) time.Duration {
	t.work.Lock()
	s := t.newStep()
	take(s)
	wait := s.takeClasses()
	n := s.publish(s.makeGrants())
	t.work.Unlock()

	for i, macs := range [][]acl.MAC{n.shutOut, n.narrowed, n.others} {
		if len(macs) > 0 {
			t.config.Changed(macs, i < 2)
		}
	}
	if n.onboarding {
		t.config.Changed(nil, false)
	}
	return wait
}

func (s *step) take(u *reconcile.Update) {
	s.site = u.Site
	// A name may be retired and given again in one step, as when a model's mode changes.
	for _, name := range u.Retire {
		if !slices.ContainsFunc(u.Policies, func(p reconcile.Policy) bool { return p.Name == name }) {
			s.retire(name)
		}
	}
	for _, given := range u.Policies {
		p := s.policies[given.Name]
		if p == nil {
			p = &policy{offers: map[terms]*offer{}, fits: map[fitKey]*fit{}}
			s.policies[given.Name] = p
		}
		p.Policy, s.stale[p] = given, refit{admit: true}
	}
	if u.Reloaded {
		s.takeSite(u.Onboarding)
	}
	for _, mac := range u.Gone {
		s.index.Bind(mac, enforcers.Binding{})
		s.move(mac, place{})
	}
	for i := range u.Things {
		thing := &u.Things[i]
		s.index.Bind(thing.Device.MAC, thing.Binding)
		s.move(thing.Device.MAC, s.placeOf(thing))
	}
}

func (s *step) takeSite(onboarding map[acl.MAC]string) {
	s.index.ForgetFits()
	s.reloaded, s.nextClients = true, map[*site.RadiusClient]int{}
	inUse, budgets := map[int]bool{}, map[budget]bool{}
	for _, c := range s.site.Radius.Clients {
		i := s.shapeIndex(c)
		s.nextClients[c], inUse[i], budgets[s.nextShapes[i].budget] = i, true, true
	}
	for i := range s.nextShapes {
		s.nextShapes[i].retired = !inUse[i]
	}
	for _, p := range s.policies {
		for key, f := range p.fits {
			if !budgets[key.budget] {
				s.release(f)
				delete(p.fits, key)
			}
		}
	}
	s.nextOnboarding = map[acl.MAC]*offer{}
	for mac, name := range onboarding {
		s.nextOnboarding[mac] = s.offerOf(s.policies[name], s.onboardingTerms(mac))
	}
}

func (s *step) shapeIndex(c *site.RadiusClient) int {
	i := indexOfShape(s.nextShapes, c)
	switch {
	case i < 0:
		i, s.nextShapes = len(s.nextShapes), append(s.nextShapes, shapeOf(c))
	case s.nextShapes[i].retired:
		s.nextShapes[i].retired = false
	default:
		return i
	}
	for _, p := range s.policies {
		for _, o := range p.offers {
			s.fresh[o] = true
		}
	}
	return i
}

func (s *step) retire(name string) {
	if p := s.policies[name]; p != nil {
		for _, f := range p.fits {
			s.release(f)
		}
		s.watch(p, nil)
		delete(s.policies, name)
	}
}

// watch records which classes concern a policy.
func (s *step) watch(p *policy, classes []members.Class) {
	for _, class := range p.classes {
		if delete(s.users[class], p); len(s.users[class]) == 0 {
			delete(s.users, class)
		}
	}
	for _, class := range classes {
		if s.users[class] == nil {
			s.users[class] = map[*policy]bool{}
		}
		s.users[class][p] = true
	}
	p.classes = classes
}

func (s *step) move(mac acl.MAC, to place) {
	from := s.things[mac]
	if from == to {
		return
	}
	for _, o := range from {
		if o != nil {
			delete(o.things, mac)
		}
	}
	for _, o := range to {
		if o != nil {
			o.things[mac] = true
		}
	}
	s.moved[mac] = to
}

// takeClasses returns how long additions must still wait.
func (s *step) takeClasses() time.Duration {
	for _, class := range s.index.TakePressing() {
		for p := range s.users[class] {
			s.stale[p] = refit{admit: s.stale[p].admit, pressing: true}
		}
	}
	if !s.index.KeepWaiting(func(c members.Class) bool { return s.users[c] != nil }) {
		return time.Hour
	}
	if wait := s.pace.Admit(s.config.Now()); wait > 0 {
		return wait
	}
	for _, class := range s.index.TakeWaiting() {
		for p := range s.users[class] {
			s.stale[p] = refit{admit: true, pressing: s.stale[p].pressing}
		}
	}
	return time.Hour
}

func (s *step) makeGrants() map[*offer][]*Grant {
	for p, why := range s.stale {
		for key := range p.fits {
			s.refit(p, key, why.admit)
		}
		s.watchFits(p)
		for _, o := range p.offers {
			s.fresh[o] = true
		}
	}
	made := make(map[*offer][]*Grant, len(s.fresh))
	for o := range s.fresh {
		made[o] = make([]*Grant, len(s.nextShapes))
		for i := range s.nextShapes {
			if !s.nextShapes[i].retired {
				made[o][i] = s.grant(o, &s.nextShapes[i])
			}
		}
	}
	return made
}

func (s *step) publish(made map[*offer][]*Grant) news {
	n := s.compare(made)
	var left []*offer
	for mac := range s.moved {
		if from := s.things[mac]; from[byMAC] != nil {
			left = append(left, from[:]...)
		}
	}
	if s.reloaded {
		for mac, o := range s.onboarding {
			if s.nextOnboarding[mac] != o {
				left = append(left, o)
			}
		}
	}

	s.mu.Lock()
	for o, grants := range made {
		o.grants = grants
	}
	for mac, to := range s.moved {
		if s.things[mac] = to; to == (place{}) {
			delete(s.things, mac)
		}
	}
	s.shapes, s.clients, s.onboarding = s.nextShapes, s.nextClients, s.nextOnboarding
	s.mu.Unlock()

	for _, o := range left {
		if len(o.things) == 0 {
			delete(o.policy.offers, o.terms)
		}
	}
	return n
}

// compare finds the things for which some client would be told something else.
func (s *step) compare(made map[*offer][]*Grant) (n news) {
	differs := func(from, to *offer) bool {
		if from == nil || to == nil {
			return from != to
		}
		next, isMade := made[to]
		if !isMade {
			next = to.grants
		}
		return !slices.EqualFunc(from.grants, next[:len(from.grants)], func(a, b *Grant) bool { return a == nil || b == nil || a.ID == b.ID })
	}
	reshaped := s.reloaded && reshapes(s.clients, s.nextClients)
	concerned := maps.Clone(s.moved)
	for o := range made {
		if reshaped || differs(o, o) {
			for mac := range o.things {
				if _, moves := concerned[mac]; !moves {
					concerned[mac] = s.things[mac]
				}
			}
		}
	}
	for mac, to := range concerned {
		from := s.things[mac]
		switch o := to[byCertificate]; {
		case !reshaped && !differs(from[byMAC], to[byMAC]) && !differs(from[byCertificate], o):
		case o == nil || o.state == reconcile.Quarantined:
			n.shutOut = append(n.shutOut, mac)
		case s.stale[o.policy].pressing:
			n.narrowed = append(n.narrowed, mac)
		default:
			n.others = append(n.others, mac)
		}
	}
	for mac, o := range s.onboarding {
		n.onboarding = n.onboarding || reshaped || differs(o, s.nextOnboarding[mac])
	}
	n.onboarding = n.onboarding || s.onboarding != nil && len(s.onboarding) != len(s.nextOnboarding)
	return n
}
