package nftables

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/enforcers"
	"github.com/mudroom/mudroom/internal/nfnetlink"
)

const defaultLogGroup = 8520

// Enforcer is an enforcers.Enforcer for the Linux kernel.
//
// Where a kernel setting would let a thing round a policy that is not merely
// monitored, it writes nothing and returns an error that names the setting. If
// the setting changes once the rules are in force, they are kept up, and Repair
// returns that error.
//
// A State or Change that contradicts itself is refused, and is not desired.
type Enforcer struct {
	namespace *nfnetlink.Namespace
	kernel    *nfnetlink.Socket
	routes    *nfnetlink.Socket
	log       *logReader
	logGroup  uint16

	// mutex guards desired against the reader of violations.
	mutex   sync.Mutex
	desired *desired
	// inStep means that the last write left the kernel holding desired.
	inStep bool
	// vetted means that the kernel's settings were once found fit to enforce.
	vetted bool
	// generation is the ruleset's, unless someone else has changed any table.
	generation uint32
	// unreported is drift that Apply met and mended.
	unreported []string

	changes, rewrites, failures, drifts, violations, overruns atomic.Uint64
}

// Open connects to the kernel. Rules from an earlier run stay in force until
// Replace. Only one Enforcer may be open in a network namespace.
func Open(options Options) (*Enforcer, error) {
	ns, err := nfnetlink.OpenNamespace(options.Namespace)
	if err != nil {
		return nil, fmt.Errorf("nftables: %w", err)
	}
	e := &Enforcer{namespace: ns, logGroup: cmp.Or(options.LogGroup, defaultLogGroup)}
	if err := ns.Within(e.connect); err != nil {
		return nil, errors.Join(fmt.Errorf("nftables: %w", err), e.Close())
	}
	e.log.start(func(v enforcers.Violation, f frame) {
		e.violations.Add(1)
		if options.OnViolation != nil {
			options.OnViolation(e.attribute(v, f))
		}
	}, &e.overruns)
	return e, nil
}

func (e *Enforcer) connect() (err error) {
	if e.kernel, err = nfnetlink.Dial(unix.NETLINK_NETFILTER); err != nil {
		return err
	}
	if _, err = e.kernel.Generation(); errors.Is(err, os.ErrPermission) {
		return fmt.Errorf("%w; run as root, or with the capability CAP_NET_ADMIN", err)
	} else if err != nil {
		return fmt.Errorf("%w; the kernel needs nf_tables", err)
	}
	if e.routes, err = nfnetlink.Dial(unix.NETLINK_ROUTE); err != nil {
		return err
	}
	e.log, err = listen(e.logGroup)
	return err
}

// Replace swaps both tables for new ones in one step.
func (e *Enforcer) Replace(ctx context.Context, state enforcers.State) error {
	d, err := newDesired(state, e.logGroup)
	if err != nil {
		return fmt.Errorf("nftables: %w", err)
	}
	e.mutex.Lock()
	e.desired = d
	e.mutex.Unlock()
	return e.rewrite(ctx)
}

// Apply puts the difference in force in one step. Replace must come first.
func (e *Enforcer) Apply(ctx context.Context, change enforcers.Change) error {
	if e.desired == nil {
		return errors.New("nftables: Apply was called before Replace")
	}
	difference := newEdit()
	e.mutex.Lock()
	err := e.desired.apply(change, difference)
	e.mutex.Unlock()
	if err != nil {
		return fmt.Errorf("nftables: %w", err)
	}
	if !e.inStep || !e.vetted && e.desired.enforces() {
		return e.rewrite(ctx)
	}
	batches := difference.batches()
	for _, b := range batches {
		if err := e.kernel.Commit(&b.Message); errors.Is(err, unix.ENFILE) {
			return e.rewrite(ctx) // A set is full.
		} else if err != nil {
			// The kernel holds something else than was thought; a rewrite assumes nothing.
			e.failures.Add(1)
			e.unreported = []string{fmt.Sprintf("a change did not fit the tables (%v)", err)}
			return e.rewrite(ctx)
		}
		e.generation++
	}
	if len(batches) > 0 {
		e.changes.Add(1)
	}
	return nil
}

func (e *Enforcer) rewrite(ctx context.Context) error {
	e.inStep = false
	if err := ctx.Err(); err != nil {
		return err
	}
	settings, err := e.readSettings()
	if err != nil {
		return err
	}
	if _, err := e.followOwnMACs(); err != nil {
		return err
	}
	if !e.vetted && e.desired.enforces() {
		if err := e.findHoles(settings); err != nil {
			return fmt.Errorf("nftables: refusing to enforce: %w", err)
		}
		e.vetted = true
	}
	e.desired.tagsHide = settings.tagsHide()
	b := e.desired.batch()
	before, err := e.kernel.Generation()
	if err == nil {
		err = e.kernel.Commit(&b.Message)
	}
	if err == nil {
		err = e.kernel.Commit(&(&edit{deleted: e.desired.handoverChains()}).batch().Message)
	}
	if err != nil {
		e.failures.Add(1)
		return fmt.Errorf("nftables: writing the tables: %w", err)
	}
	e.rewrites.Add(1)
	e.generation, e.inStep = before+2, true
	return nil
}

// Repair reads the tables back if anyone has changed the ruleset, and rewrites
// them if they differ. It also checks the kernel's settings, so it may return
// both drift and an error. Before Replace it does nothing.
func (e *Enforcer) Repair(ctx context.Context) (drift []string, err error) {
	if e.desired == nil {
		return nil, nil
	}
	settings, err := e.readSettings()
	if err != nil {
		return nil, err
	}
	changed, err := e.followOwnMACs()
	if err != nil {
		return nil, err
	}
	if e.inStep = e.inStep && !changed; e.inStep {
		if drift, err = e.findDrift(ctx); err != nil {
			return nil, fmt.Errorf("nftables: reading the tables back: %w", err)
		}
	}
	if !e.inStep || len(drift) > 0 || settings.tagsHide() != e.desired.tagsHide {
		err = e.rewrite(ctx)
	}
	if drift, e.unreported = append(e.unreported, drift...), nil; len(drift) > 0 {
		e.drifts.Add(1)
	}
	if err == nil && e.desired.enforces() {
		if err = e.findHoles(settings); err != nil {
			err = fmt.Errorf("nftables: the rules are in force, but can be evaded: %w", err)
		}
	}
	return drift, err
}

func (e *Enforcer) findDrift(ctx context.Context) ([]string, error) {
	now, err := e.kernel.Generation()
	if err != nil || now == e.generation {
		return nil, err
	}
	drift, err := readBack(ctx, e.kernel, e.desired)
	if err == nil && len(drift) == 0 {
		// A change during the reading has moved the generation on again.
		e.generation = now
	}
	return drift, err
}

// Stats returns the counters. Any goroutine may call it.
func (e *Enforcer) Stats() Stats {
	return Stats{
		Changes: e.changes.Load(), Rewrites: e.rewrites.Load(), Failures: e.failures.Load(),
		Drifts: e.drifts.Load(), Violations: e.violations.Load(), Overruns: e.overruns.Load(),
	}
}

// Close leaves the rules in force. Once it returns, OnViolation is not called.
func (e *Enforcer) Close() error {
	return errors.Join(e.log.close(), e.routes.Close(), e.kernel.Close(), e.namespace.Close())
}
