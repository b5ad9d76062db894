package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/pion/dtls/v3"
)

const (
	// addressesPerFamily bounds the attempts that one answer from DNS, or one redirect, can cause.
	addressesPerFamily = 4
	// grace is how long a session waits for one that is preferred.
	grace = 750 * time.Millisecond
)

type attempt struct {
	network string
	to      netip.AddrPort
}

// attempts lists the ways to a server in the order of RFC 9132 §4.3: UDP over
// IPv6, UDP over IPv4, TCP over IPv6, TCP over IPv4.
func attempts(networks []string, addresses []netip.Addr, port uint16) []attempt {
	var six, four []netip.Addr
	for _, addr := range addresses {
		family := &six
		if addr = addr.Unmap(); addr.Is4() {
			family = &four
		}
		if len(*family) < addressesPerFamily && !slices.Contains(*family, addr) {
			*family = append(*family, addr)
		}
	}
	var all []attempt
	for _, network := range networks {
		for _, addr := range slices.Concat(six, four) {
			all = append(all, attempt{network, netip.AddrPortFrom(addr, port)})
		}
	}
	return all
}

// race makes all attempts at once, as befits an attack, and returns the first in
// the list of those that succeed within the grace of the quickest.
func race(ctx context.Context, list []attempt, try func(context.Context, attempt) (*Conn, error)) (*Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	conns, errs, ended := make([]*Conn, len(list)), make([]error, len(list)), make([]bool, len(list))
	finished := make(chan int)
	for i, a := range list {
		go func() {
			conns[i], errs[i] = try(ctx, a)
			finished <- i
		}()
	}
	best := len(list)
	for range list {
		i := <-finished
		ended[i] = true
		if errs[i] == nil {
			if best == len(list) {
				defer time.AfterFunc(grace, cancel).Stop()
			}
			best = min(best, i)
		}
		if best < len(list) && !slices.Contains(ended[:best], false) {
			cancel()
		}
	}
	if best == len(list) {
		return nil, &raceError{list, errs}
	}
	for i, conn := range conns {
		if i != best && errs[i] == nil {
			conn.Close()
		}
	}
	return conns[best], nil
}

// raceError says on one line how each attempt failed.
type raceError struct {
	attempts []attempt
	errs     []error
}

func (e *raceError) Unwrap() []error { return e.errs }

func (e *raceError) Error() string {
	var parts []string
	for i := 0; i < len(e.errs); {
		cause := Explain(e.errs[i])
		var ways []string
		for ; i < len(e.errs) && Explain(e.errs[i]) == cause; i++ {
			ways = append(ways, fmt.Sprintf("%s %s", e.attempts[i].network, e.attempts[i].to))
		}
		parts = append(parts, strings.Join(ways, ", ")+": "+cause)
	}
	return strings.Join(parts, "; ")
}

// Explain words the failure of a handshake or a session for the one who dialled.
func Explain(err error) string {
	if errors.Is(err, context.DeadlineExceeded) {
		return "no answer in time"
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		return call.Err.Error()
	}
	if shake, ok := errors.AsType[*dtls.HandshakeError](err); ok {
		err = shake.Err
	}
	// Neither library exports a type for an alert that it received.
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "remote error" || strings.HasPrefix(err.Error(), "alert: ") {
		return fmt.Sprintf("the server refused the handshake (%v); check that it knows this certificate or key", err)
	}
	return err.Error()
}
