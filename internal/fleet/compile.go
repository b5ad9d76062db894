package fleet

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/compile"
	"github.com/mudroom/mudroom/internal/members"
	"github.com/mudroom/mudroom/internal/parallel"
	"github.com/mudroom/mudroom/internal/pipeline"
	"github.com/mudroom/mudroom/internal/report"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/render"
)

// compileDue gives up the lock while it compiles, and returns the time afterwards.
func (f *Fleet) compileDue() time.Time {
	now := f.config.Now()
	f.pressLapses(now)
	due := f.dueForCompiling(now)
	if len(due) == 0 {
		return now
	}
	f.compiling = true
	f.mu.Unlock()
	wanted, reliefs := f.compileUnits(due, now)
	f.mu.Lock()
	f.compiling = false
	for i, u := range due {
		f.want(u, wanted[i], reliefs[i])
	}
	return f.config.Now()
}

// dueForCompiling returns the switches to compile now. Additions that come fast
// go in batches, so that a burst does not spend a budget.
func (f *Fleet) dueForCompiling(now time.Time) (due []*unit) {
	var calm []*unit
	for _, u := range f.queue {
		switch {
		// A relief starts from what the switch holds, which a visit is about to settle.
		case u.pressed && u.visit == nil, u.wanted == nil:
			due = append(due, u)
		case u.stale && !u.pressed:
			calm = append(calm, u)
		}
	}
	if len(calm) > 0 && (f.compiledRevision != f.revision || f.pace.Admit(now) == 0) {
		due = append(due, calm...)
	}
	if f.compiledRevision = f.revision; len(due) > 0 {
		f.refresh(now)
	}
	return due
}

// compileUnits returns what each switch should hold and, if it is pressed, its relief.
func (c *campus) compileUnits(due []*unit, now time.Time) (wanted, reliefs []*holding) {
	wanted, reliefs = make([]*holding, len(due)), make([]*holding, len(due))
	parallel.For(len(due), func(i int) { wanted[i] = c.gather(due[i]) })
	compileTogether(due, wanted)
	s := shrinker{c, now, map[*version]*version{}}
	for i, u := range due {
		if wanted[i] = s.squeeze(u, wanted[i]); u.pressed && u.held != nil {
			reliefs[i] = s.relieve(u.held, wanted[i])
		}
	}
	parallel.For(len(due), func(i int) {
		if h := reliefs[i]; h != nil && h.sameAs(&wanted[i].makings) {
			reliefs[i] = wanted[i]
		} else if h != nil {
			compileTogether(due[i:i+1], reliefs[i:i+1])
		}
	})
	return wanted, reliefs
}

func (f *Fleet) want(u *unit, wanted, relief *holding) {
	if u.wanted == nil || !slices.Equal(u.wanted.problems, wanted.problems) {
		for _, problem := range wanted.problems {
			f.config.Log.Warn("a switch cannot hold all that it should", "switch", u.Name, "problem", problem)
		}
	}
	if u.pressed {
		// A change that broke off may have left members that held never had.
		if u.relief = relief; relief != nil && relief.digest == u.held.digest && !u.drifted {
			u.held, u.relief = relief, nil
		}
		if u.urgent = u.relief != nil || u.held == nil; u.urgent && u.retryAt.After(f.config.Now().Add(firstRetry)) {
			u.retryAt = time.Time{}
		}
	}
	if f.follows() {
		u.noteWanted(wanted)
	}
	u.wanted, u.stale, u.pressed = wanted, false, false
}

// batch is the input of one compilation.
type batch struct {
	profiles map[givenKey]*pipeline.Profile
	versions map[string]*version
}

type givenKey struct {
	profileKey
	hasFile bool
}

func (b *batch) profile(key profileKey, model *pipeline.Model) *pipeline.Profile {
	v := b.versions[key.policy]
	if v == nil {
		return nil
	}
	source := v.source
	if source.Kind == pipeline.FromFile {
		model = source.Model
	}
	whole := givenKey{profileKey{key.policy, key.url, key.mac, false}, model != nil && model.Document != nil}
	if b.profiles[whole] == nil {
		b.profiles[whole] = pipeline.Given{
			Model: model, MAC: key.mac, Kind: source.Kind, Monitor: source.Monitor, Policy: v.filled, Fallback: source.Fallback,
		}.Profile()
	}
	if key.fallback && source.Kind == pipeline.FromFile {
		return new(pipeline.Result).FallbackOf(b.profiles[whole])
	}
	return b.profiles[whole]
}

// compileTogether finishes holdings that agree on their site and versions, so
// that each model is narrowed once for all.
func compileTogether(units []*unit, holdings []*holding) {
	b := &batch{profiles: map[givenKey]*pipeline.Profile{}, versions: map[string]*version{}}
	things, asksRadius := map[acl.MAC]*thing{}, map[string]bool{}
	var named []namedProfile
	whole := holdings[0].site
	part := *whole
	part.Switches = map[string]site.Switch{}
	// A switch with no address is placed on, and not compiled.
	list := func(key string) {
		for _, key := range [...]string{key, strings.ToLower(whole.Switches[key].Router)} {
			if listed, found := whole.Switches[key]; found && part.Switches[key].Name == "" {
				listed.Address, listed.MaxEntries = "", 0
				part.Switches[key] = listed
			}
		}
	}
	for i, h := range holdings {
		key := units[i].key
		list(key)
		part.Switches[key], asksRadius[key] = whole.Switches[key], units[i].asksRadius
		maps.Copy(b.versions, h.versions)
		for _, t := range h.things {
			things[t.row.MAC] = t
		}
		if h.named != nil {
			named = h.named
		}
	}
	result := &pipeline.Result{Site: &part, Report: &report.Report{}, Unknown: b.profile(profileKey{policy: holdings[0].unknown}, nil)}
	for _, t := range withoutIntruders(slices.SortedFunc(maps.Values(things), byMAC)) {
		list(t.row.Switch)
		result.Things = append(result.Things, pipeline.Thing{Device: &t.row, Model: t.model, Quarantined: t.quarantined, Profile: b.profile(t.key, t.model)})
	}
	live := compile.Live{
		Learned:   func(t *pipeline.Thing) bool { return things[t.MAC].learned },
		InSession: func(t *pipeline.Thing) bool { return things[t.MAC].learned && asksRadius[t.Switch] },
	}
	for _, n := range named {
		live.Named = append(live.Named, b.profile(n.profileKey, n.model))
	}
	compiled, err := compile.ForPush(result, live)
	byKey := make(map[string]*compile.Switch, len(compiled))
	for _, s := range compiled {
		byKey[strings.ToLower(s.Name)] = s
	}
	parallel.For(len(units), func(i int) {
		s := byKey[units[i].key]
		if s == nil {
			s = &compile.Switch{Switch: whole.Switches[units[i].key], Err: err}
		}
		holdings[i].finish(s, things)
	})
}

// withoutIntruders takes the port from a host that was only seen where another
// has a better claim. Else compile would call the port shared and unbind it, and
// a thing could free itself by sending from a second MAC.
func withoutIntruders(things []*thing) []*thing {
	rank := func(t *thing) int {
		switch {
		case !t.learned:
			return 3
		case t.quarantined:
			return 2
		case t.confined():
			return 1
		}
		return 0
	}
	owners, keys := map[string]*thing{}, make([]string, len(things))
	for i, t := range things {
		if keys[i] = t.row.PortKey(); keys[i] != "" && (owners[keys[i]] == nil || rank(t) > rank(owners[keys[i]])) {
			owners[keys[i]] = t
		}
	}
	for i, t := range things {
		if keys[i] != "" && t.learned && owners[keys[i]] != t {
			portless := *t
			portless.row.Port, things[i] = "", &portless
		}
	}
	return things
}

func (h *holding) finish(s *compile.Switch, things map[acl.MAC]*thing) {
	h.compiled, h.placed, h.classes = s, make(map[acl.MAC]placement, len(s.Things)), map[members.Class]bool{}
	for _, v := range h.versions {
		for _, class := range v.classes {
			h.classes[class] = true
		}
		if len(v.source.Ends) > 0 {
			h.ending = append(h.ending, v.source)
		}
	}
	var text []byte
	if s.Err == nil {
		text, s.Err = s.Desired.Target.Append(nil, s.Desired.Config)
	}
	text = fmt.Append(text, s.Err, s.Desired.Keep, s.Desired.Force)
	names, unfit := map[*pipeline.Profile]string{}, map[string]bool{}
	for _, t := range s.Things {
		if names[t.Profile] == "" {
			names[t.Profile] = render.Name(t.Profile.Key)
		}
		p := placement{thing: things[t.MAC], acl: t.ACL, onPort: t.OnPort, routed: t.Routed, substitute: t.ACL != names[t.Profile]}
		if h.placed[t.MAC] = p; p.substitute {
			unfit[fmt.Sprintf("the policy of %s does not fit, so its things keep the ACLs that they have, or get the fallback", t.URL)] = true
		}
		// A port is checked anew when another thing is learned on it.
		if t.Learned {
			text = fmt.Append(text, t.Port, t.MAC)
		}
	}
	for _, t := range slices.Concat(s.Desired.Config.Routed, s.Desired.Config.Ports) {
		p := h.placed[t.MAC]
		p.model = t.Model
		h.placed[t.MAC] = p
	}
	for _, v := range h.versions {
		if v.partOf != nil {
			unfit[fmt.Sprintf("the policy of %s does not fit whole, so %s", v.source.URL, v.shortfall())] = true
		}
	}
	h.digest, h.problems = sha256.Sum256(text), slices.Sorted(maps.Keys(unfit))
}
