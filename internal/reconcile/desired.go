package reconcile

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
	"github.com/mudroom/mudroom/internal/pipeline"
	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/resolve"
)

// desired is what the enforcer should hold, indexed by what can change it.
type desired struct {
	config *Config
	// site is given, but for the permits that have ended.
	site, given *site.Site
	ruled       map[acl.MAC]bool
	// expiry is when the next site rule ends, or zero.
	expiry time.Time
	// denyEnd is the latest end of a deny that has ended. A clock set back before it brings the deny back.
	denyEnd time.Time
	// ended holds the site's permits that were seen to end.
	ended map[endedPermit]bool

	things   map[acl.MAC]*thing
	models   map[mudurl.URL]*model
	profiles map[profileKey]*profile
	byName   map[string]map[*profile]bool
	unknown  *profile
	// onboarding is kept only for followers.
	onboarding []*profile

	states   map[State]int
	bindings int
	resolved uint64
}

type thing struct {
	device *store.Device
	state  State
	// profile is nil if the thing is not confined.
	profile *profile
	binding enforcers.Binding
}

type model struct {
	file   *refresh.Version
	things map[acl.MAC]bool
	// classes are shared by the bindings of all its things.
	classes []string
}

type profile struct {
	key     profileKey
	name    string
	subject resolve.Subject
	users   int
	names   []string
	policy  enforcers.Policy
	// given means that the enforcer was told of it.
	given bool
}

func newDesired(config *Config) *desired {
	return &desired{
		config: config, things: map[acl.MAC]*thing{}, models: map[mudurl.URL]*model{},
		profiles: map[profileKey]*profile{}, byName: map[string]map[*profile]bool{}, states: map[State]int{},
	}
}

// step is the working out of one change.
type step struct {
	*desired
	now    time.Time
	change enforcers.Change
	// listsBindings is false if no enforcer will read them in change: a reload gives it the whole state.
	listsBindings bool
	// update is nil if there are no followers.
	update *Update
	// stale profiles are to be resolved, and idle ones may have lost their users.
	stale, idle map[*profile]bool
	// files holds each URL's files as they were when first asked for.
	files map[mudurl.URL]refresh.Model
	// told holds the same for followers.
	told map[mudurl.URL]*pipeline.Model
}

// follow takes news in, and returns the difference that it makes to the
// enforcer and to any followers.
func (d *desired) follow(n *news) (enforcers.Change, *Update) {
	s := &step{desired: d, now: d.config.Now(), stale: map[*profile]bool{}, idle: map[*profile]bool{}, files: map[mudurl.URL]refresh.Model{}}
	if d.isFollowedAt(d.site) || d.isFollowedAt(n.site) {
		s.update, s.told = &Update{Reloaded: n.site != nil}, map[mudurl.URL]*pipeline.Model{}
	}
	for mac, device := range n.seen {
		if t := d.things[mac]; t != nil {
			t.device = device
		}
	}
	moved := s.takeThings(n.things)
	if n.site != nil {
		s.takeSite(n.site)
		for mac := range d.things {
			moved[mac] = true
		}
	}
	if n.site != nil || !d.expiry.IsZero() && !s.now.Before(d.expiry) || s.now.Before(d.denyEnd) {
		s.ageRules()
	}
	// A thing's news may come before that of its file.
	urls := maps.Clone(n.files)
	for mac := range moved {
		urls[urlOf(d.things[mac].device)] = true
	}
	for u := range urls {
		s.takeFile(u, moved)
	}
	for name := range n.names {
		maps.Copy(s.stale, d.byName[name])
	}
	if s.update != nil {
		s.update.Things = slices.Grow(s.update.Things, len(moved))
	}
	if s.listsBindings = d.config.Enforcer != nil && n.site == nil; s.listsBindings {
		s.change.Bind = slices.Grow(s.change.Bind, len(moved))
	}
	for mac := range moved {
		if s.bind(d.things[mac]); s.update != nil {
			s.tellThing(d.things[mac])
		}
	}
	s.resolveProfiles()
	if s.update != nil {
		s.update.Site, s.update.Retire = d.given, s.change.Retire
		if d.unknown != nil {
			s.update.Unknown = d.unknown.name
		}
	}
	return s.change, s.update
}

func (d *desired) isFollowedAt(s *site.Site) bool {
	return s != nil && len(d.config.Followers) > 0 && (d.config.Followed == nil || d.config.Followed(s))
}

func (s *step) takeThings(devices map[acl.MAC]*store.Device) (moved map[acl.MAC]bool) {
	moved = make(map[acl.MAC]bool, len(devices))
	for mac, device := range devices {
		t := s.things[mac]
		if t != nil {
			u := urlOf(t.device)
			if delete(s.models[u].things, mac); len(s.models[u].things) == 0 {
				delete(s.models, u)
			}
		}
		switch {
		case device != nil:
			if t == nil {
				t = &thing{}
			}
			u := urlOf(device)
			if s.models[u] == nil {
				s.models[u] = &model{things: map[acl.MAC]bool{}, classes: resolve.ClassesOf(u)}
			}
			t.device, s.things[mac], s.models[u].things[mac], moved[mac] = device, t, true, true
		case t != nil:
			s.states[t.state]--
			s.unbind(t)
			if delete(s.things, mac); s.update != nil {
				s.update.Gone = append(s.update.Gone, mac)
			}
		}
	}
	return moved
}

func (s *step) takeSite(next *site.Site) {
	s.site, s.given, s.ruled = next, next, pipeline.MACsWithRules(next)
	s.leave(s.unknown)
	s.unknown = nil
	if kind, confined := pipeline.UnknownKind(next); confined {
		s.unknown = s.use(keyOf(next, kind, resolve.Subject{}, next.Monitors(mudurl.URL{})), resolve.Subject{})
	}
	if s.update != nil {
		s.keepOnboarding()
	}
}

// ageRules has every policy resolved again, since the site's rules have changed.
func (s *step) ageRules() {
	for _, p := range s.profiles {
		s.stale[p] = true
	}
	s.keepPermitsEnded()
	s.expiry, s.denyEnd = time.Time{}, time.Time{}
	for _, rule := range s.site.Facts.Rules {
		if rule.Expires.After(s.now) && (s.expiry.IsZero() || rule.Expires.Before(s.expiry)) {
			s.expiry = rule.Expires
		}
		if rule.Action == acl.Deny && !rule.Expires.After(s.now) && rule.Expires.After(s.denyEnd) {
			s.denyEnd = rule.Expires
		}
	}
}

type endedPermit struct {
	name string
	end  int64
}

// keepPermitsEnded lets no permit come back when the clock is set back. A deny does.
func (s *step) keepPermitsEnded() {
	next, ended := *s.site, map[endedPermit]bool{}
	next.Facts.Rules = slices.Clone(s.given.Facts.Rules)
	for i, rule := range next.Facts.Rules {
		key := endedPermit{rule.Name, rule.Expires.Unix()}
		if rule.Action == acl.Permit && !rule.Expires.IsZero() && (s.ended[key] || !s.now.Before(rule.Expires)) {
			// The rule keeps its place, on which the names of policies rest.
			ended[key], next.Facts.Rules[i].Expires = true, time.Unix(0, 0)
		}
	}
	if s.site, s.ended = s.given, ended; len(ended) > 0 {
		s.site = &next
	}
}

func (s *step) takeFile(u mudurl.URL, moved map[acl.MAC]bool) {
	m := s.models[u]
	if m == nil {
		return
	}
	s.files[u], _ = s.config.Model(u)
	if file := s.files[u].Enforced; file != m.file {
		m.file = file
		maps.Copy(moved, m.things)
	}
}

func (s *step) bind(t *thing) {
	files := s.files[urlOf(t.device)]
	p := place(s.site, s.ruled, t.device, files)
	if t.state != "" {
		s.states[t.state]--
	}
	t.state = p.state
	if s.states[t.state]++; !p.confined {
		s.unbind(t)
		return
	}
	if p.key.kind == pipeline.FromFile {
		p.subject.File = files.Enforced.File
	}
	if t.profile == nil {
		s.bindings++
	}
	s.leave(t.profile)
	t.profile = s.use(p.key, p.subject)
	p.binding.Policy, p.binding.Classes = t.profile.name, s.models[urlOf(t.device)].classes
	if isSameBinding(&p.binding, &t.binding) {
		return
	}
	if t.binding = p.binding; s.listsBindings {
		s.change.Bind = append(s.change.Bind, p.binding)
	}
}

func isSameBinding(a, b *enforcers.Binding) bool {
	return a.MAC == b.MAC && a.Policy == b.Policy && a.OnlyDenies == b.OnlyDenies &&
		slices.Equal(a.Addresses, b.Addresses) && slices.Equal(a.Claimed, b.Claimed) && slices.Equal(a.Classes, b.Classes)
}

func (s *step) unbind(t *thing) {
	if t.profile != nil {
		s.leave(t.profile)
		s.change.Unbind = append(s.change.Unbind, t.binding.MAC)
		t.profile, t.binding = nil, enforcers.Binding{}
		s.bindings--
	}
}

func (d *desired) state() enforcers.State {
	state := enforcers.State{
		Policies: make(map[string]enforcers.Policy, len(d.profiles)), Bindings: make([]enforcers.Binding, 0, d.bindings),
		ThingNetworks: d.site.ThingNetworks,
	}
	if d.unknown != nil {
		state.Unknown = d.unknown.name
	}
	for _, p := range d.profiles {
		state.Policies[p.name] = p.policy
	}
	for _, t := range d.things {
		if t.profile != nil {
			state.Bindings = append(state.Bindings, t.binding)
		}
	}
	slices.SortFunc(state.Bindings, func(a, b enforcers.Binding) int { return bytes.Compare(a.MAC[:], b.MAC[:]) })
	return state
}
