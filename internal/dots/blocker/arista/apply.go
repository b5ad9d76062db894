package arista

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/push/cli"
	"github.com/mudroom/mudroom/internal/push/eapi"
)

const (
	// maxAttempts is how often a change is sent, when the switch changes under it.
	maxAttempts = 3
	// maxAddedSingly bounds the sessions of one visit to a switch that has rejected a change.
	maxAddedSingly = 8
)

// Apply changes all the lists in one configuration session, and reads them back.
func (b *Blocker) Apply(ctx context.Context, orders []blocker.Order) error {
	// A push that is under way can bring back what this removes, so the next reading is made.
	b.orders, b.refused, b.skipped = nil, nil, idleSkips
	terminal, err := eapi.Connect(ctx, b.config.Login)
	if err != nil {
		return err
	}
	defer func() { _ = terminal.Close() }()
	refusals := blocker.Refusals{}
	if err = b.hold(ctx, terminal, orders); isRejection(err) {
		refusals, err = b.holdSome(ctx, terminal, orders, err)
	}
	if err != nil {
		b.orders, b.refused = nil, nil
		return err
	}
	if maps.Copy(refusals, b.refused); len(refusals) > 0 {
		return refusals
	}
	return nil
}

func isRejection(err error) bool {
	_, rejected := errors.AsType[*push.Rejection](err)
	return rejected
}

func (b *Blocker) hold(ctx context.Context, terminal cli.Terminal, orders []blocker.Order) error {
	for attempt := 0; ; attempt++ {
		guest, err := cli.ReadAsGuest(ctx, terminal)
		if err != nil {
			return err
		}
		lists, refused := b.plan(guest, orders)
		edits := guest.Edits(lists)
		if len(edits) == 0 {
			b.orders, b.refused = orders, refused
			return nil
		}
		if attempt == maxAttempts {
			return fmt.Errorf("after %d tries, the switch still needs %q: it alters what it is sent, or someone else keeps changing it", attempt, edits[0])
		}
		if err := guest.Commit(ctx, edits); err != nil && !errors.Is(err, cli.ErrOvertaken) {
			return err
		}
	}
}

// holdSome is for a switch that has rejected the whole change, as one with full
// tables does. What has ended must still go, and one large order must not keep out
// the others. So it keeps what is in force, and adds the rest from the smallest up.
func (b *Blocker) holdSome(ctx context.Context, terminal cli.Terminal, orders []blocker.Order, rejection error) (blocker.Refusals, error) {
	guest, err := cli.ReadAsGuest(ctx, terminal)
	if err != nil {
		return nil, err
	}
	refusals, sizes := blocker.Refusals{}, map[string]int{}
	for _, order := range orders {
		place, entries, err := b.place(guest, order)
		if err == nil && !b.isInForce(guest, place, entries) {
			refusals[order.ID], sizes[order.ID] = rejection, len(entries[acl.IPv4])+len(entries[acl.IPv6])
		}
	}
	holdRest := func() error { return b.hold(ctx, terminal, refusals.Rest(orders)) }
	if err := holdRest(); err != nil {
		return nil, err
	}
	waiting := slices.SortedFunc(maps.Keys(sizes), func(a, b string) int { return cmp.Or(cmp.Compare(sizes[a], sizes[b]), cmp.Compare(a, b)) })
	for _, id := range waiting[:min(len(waiting), maxAddedSingly)] {
		delete(refusals, id)
		if err := holdRest(); isRejection(err) {
			refusals[id] = err
		} else if err != nil {
			return nil, err
		}
	}
	return refusals, nil
}

func (b *Blocker) isInForce(guest *cli.Guest, place string, entries [2][]entry) bool {
	for family, own := range entries {
		list := cli.GuestList{Interface: place, Outbound: b.config.Outbound, Family: acl.Family(family)}
		for _, e := range own {
			list.Entries = append(list.Entries, e.line(list.Family))
		}
		if !guest.Has(list) {
			return false
		}
	}
	return true
}

// place returns an order's interface and entries, if the slots that they need are free.
func (b *Blocker) place(guest *cli.Guest, order blocker.Order) (place string, entries [2][]entry, err error) {
	if entries, err = entriesOf(order); err == nil {
		place, err = guest.Place(b.interfaceOf(order))
	}
	for family := range entries {
		if err == nil && len(entries[family]) > 0 {
			err = guest.CheckFree(place, acl.Family(family), b.config.Outbound)
		}
	}
	return place, entries, err
}

func (b *Blocker) plan(guest *cli.Guest, orders []blocker.Order) (lists []cli.GuestList, refused blocker.Refusals) {
	refused = blocker.Refusals{}
	interfaces := map[string][]placed{}
	for _, order := range orders {
		if place, entries, err := b.place(guest, order); err != nil {
			refused[order.ID] = err
		} else {
			interfaces[place] = append(interfaces[place], placed{order, entries})
		}
	}
	for _, place := range slices.Sorted(maps.Keys(interfaces)) {
		for family, lines := range linesOf(interfaces[place], refused) {
			if len(lines) > 0 {
				lists = append(lists, cli.GuestList{Interface: place, Outbound: b.config.Outbound, Family: acl.Family(family), Entries: lines})
			}
		}
	}
	return lists, refused
}
