package nft

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/nfnetlink"
	"github.com/mudroom/mudroom/internal/push"
)

const (
	// maxLines is the most kernel rules for one order.
	maxLines = 8192
	// maxRate, times the nanoseconds of a second, just fits the kernel's 64 bits.
	maxRate = 18_000_000_000
)

// Blocker is a blocker.Blocker for nftables.
type Blocker struct {
	// namespace outlives Close, and goes with the Blocker.
	namespace   *nfnetlink.Namespace
	noNamespace error
	seed        maphash.Seed
	hooks       []*chain

	kernel *nfnetlink.Socket
	wanted *layout
	// sizes are those of the last orders, the refused ones too.
	sizes map[string]size
	// held is what the kernel was last known to hold, or nil.
	held *survey
}

// New returns a Blocker for the network namespace of the calling thread.
func New() *Blocker {
	b := &Blocker{seed: maphash.MakeSeed(), wanted: &layout{}}
	b.namespace, b.noNamespace = nfnetlink.OpenNamespace("")
	b.Spare(nil)
	return b
}

// Spare names the ports, of TCP and UDP, at which the service listens. No order
// filters what is sent to them. It comes before the first Apply.
func (b *Blocker) Spare(ports []netip.AddrPort) { b.hooks = hookChains(b.seed, ports) }

// Check also refuses an order that is too large for the kernel.
func (b *Blocker) Check(order blocker.Order) error {
	if err := b.Abilities().Check(order); err != nil {
		return err
	}
	lines := 0
	for _, rule := range order.Rules {
		if rule.Action == filter.Limit && rule.Rate > maxRate {
			return fmt.Errorf("it cannot limit to more than %d bytes a second", uint64(maxRate))
		}
		if lines += countLines(rule.Match); lines > maxLines {
			return fmt.Errorf("the order takes more than %d kernel rules; name fewer prefixes or ports in it", maxLines)
		}
	}
	return nil
}

// Apply changes the table in one step.
func (b *Blocker) Apply(ctx context.Context, orders []blocker.Order) error {
	orders, refusals := b.fit(orders)
	b.wanted = layOut(b.seed, b.hooks, orders, b.wanted)
	err := b.write(ctx)
	if errors.As(err, new(misfit)) {
		// Something else has changed the table. What is still right keeps its counters.
		err = b.write(ctx)
	}
	if errors.As(err, new(misfit)) {
		b.held = &survey{present: true, spoilt: true}
		err = b.write(ctx)
	}
	if err == nil && len(refusals) > 0 {
		return refusals
	}
	return explain(err)
}

// A misfit is the kernel's refusal of a batch.
type misfit struct{ error }

func (m misfit) Unwrap() error { return m.error }

func (b *Blocker) write(ctx context.Context) error {
	if err := b.connect(); err != nil {
		return err
	}
	if b.held == nil {
		if _, err := b.read(); err != nil {
			return err
		}
	}
	change := difference(b.held, b.wanted)
	if change == nil {
		return nil
	}
	if err := errors.Join(push.LeaseOf(ctx).Check(), ctx.Err()); err != nil {
		return err
	}
	if err := b.kernel.Commit(change); err != nil {
		b.held = nil
		return misfit{err}
	}
	b.held = b.wanted.survey
	return nil
}

func (b *Blocker) connect() error {
	if b.kernel != nil || b.noNamespace != nil {
		return b.noNamespace
	}
	return b.namespace.Within(func() (err error) {
		b.kernel, err = nfnetlink.Dial(unix.NETLINK_NETFILTER)
		return err
	})
}

func explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("nftables: %w; run as root, or with the capability CAP_NET_ADMIN", err)
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.EOPNOTSUPP), errors.Is(err, unix.EPROTONOSUPPORT):
		return fmt.Errorf("nftables: %w; the kernel needs nf_tables, nft_ct, nft_fib_inet and nft_limit", err)
	}
	return fmt.Errorf("nftables: %w", err)
}

// Inspect compares every rule of the table with what Apply left, and reads the counters.
func (b *Blocker) Inspect(context.Context) (blocker.Reading, error) {
	if err := b.connect(); err != nil {
		return blocker.Reading{}, explain(err)
	}
	counters, err := b.read()
	if err != nil {
		return blocker.Reading{}, explain(err)
	}
	traffic, err := b.traffic(counters)
	return blocker.Reading{Drifted: !b.held.equal(b.wanted.survey), Traffic: traffic}, explain(err)
}

// Close leaves the rules in force.
func (b *Blocker) Close() error {
	err := b.kernel.Close()
	b.kernel, b.held, b.sizes, b.wanted = nil, nil, nil, &layout{}
	return err
}

// Remove deletes the table from the calling thread's network namespace, if it is there.
func Remove() error {
	kernel, err := nfnetlink.Dial(unix.NETLINK_NETFILTER)
	if err != nil {
		return explain(err)
	}
	return explain(errors.Join(kernel.Commit(difference(&survey{present: true}, &layout{})), kernel.Close()))
}
