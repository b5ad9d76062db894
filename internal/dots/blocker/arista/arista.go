// Package arista filters with an ACL on an interface of an EOS switch, over eAPI.
// The ACL holds only denies and the exceptions to them, and is bound only while
// it has any, where no other ACL is.
package arista

import (
	"cmp"
	"context"
	"errors"
	"maps"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/push/cli"
	"github.com/mudroom/mudroom/internal/push/eapi"
)

// Config names a switch, and the place on it.
type Config struct {
	Login push.Login
	// Interface is for the orders that name none.
	Interface string
	// Outbound filters what leaves the interface, and not what comes in.
	Outbound bool
}

// A Blocker keeps DOTS's ACLs on a switch, where it must be the only one.
type Blocker struct {
	config Config
	// orders are those last sent, and refused those of them that found no place.
	// It is nil after a failure.
	orders  []blocker.Order
	refused blocker.Refusals
	// skipped counts the readings that were left out since the last.
	skipped int
}

// New returns a blocker that logs in anew for each visit.
func New(config Config) *Blocker { return &Blocker{config: config} }

// Abilities leaves out the matches that only some models have, or that EOS has only in part.
func (*Blocker) Abilities() blocker.Abilities {
	return blocker.Abilities{
		Kinds:   []blocker.Kind{blocker.ACL, blocker.Request, blocker.CallHome},
		Actions: []filter.Action{filter.Drop, filter.Accept},
		Fields: filter.Source | filter.Destination | filter.Protocol | filter.SourcePort | filter.DestinationPort |
			filter.ICMPType | filter.ICMPCode,
	}
}

// Check says why an ACL cannot hold the order.
func (b *Blocker) Check(order blocker.Order) error {
	if err := b.Abilities().Check(order); err != nil {
		return err
	}
	if b.interfaceOf(order) == "" {
		return errors.New("it has no interface; give one to the blocker or to the customer")
	}
	_, err := entriesOf(order)
	return err
}

func (b *Blocker) interfaceOf(order blocker.Order) string {
	return cmp.Or(order.Interface, b.config.Interface)
}

func (b *Blocker) read(ctx context.Context) (*cli.Guest, error) {
	terminal, err := eapi.Connect(ctx, b.config.Login)
	if err != nil {
		return nil, err
	}
	defer func() { _ = terminal.Close() }()
	return cli.ReadAsGuest(ctx, terminal)
}

// idleSkips spares a switch that has no orders, where little but a restart can bring an old ACL back.
const idleSkips = 11

// Inspect also reports drift when another owner has taken or freed a slot.
func (b *Blocker) Inspect(ctx context.Context) (blocker.Reading, error) {
	if b.refused != nil && len(b.orders) == 0 && b.skipped < idleSkips {
		b.skipped++
		return blocker.Reading{}, nil
	}
	guest, err := b.read(ctx)
	if err != nil {
		return blocker.Reading{}, err
	}
	b.skipped = 0
	lists, refused := b.plan(guest, b.orders)
	sameRefusals := b.refused != nil && maps.EqualFunc(refused, b.refused, func(_, _ error) bool { return true })
	return blocker.Reading{Drifted: !sameRefusals || len(guest.Edits(lists)) > 0}, nil
}

// Probe says why the blocker's own interface could not be filtered on, and changes nothing.
func (b *Blocker) Probe(ctx context.Context) error {
	guest, err := b.read(ctx)
	if err != nil || b.config.Interface == "" {
		return err
	}
	place, err := guest.Place(b.config.Interface)
	if err != nil {
		return err
	}
	return cmp.Or(guest.CheckFree(place, acl.IPv4, b.config.Outbound), guest.CheckFree(place, acl.IPv6, b.config.Outbound))
}

// Close leaves the ACLs on the switch.
func (b *Blocker) Close() error {
	b.orders, b.refused = nil, nil
	return nil
}
