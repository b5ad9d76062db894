package data

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/telemetry"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

// Read fills dots-data with the customer's clients, and with what the server offers.
func (s *session) Read(ctx context.Context, top *yangdata.Node, towards yangdata.Path) error {
	wants := func(name string) bool { return len(towards) < 2 || towards[1].Schema == top.Schema.Child(name) }
	if wants("capabilities") {
		fillCapabilities(top.Add("capabilities"), s.server.config.Registry.Abilities(s.party))
	}
	if wants(mappingName) {
		fillMapping(top.Add(mappingName), telemetry.OwnMapping())
	}
	if !wants("dots-client") {
		return nil
	}
	clients, err := s.clients(ctx, towards)
	if err != nil {
		return s.refuse(err)
	}
	for _, filters := range clients {
		cuid := filters.Client.CUID
		if _, known := s.seen[cuid]; !known {
			s.seen[cuid] = filters
		}
		if err := s.fillClient(top.Add("dots-client"), filters, towards); err != nil {
			return err
		}
	}
	return nil
}

// clients returns the one on the path, or all. Another customer's is as good as absent.
func (s *session) clients(ctx context.Context, towards yangdata.Path) ([]dots.Filters, error) {
	registry := s.server.config.Registry
	if len(towards) < 2 {
		return registry.Registered(ctx, s.party), nil
	}
	cuid := towards[1].Get("cuid")
	// A PATCH is read client by client, and each reading asks the store.
	if s.named = cmp.Or(s.named, cuid); s.named != cuid {
		return nil, errSeveralClients()
	}
	filters, err := registry.Filters(ctx, s.client(cuid))
	if err == nil {
		return []dots.Filters{filters}, nil
	}
	const unregistered = "the client %.80q is not registered; POST it to dots-data first"
	switch reason := dots.RefusalOf(err).Reason; {
	case reason != dots.NotFound && reason != dots.Conflicting:
		return nil, err
	case len(towards) == 2:
		return nil, nil
	case slices.Contains(registry.Settings().Gateways, s.party.Name):
		// This is what tells a client behind a gateway to register (RFC 8783 §6.1).
		return nil, dots.Refuse(dots.Unauthorized, unregistered, cuid)
	}
	return nil, dots.Refuse(dots.NotFound, unregistered, cuid)
}

// fillClient gives only the names of aliases and ACLs that are off the path. They
// keep their places in an edit, and cost little however large they are.
func (s *session) fillClient(n *yangdata.Node, filters dots.Filters, towards yangdata.Path) error {
	n.Set("cuid", filters.Client.CUID).Set("cdid", filters.Client.CDID)
	onPath := func(depth int, n *yangdata.Node) bool { return len(towards) <= depth || towards[depth].ID() == n.ID() }
	aliases, acls := n.Add("aliases"), n.Add("acls")
	for _, alias := range filters.Aliases {
		if entry := aliases.Add("alias").Set("name", alias.Name); onPath(2, aliases) && onPath(3, entry) {
			if err := restore(entry, alias.Sent); err != nil {
				return err
			}
			s.setLifetime(entry, alias.End)
		}
	}
	for _, acl := range filters.ACLs {
		if entry := acls.Add("acl").Set("name", acl.Name); onPath(2, acls) && onPath(3, entry) {
			if err := fillACL(entry, acl); err != nil {
				return err
			}
			s.setLifetime(entry, acl.End)
		}
	}
	if mapping := n.Add(mappingName); onPath(2, mapping) {
		fillMapping(mapping, s.server.config.Telemetry.Mapping(s.client(filters.Client.CUID)))
	}
	return nil
}

func (s *session) setLifetime(n *yangdata.Node, end time.Time) {
	minutes := math.Ceil(end.Sub(s.server.config.Now()).Minutes())
	n.Set("pending-lifetime", strconv.Itoa(max(0, int(minutes))))
}
