package blocker

import (
	"cmp"
	"slices"

	"github.com/mudroom/mudroom/internal/dots/filter"
)

// A Kind is the way in which an order was asked for.
type Kind string

// The kinds.
const (
	// ACL is a filter of the data channel.
	ACL Kind = "acl"
	// Request is a mitigation request of the signal channel.
	Request Kind = "request"
	// CallHome silences a source in the site.
	CallHome Kind = "call-home"
)

// An Order is one ACL or mitigation, as rules. It never changes once handed on.
//
// Each client's orders are searched in the order of Compare, and the first rule
// that matches is that client's answer. A packet passes only if every client's
// answer lets it, and then it still has MUD's rules before it.
type Order struct {
	// ID is unique, and the same after a restart. It may hold foreign text.
	ID string
	// Client is the same in all orders to which one another's accepts apply. It may hold foreign text.
	Client string
	// Party names the client's customer or provider. A device that is full is shared out by it.
	Party string
	Kind  Kind
	// Rank is the place of an ACL among its client's.
	Rank  int
	Rules []filter.Rule
	// Interface is the customer's, for a blocker that filters on one. Others ignore it.
	Interface string
}

// Compare sorts orders by client; then ACLs come first, by rank.
func Compare(a, b Order) int {
	if by := cmp.Compare(a.Client, b.Client); by != 0 {
		return by
	}
	return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Rank, b.Rank), cmp.Compare(a.ID, b.ID))
}

// Equal reports whether two orders are written alike.
func (o Order) Equal(other Order) bool {
	return o.ID == other.ID && o.Client == other.Client && o.Party == other.Party && o.Kind == other.Kind && o.Rank == other.Rank &&
		o.Interface == other.Interface && slices.EqualFunc(o.Rules, other.Rules, filter.Rule.Equal)
}

// Exempts reports whether the order can let a packet past its client's later rules.
func (o Order) Exempts() bool {
	return slices.ContainsFunc(o.Rules, func(r filter.Rule) bool { return r.Action == filter.Accept || r.Action == filter.Limit })
}
