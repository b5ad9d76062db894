package push

import (
	"context"
	"errors"
	"net"
)

// ErrLeaseEnded means that this node may no longer write to switches.
var ErrLeaseEnded = errors.New("this node no longer leads, so it sends nothing more")

// Lease reports whether this node may still write to switches. It is asked before
// each write, since a process that wakes from a pause runs on for a moment before
// its contexts end. A nil Lease always holds.
type Lease func() bool

type leaseKey struct{}

// WithLease binds the logins that are made with the context to a lease.
func WithLease(ctx context.Context, holds Lease) context.Context {
	return context.WithValue(ctx, leaseKey{}, holds)
}

// LeaseOf returns the lease of a context, or nil.
func LeaseOf(ctx context.Context) Lease {
	holds, _ := ctx.Value(leaseKey{}).(Lease)
	return holds
}

// Check returns nil or ErrLeaseEnded.
func (holds Lease) Check() error {
	if holds != nil && !holds() {
		return ErrLeaseEnded
	}
	return nil
}

// leasedConn lies below SSH and TLS, so that no buffer of theirs gets past it.
type leasedConn struct {
	net.Conn
	lease Lease
}

func (c leasedConn) Write(b []byte) (int, error) {
	if err := c.lease.Check(); err != nil {
		_ = c.Close()
		return 0, err
	}
	return c.Conn.Write(b)
}

func (c leasedConn) Close() error {
	// Otherwise the kernel would go on sending what the switch has not yet taken.
	if tcp, ok := c.Conn.(*net.TCPConn); ok && c.lease.Check() != nil {
		_ = tcp.SetLinger(0)
	}
	return c.Conn.Close()
}
