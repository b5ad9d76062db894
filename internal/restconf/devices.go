package restconf

import (
	"context"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/restconf/protocol"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
)

// macOf and urlOf read values that the schema has checked. An absent one is zero.
func macOf(n *yangdata.Node) acl.MAC {
	mac, _ := acl.ParseMAC(n.Get("mac"))
	return mac
}

func urlOf(n *yangdata.Node) mudurl.URL {
	u, _ := mudurl.Parse(n.Get("mud-url"))
	return u
}

// readThings gives a parent the one thing that a path starts with, or else all, a page at a time.
func (s *session) readThings(ctx context.Context, parent *yangdata.Node, building string, towards yangdata.Path) error {
	schema := parent.Schema.Child("device")
	belongs := func(d *store.Device) bool { return building == "" || d.Building() == building }
	if len(towards) > 0 {
		d, err := s.view.Device(macOf(towards[0]))
		if err == nil && belongs(&d.Device) {
			parent.Attach(s.thingNode(schema, &d))
		}
		if gate.Status(err) == http.StatusNotFound {
			return nil
		}
		return err
	}
	parent.Rest = func(yield func(*yangdata.Node) bool) {
		for q := (service.DeviceQuery{Limit: store.MaxLimit, Building: building}); ctx.Err() == nil; {
			// Only the check of the operation can fail, and that has passed below.
			page, next, _ := s.view.Devices(q)
			for i := range page {
				if belongs(&page[i].Device) && !yield(s.thingNode(schema, &page[i])) {
					return
				}
			}
			if q.After = next; next == (acl.MAC{}) {
				return
			}
		}
	}
	return s.view.Reading()
}

func (s *session) readBuildings(ctx context.Context, top *yangdata.Node, towards yangdata.Path) error {
	overview, err := s.view.Overview()
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(overview.Buildings)) {
		if name == "" || len(towards) > 1 && towards[1].Get("name") != name {
			continue
		}
		if err := s.readThings(ctx, top.Add("building").Set("name", name), name, towards[min(2, len(towards)):]); err != nil {
			return err
		}
	}
	return nil
}

// givenNode holds a thing's configuration and learned addresses.
func givenNode(schema *yangdata.Schema, d *store.Device) *yangdata.Node {
	n := &yangdata.Node{Schema: schema, Children: make([]*yangdata.Node, 0, len(schema.Children))}
	n.Set("mac", d.MAC.String()).Set("building", d.Building()).Set("mud-url", d.URL.String()).Set("name", yangdata.Legal(d.Name))
	for _, a := range d.Addresses {
		leaf := "learned-address"
		if a.Source == "api" {
			leaf = "address"
		}
		if text := a.Addr.String(); !slices.Contains(n.Values(leaf), text) {
			n.Set(leaf, text)
		}
	}
	seen := []string{"building", ""}
	for _, label := range d.Labels {
		if name := strings.ToLower(label.Name); label.Value != "" && !slices.Contains(seen, name) {
			seen = append(seen, name)
			n.Add("label").Set("name", label.Name).Set("value", label.Value)
		}
	}
	return n
}

func (s *session) thingNode(schema *yangdata.Schema, d *service.Device) *yangdata.Node {
	n := givenNode(schema, &d.Device)
	n.Set("confirmed", strconv.FormatBool(d.Confirmed)).Set("first-seen", timeText(d.FirstSeen)).Set("gap", d.Gaps...).Set("last-seen", timeText(d.LastSeen))
	n.Set("port", d.Port).Set("source", d.Source).Set("state", string(d.State)).Set("status", d.Status).Set("switch", d.Switch)
	n.Set("trust", string(d.Trust)).Set("vendor-class", d.VendorClass).Set("waiting-url", d.Waiting.URL.String()).Set("why", d.Why)
	if d.VLAN != 0 {
		n.Set("vlan", strconv.Itoa(d.VLAN))
	}
	if s.blocks == nil {
		s.blocks = s.view.Blocks()
	}
	for _, block := range s.blocks(d.MAC) {
		fillBlock(n.Add("block"), block)
	}
	return n
}

func (s *session) writeThing(ctx context.Context, e edit) error {
	condition := s.stillAsRead(e)
	if e.after == nil {
		return s.view.DeleteDeviceIf(ctx, identity.Ruling{MAC: macOf(e.before), If: condition})
	}
	entry := identity.Entry{MAC: macOf(e.after), If: condition, Labels: labelChanges(e.before, e.after)}
	if e.changes("name") {
		entry.Name = e.after.Get("name")
		entry.ClearName = entry.Name == ""
	}
	if e.changes("mud-url") {
		if entry.URL = urlOf(e.after); entry.URL.IsZero() {
			return invalid("a thing's mud-url can be replaced and not removed; keep it in the body, or delete the thing")
		}
	}
	if e.changes("address") {
		entry.Addresses = []netip.Addr{}
		for _, text := range e.after.Values("address") {
			entry.Addresses = append(entry.Addresses, netip.MustParseAddr(text))
		}
	}
	_, _, err := s.view.PutDevice(ctx, entry)
	return err
}

// stillAsRead compares the readable configuration. The service runs the
// condition under its lock, so the rights are asked for here.
func (s *session) stillAsRead(e edit) func(*store.Device) error {
	switch {
	case e.undoing:
		return nil
	case e.before == nil:
		return func(now *store.Device) error { return unchanged(now == nil) }
	}
	hidden := map[*yangdata.Schema]bool{}
	for _, leaf := range e.before.Schema.Children {
		hidden[leaf] = !s.May(protocol.Read, yangdata.Path{e.top, e.before, {Schema: leaf}})
	}
	shown := func(thing *yangdata.Node) *yangdata.Node {
		n := thing.Config()
		n.Children = slices.DeleteFunc(n.Children, func(child *yangdata.Node) bool { return hidden[child.Schema] })
		return n
	}
	return func(now *store.Device) error {
		return unchanged(now != nil && shown(givenNode(e.before.Schema, now)).Equal(shown(e.before)))
	}
}

// labelChanges has "" for a label that goes.
func labelChanges(before, after *yangdata.Node) map[string]string {
	labelsOf := func(thing *yangdata.Node) map[string]string {
		labels := map[string]string{"building": thing.Get("building")}
		for _, label := range thing.Named("label") {
			labels[label.Get("name")] = label.Get("value")
		}
		return labels
	}
	changes := labelsOf(after)
	// Names ignore case, so removing an old spelling would remove the new one too.
	kept := map[string]bool{}
	for name := range changes {
		kept[strings.ToLower(name)] = true
	}
	for name, old := range labelsOf(before) {
		if changes[name] == old {
			delete(changes, name)
		} else if !kept[strings.ToLower(name)] {
			changes[name] = ""
		}
	}
	return changes
}
