//go:build !linux

package nft

import (
	"context"
	"errors"
	"net/netip"

	"github.com/mudroom/mudroom/internal/dots/blocker"
)

// Blocker is able to serve no order on this system.
type Blocker struct{}

// New returns a Blocker.
func New() *Blocker { return &Blocker{} }

// Spare does nothing.
func (*Blocker) Spare([]netip.AddrPort) {}

func unsupported() error { return errors.New("nftables needs Linux") }

// Check refuses every order.
func (*Blocker) Check(blocker.Order) error { return unsupported() }

// Apply fails.
func (*Blocker) Apply(context.Context, []blocker.Order) error { return unsupported() }

// Inspect fails.
func (*Blocker) Inspect(context.Context) (blocker.Reading, error) {
	return blocker.Reading{}, unsupported()
}

// Close does nothing.
func (*Blocker) Close() error { return nil }

// Remove has nothing to remove.
func Remove() error { return nil }
