// Package nft is the blocker for the Linux kernel that Mudroom runs on. It keeps the
// table "inet mudroom-dots" while it has orders, and touches no other. The table can
// only drop: what it lets by still has MUD's tables before it.
package nft

import (
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// Table is the name of the table, in the family inet.
const Table = "mudroom-dots"

var _ blocker.Blocker = (*Blocker)(nil)

// Abilities are every match, and every action but redirection.
func (*Blocker) Abilities() blocker.Abilities {
	return blocker.Abilities{
		Kinds:   []blocker.Kind{blocker.ACL, blocker.Request, blocker.CallHome},
		Actions: []filter.Action{filter.Drop, filter.Accept, filter.Limit},
		Fields:  filter.AllFields,
		Counts:  true,
		Local:   true,
	}
}
