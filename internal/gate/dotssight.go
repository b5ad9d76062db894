package gate

import (
	"net/netip"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store"
)

// dotsSight judges call-home requests by the things that they block, in one goroutine.
type dotsSight struct {
	*sight
	// readable passes things, and addressed those whose addresses are readable too.
	readable, addressed service.Visible
	// byAddress is sorted. It is filled when the first prefix needs it.
	byAddress []ownedAddress
	// acls holds their IDs, once one was asked for.
	acls map[string]bool
}

type ownedAddress struct {
	addr  netip.Addr
	thing *store.Device
}

func (v *View) dotsSight() *dotsSight {
	s := v.sight()
	return &dotsSight{sight: s, readable: s.filter(), addressed: s.withValues(addressLeaf, learnedLeaf)}
}

func (s *dotsSight) isACL(id string) bool {
	if s.acls == nil {
		s.acls = map[string]bool{}
		for _, a := range s.view.gate.service.DOTS().Registry().AllACLs() {
			s.acls[a.State.ID] = true
		}
	}
	return s.acls[id]
}

func blockPaths(d *store.Device, id string) []nacm.Path {
	return below(d, nacm.Path{{Module: access.Module, Name: "block", Keys: []nacm.Key{{Name: "id", Value: id}}}})
}

func (s *dotsSight) seesBlock(d *store.Device, id string) bool {
	return admits(s.readable, d) && s.view.rights.Visible(blockPaths(d, id)...).Permit
}

// thingsAt returns the thing that a request was about, and those that have its
// addresses now, since a block is by address.
func (s *dotsSight) thingsAt(origin dots.Origin, asked time.Time) (things []*store.Device) {
	if origin.MAC != (acl.MAC{}) {
		things = append(things, s.view.factsAt(origin.MAC, asked))
	}
	if origin.Left {
		return things
	}
	if origin.Prefix.IsSingleIP() {
		if owner := s.view.gate.service.Owner(origin.Prefix.Addr()); owner != nil && owner.MAC != origin.MAC {
			things = append(things, owner)
		}
		return things
	}
	all := s.addresses()
	i, _ := slices.BinarySearchFunc(all, origin.Prefix.Addr(), func(a ownedAddress, first netip.Addr) int { return a.addr.Compare(first) })
	for ; i < len(all) && origin.Prefix.Contains(all[i].addr); i++ {
		things = append(things, all[i].thing)
	}
	return things
}

func (s *dotsSight) addresses() []ownedAddress {
	if s.byAddress == nil {
		s.byAddress = []ownedAddress{}
		s.view.gate.service.Overview(func(d *store.Device) bool {
			for _, a := range d.Addresses {
				s.byAddress = append(s.byAddress, ownedAddress{a.Addr, d})
			}
			return false
		})
		slices.SortFunc(s.byAddress, func(a, b ownedAddress) int { return a.addr.Compare(b.addr) })
	}
	return s.byAddress
}

// mitigation returns a request as the user may see it. One that blocks only
// unreadable things is itself unreadable.
func (s *dotsSight) mitigation(m dots.Mitigation) (Mitigation, bool) {
	path := mitigationPath(m.ID)
	if !s.view.visible(path) {
		return s.asBlock(m)
	}
	shown, readable := mitigationOf(m), len(m.Origins) == 0
	shown.Reason = s.scrub(shown.Reason)
	for _, origin := range m.Origins {
		var things []*store.Device
		// A prefix may hold much of the site, so it is searched only if it could be hidden.
		if origin.Prefix.IsSingleIP() || s.addressed != nil {
			things = s.thingsAt(origin, m.Created)
		}
		readable = readable || len(things) == 0
		addressed := len(things) == 0
		for _, d := range things {
			if admits(s.readable, d) {
				readable, addressed = true, addressed || admits(s.addressed, d)
				if origin.Prefix.IsSingleIP() {
					shown.Things = appendNew(shown.Things, d.MAC.String())
				}
			}
		}
		if !addressed {
			// The provider may have named it by its own address.
			shown.Sources, shown.SourcePorts = nil, nil
		} else if !origin.Left {
			shown.Hosts = appendNew(shown.Hosts, origin.Prefix.String())
		}
	}
	s.view.hideInMitigation(&shown, path)
	return shown, readable
}

// asBlock joins the blocks that a request makes on readable things.
func (s *dotsSight) asBlock(m dots.Mitigation) (Mitigation, bool) {
	var hosts, macs []string
	var seen []*store.Device
	for _, origin := range m.Origins {
		for _, d := range s.thingsAt(origin, m.Created) {
			if !s.seesBlock(d, m.ID) {
				continue
			}
			if seen = append(seen, d); admits(s.addressed, d) && !origin.Left {
				hosts = appendNew(hosts, origin.Prefix.String())
			}
			if !origin.Prefix.IsSingleIP() {
				break // Its things are not listed, so one is enough.
			}
			macs = appendNew(macs, d.MAC.String())
		}
	}
	if seen == nil {
		return Mitigation{}, false
	}
	block := blockOf(m)
	block.Hosts, block.Things = hosts, macs
	for _, d := range seen {
		s.view.hideInMitigation(&block, blockPaths(d, m.ID)...)
	}
	return block, true
}

// mayActOnHosts asks for each thing what a quarantine would.
func (s *dotsSight) mayActOnHosts(m dots.Mitigation) bool {
	acts := s.view.rights.Things(nacm.Exec)
	if acts == nil && s.readable == nil {
		return true
	}
	return !slices.ContainsFunc(m.Origins, func(origin dots.Origin) bool {
		return slices.ContainsFunc(s.thingsAt(origin, m.Created), func(d *store.Device) bool {
			return !admits(s.readable, d) || acts != nil && !acts(d.MAC, d.Building())
		})
	})
}

// seesDOTSEvent wants all of the event's subject readable, since no leaf can be cut from its message.
func (v *View) seesDOTSEvent(e store.Event) bool {
	switch e.Kind {
	case store.BlockerFailed, store.BlockerRecovered:
		b := Blocker{Name: e.Details["blocker"]}
		return v.visible(dotsEntry("blocker", "name", b.Name)) && !v.hideInBlocker(&b)
	case store.FiltersChanged:
		// The event does not say which ACL it is about.
		return v.visible(aclPath("")) && !v.hideInACL(&ACL{Entries: []ACLEntry{{}}})
	}
	paths := []nacm.Path{mitigationPath(e.Details["id"])}
	if e.MAC != (acl.MAC{}) {
		paths = blockPaths(v.factsAt(e.MAC, e.Time), e.Details["id"])
	}
	// The request may be gone, so one with all the message's words stands in for it.
	return v.rights.Visible(paths...).Permit && !v.hideInMitigation(&Mitigation{Targets: wordsOf(e)}, paths...)
}
