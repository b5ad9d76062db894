package restconf

import (
	"errors"
	"slices"
	"strconv"

	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

func (s *session) readDOTS(top *yangdata.Node) error {
	d, dotsErr := s.view.DOTS()
	mitigations, mitigationsErr := s.view.Mitigations()
	acls, aclsErr := s.view.ACLs()
	top.Set("enabled", strconv.FormatBool(d.Enabled))
	for _, m := range mitigations {
		n := fillBlock(top.Add("mitigation"), m)
		n.Set("call-home", strconv.FormatBool(m.CallHome)).Set("cuid", yangdata.Legal(m.CUID)).Set("mid", numberText(m.MID)).Set("blocker", m.Blocker)
		n.Set("source", m.Sources...).Set("source-port", m.SourcePorts...).Set("icmp-type", m.ICMPTypes...).Set("thing", m.Things...)
		n.Set("dropped-packets", numberText(m.DroppedPackets)).Set("dropped-bytes", numberText(m.DroppedBytes))
		for _, name := range m.Names {
			if name = yangdata.Legal(name); !slices.Contains(n.Values("name"), name) {
				n.Set("name", name)
			}
		}
	}
	for _, a := range acls {
		fillACL(top.Add("acl"), a)
	}
	for _, b := range d.Blockers {
		n := top.Add("blocker").Set("name", b.Name).Set("type", b.Type).Set("state", b.State).Set("capacity", strconv.Itoa(b.Capacity))
		if n.Set("error", yangdata.Legal(b.Error)); d.Leader {
			n.Set("load", strconv.Itoa(b.Load))
		}
	}
	for _, p := range d.Providers {
		top.Add("provider").Set("name", p.Name).Set("state", p.State).Set("peer", p.Peer).Set("since", timeText(p.Since)).Set("error", yangdata.Legal(p.Error))
	}
	return errors.Join(dotsErr, mitigationsErr, aclsErr)
}

// fillBlock sets what a mitigation shares with a thing's block.
func fillBlock(n *yangdata.Node, m gate.Mitigation) *yangdata.Node {
	n.Set("id", m.ID).Set("party", m.Party).Set("status", m.Status).Set("reason", yangdata.Legal(m.Reason)).Set("waiting", strconv.FormatBool(m.Waiting))
	n.Set("target", m.Targets...).Set("protocol", m.Protocols...).Set("port", m.Ports...).Set("host", m.Hosts...)
	return n.Set("created", timeText(m.Created)).Set("start", timeText(m.Start)).Set("end", timeText(m.End))
}

func fillACL(n *yangdata.Node, a gate.ACL) {
	n.Set("id", a.ID).Set("party", a.Party).Set("cuid", yangdata.Legal(a.CUID)).Set("name", yangdata.Legal(a.Name)).Set("position", strconv.Itoa(a.Position))
	n.Set("activation", a.Activation).Set("status", a.Status).Set("reason", yangdata.Legal(a.Reason)).Set("blocker", a.Blocker).Set("end", timeText(a.End))
	for _, e := range a.Entries {
		entry := n.Add("entry").Set("position", strconv.Itoa(e.Position)).Set("name", yangdata.Legal(e.Name)).Set("action", e.Action).Set("match", e.Match)
		entry.Set("matched-packets", numberText(e.MatchedPackets)).Set("dropped-packets", numberText(e.DroppedPackets))
	}
}

func numberText[N uint32 | uint64](n *N) string {
	if n == nil {
		return ""
	}
	return strconv.FormatUint(uint64(*n), 10)
}
