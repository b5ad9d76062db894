package gate

import (
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/internal/store"
)

// Mitigation is a customer's or a provider's request, as the module mudroom has it.
type Mitigation struct {
	ID string
	// CallHome says that Party is a provider, and not a customer.
	CallHome    bool
	Party, CUID string
	MID         *uint32
	// Status is the name of a dots.Status, and Reason explains any but mitigating.
	Status, Reason string
	Waiting        bool
	Blocker        string
	// Targets are prefixes, and Names the FQDNs, URIs and aliases that are among them.
	Targets, Names, Protocols, Ports []string
	// These are as the client sent them.
	Sources, SourcePorts, ICMPTypes []string
	// Hosts are the prefixes that a call-home request blocks, and Things the MACs there.
	Hosts, Things       []string
	Created, Start, End time.Time
	// These are nil if no blocker counts.
	DroppedPackets, DroppedBytes *uint64
}

func mitigationPath(id string) nacm.Path { return dotsEntry("mitigation", "id", id) }

// mitigationOf leaves out the hosts.
func mitigationOf(m dots.Mitigation) Mitigation {
	shown := Mitigation{
		ID: m.ID, CallHome: m.Client.Party.CallHome, Party: m.Client.Party.Name, CUID: m.Client.CUID, MID: &m.MID,
		Status: m.Status.String(), Reason: m.Reason, Waiting: m.Waiting, Blocker: m.Blocker,
		Targets: texts(m.Addresses, netip.Prefix.String), Protocols: texts(m.Target.Protocols, acl.ProtocolName), Ports: texts(m.Target.Ports, rangeText),
		Names:   texts(slices.Concat(m.Target.FQDNs, m.Target.URIs, m.Target.Aliases), func(name string) string { return name }),
		Sources: texts(m.Source.Prefixes, netip.Prefix.String), SourcePorts: texts(m.Source.Ports, rangeText), ICMPTypes: texts(m.Source.ICMPTypes, rangeText),
		Created: m.Created.UTC(), Start: m.Start.UTC(), End: m.End.UTC(),
	}
	if !m.Counted.IsZero() {
		shown.DroppedPackets, shown.DroppedBytes = &m.Dropped.Packets, &m.Dropped.Bytes
	}
	return shown
}

// blockOf is what a thing's reader learns of a request, less the hosts. It has
// nothing about other things, nor a blocker's error, which can name its address.
func blockOf(m dots.Mitigation) Mitigation {
	all := mitigationOf(m)
	// What follows a colon may name another thing's address.
	all.Reason, _, _ = strings.Cut(all.Reason, ": ")
	switch m.Status {
	case dots.StatusBeyondCapability:
		all.Reason = "no blocker enforces it"
	case dots.StatusWindingDown:
		all.Reason = "its client withdrew it"
	}
	return Mitigation{
		ID: all.ID, CallHome: true, Party: all.Party, Status: all.Status, Reason: all.Reason, Waiting: all.Waiting,
		Targets: all.Targets, Protocols: all.Protocols, Ports: all.Ports, Created: all.Created, Start: all.Start, End: all.End,
	}
}

// hideInMitigation takes the paths of one node.
func (v *View) hideInMitigation(m *Mitigation, paths ...nacm.Path) (partial bool) {
	if !v.hidesParts() {
		return false
	}
	hidden := func(name string, keys ...nacm.Key) bool {
		children := make([]nacm.Path, len(paths))
		for i, path := range paths {
			children[i] = path.Child(name, keys...)
		}
		is := !v.rights.Visible(children...).Permit
		partial = partial || is
		return is
	}
	for name, values := range map[string]*[]string{
		"target": &m.Targets, "name": &m.Names, "protocol": &m.Protocols, "port": &m.Ports,
		"source": &m.Sources, "source-port": &m.SourcePorts, "icmp-type": &m.ICMPTypes, "host": &m.Hosts, "thing": &m.Things,
	} {
		*values = slices.DeleteFunc(*values, func(value string) bool { return hidden(name, valueKey(value)) })
	}
	for name, hide := range (parts{
		"call-home": blank(&m.CallHome), "party": blank(&m.Party), "cuid": blank(&m.CUID), "mid": blank(&m.MID),
		"status": blank(&m.Status), "reason": blank(&m.Reason), "waiting": blank(&m.Waiting), "blocker": blank(&m.Blocker),
		"created": blank(&m.Created), "start": blank(&m.Start), "end": blank(&m.End),
		"dropped-packets": blank(&m.DroppedPackets), "dropped-bytes": blank(&m.DroppedBytes),
	}) {
		if hidden(name) {
			hide()
		}
	}
	return partial
}

// Mitigations returns the readable ones, the newest first. A user who cannot
// read one under /dots may still get it as the block of a thing.
func (v *View) Mitigations() (shown []Mitigation, err error) {
	if err := v.Reading(); err != nil || !v.SpeaksDOTS() {
		return nil, err
	}
	s := v.dotsSight()
	for _, m := range v.gate.service.DOTS().Registry().AllMitigations() {
		if one, readable := s.mitigation(m); readable {
			shown = append(shown, one)
		}
	}
	return shown, nil
}

// Mitigation returns one of Mitigations, or service.ErrNotFound.
func (v *View) Mitigation(id string) (Mitigation, error) {
	if err := v.Reading(); err != nil {
		return Mitigation{}, err
	}
	if v.SpeaksDOTS() {
		if m, err := v.gate.service.DOTS().Registry().MitigationByID(id); err == nil {
			if shown, readable := v.dotsSight().mitigation(m); readable {
				return shown, nil
			}
		}
	}
	return Mitigation{}, noRequest(id)
}

// Blocks returns a quick way, for one goroutine, to the readable call-home
// requests that name a thing, as they are now.
func (v *View) Blocks() func(acl.MAC) []Mitigation {
	if !v.SpeaksDOTS() || !v.passes(OpGet) {
		return func(acl.MAC) []Mitigation { return nil }
	}
	s, all := v.dotsSight(), v.gate.service.DOTS().Registry().AllMitigations()
	type hit struct {
		thing *store.Device
		hosts []netip.Prefix
	}
	// The inner key is a place in all.
	hits := map[acl.MAC]map[int]hit{}
	for i, m := range all {
		for _, origin := range m.Origins {
			for _, d := range s.thingsAt(origin, m.Created) {
				if hits[d.MAC] == nil {
					hits[d.MAC] = map[int]hit{}
				}
				hosts := hits[d.MAC][i].hosts
				if !origin.Left {
					hosts = append(hosts, origin.Prefix)
				}
				hits[d.MAC][i] = hit{d, hosts}
			}
		}
	}
	return func(mac acl.MAC) (blocks []Mitigation) {
		for _, i := range slices.Sorted(maps.Keys(hits[mac])) {
			if h := hits[mac][i]; s.seesBlock(h.thing, all[i].ID) {
				block := blockOf(all[i])
				if len(h.hosts) == 0 && !all[i].Start.IsZero() {
					// The request may be in force against other things.
					block.Status, block.Reason = dots.StatusBeyondCapability.String(), "this thing has left the address, and has no other that is known"
				}
				if admits(s.addressed, h.thing) {
					block.Hosts = texts(h.hosts, netip.Prefix.String)
				}
				v.hideInMitigation(&block, blockPaths(h.thing, block.ID)...)
				blocks = append(blocks, block)
			}
		}
		return blocks
	}
}
