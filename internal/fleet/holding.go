package fleet

import (
	"bytes"
	"crypto/sha256"
	"maps"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/compile"
	"github.com/mudroom/mudroom/internal/members"
	"github.com/mudroom/mudroom/internal/pipeline"
	"github.com/mudroom/mudroom/internal/reconcile"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/render"
)

type digest [sha256.Size]byte

// holding is one state of one switch. It does not change once compiled.
type holding struct {
	makings
	revision int
	// vlans are those whose things it has, wherever they are.
	vlans   map[int]bool
	classes map[members.Class]bool
	// ending are its policies with a permit that expires.
	ending []*reconcile.Policy

	compiled *compile.Switch
	// digest is equal for holdings that need no push between them.
	digest   digest
	placed   map[acl.MAC]placement
	problems []string
}

// makings are what a holding is compiled from.
type makings struct {
	site *site.Site
	// things are sorted by MAC.
	things   []*thing
	named    []namedProfile
	unknown  string
	versions map[string]*version
}

type namedProfile struct {
	profileKey
	model *pipeline.Model
}

type placement struct {
	thing          *thing
	model          *render.Model
	onPort, routed bool
	// acl starts the names of its ACLs.
	acl string
	// substitute means that its policy does not fit, and that it has another.
	substitute bool
}

// version is a policy with its classes filled.
type version struct {
	source   *reconcile.Policy
	filled   acl.Policy
	admitted members.Admitted
	classes  []members.Class
	// partOf is the whole version that this one stands for, in a switch too small for that.
	partOf *version
}

func noBudget(acl.Policy) error { return nil }

func (c *campus) fill(source *reconcile.Policy, earlier *version, admit bool, budget func(acl.Policy) error) (*version, error) {
	var kept members.Admitted
	var had *acl.Policy
	if earlier != nil {
		if kept = earlier.admitted; !admit {
			had = &earlier.filled
		}
	}
	fitted, err := c.index.Fit(source.Policy.Policy, kept, admit, budget)
	return &version{source: source, filled: c.stations.Fill(fitted.Policy, had), admitted: fitted.Admitted, classes: classesOf(source)}, err
}

func classesOf(p *reconcile.Policy) []members.Class {
	return slices.Collect(maps.Keys(members.AllSetsOf(p.Policy.Policy)))
}

// refresh fills the policies that have changed.
func (c *campus) refresh(now time.Time) {
	for _, p := range c.policies {
		// The reconciler's news of an expiry may come a moment later.
		if less := c.withoutLapsed(p.source, now); less != p.source {
			p.source, p.current = less, nil
		}
		if p.current == nil {
			p.current, _ = c.fill(p.source, nil, true, noBudget) // Only a budget can fail.
		}
	}
}

// gather returns what a switch should hold now. It may have more things than
// compile will place there, and never fewer.
func (c *campus) gather(u *unit) *holding {
	h := &holding{revision: c.siteRevision, makings: makings{site: c.site, unknown: c.unknown, versions: map[string]*version{}}}
	things := map[acl.MAC]*thing{}
	for _, key := range u.served {
		maps.Copy(things, c.onSwitch[key])
	}
	if u.routes {
		h.vlans = map[int]bool{}
		for _, t := range things {
			h.vlans[t.row.VLAN] = true
		}
		for vlan := range h.vlans {
			maps.Copy(things, c.inVLAN[vlan])
		}
	}
	if u.seesAll && c.unknown != "" {
		things = c.things
	}
	h.things = slices.SortedFunc(maps.Values(things), byMAC)
	use := func(name string) {
		if p := c.policies[name]; p != nil {
			h.versions[name], h.revision = p.current, max(h.revision, p.revision)
		}
	}
	use(c.unknown)
	for _, t := range h.things {
		use(t.key.policy)
	}
	if u.takesNames {
		for mac, name := range c.onboarding {
			h.named = append(h.named, namedProfile{profileKey: profileKey{policy: name, mac: mac}})
		}
		for key := range c.named {
			h.named = append(h.named, namedProfile{key, c.modelOf(key)})
		}
		for _, n := range h.named {
			use(n.policy)
		}
	}
	return h
}

func (c *campus) modelOf(key profileKey) *pipeline.Model {
	if m := c.models[key.url]; m != nil || key.url.IsZero() {
		return m
	}
	return &pipeline.Model{Key: key.url.String(), URL: key.url}
}

func byMAC(a, b *thing) int { return bytes.Compare(a.row.MAC[:], b.row.MAC[:]) }

// shrinker takes from versions the members that have left and the permits that
// have lapsed, once for each.
type shrinker struct {
	*campus
	now  time.Time
	done map[*version]*version
}

func (s shrinker) shrink(v *version) *version {
	if s.done[v] != nil {
		return s.done[v]
	}
	p, source := s.policies[v.source.Name], s.withoutLapsed(v.source, s.now)
	if s.done[v] = v; p != nil && p.current == v && source == v.source {
		return v
	}
	smaller, _ := s.fill(source, v, false, noBudget) // Only a budget can fail.
	if s.done[v] = smaller; p != nil && p.source == source && sameMembers(smaller, p.current) {
		s.done[v] = p.current
	}
	return s.done[v]
}

func sameMembers(a, b *version) bool {
	sameMACs := func(x, y *acl.Set) bool { return slices.Equal(x.MACs(), y.MACs()) }
	return maps.EqualFunc(a.admitted, b.admitted, slices.Equal) && maps.EqualFunc(members.AllSetsOf(a.filled), members.AllSetsOf(b.filled), sameMACs)
}

// relieve returns held with the removals and quarantines of wanted, and none of its other changes.
func (s shrinker) relieve(held, wanted *holding) *holding {
	h := &holding{makings: held.makings, revision: held.revision, vlans: held.vlans}
	h.things, h.versions = nil, make(map[string]*version, len(held.versions))
	for name, v := range held.versions {
		h.versions[name] = s.shrink(v)
	}
	// occupied is true for a port that a quarantine takes over.
	occupied := map[string]bool{}
	for _, t := range wanted.things {
		if key := t.row.PortKey(); key != "" {
			occupied[key] = occupied[key] || t.quarantined
		}
		if t.quarantined {
			h.things, h.versions[t.key.policy] = append(h.things, t), wanted.versions[t.key.policy]
		}
	}
	for _, then := range held.things {
		now := s.things[then.row.MAC]
		takenOver, inUse := occupied[then.row.PortKey()]
		switch addresses := stillHeld(then, now); {
		case now != nil && now.quarantined:
		case takenOver && (now == nil || now.row.PortKey() != then.row.PortKey()):
		// A port that has passed to another thing must not be open in between.
		case now == nil && !inUse:
		case len(addresses) == len(then.row.Addresses):
			h.things = append(h.things, then)
		default:
			less := *then
			less.row.Addresses = addresses
			h.things = append(h.things, &less)
		}
	}
	slices.SortFunc(h.things, byMAC)
	return h
}

// sameAs may say no of makings that turn out alike.
func (m *makings) sameAs(other *makings) bool {
	return m.site == other.site && len(m.named)+len(other.named) == 0 && slices.Equal(m.things, other.things) && maps.Equal(m.versions, other.versions)
}
