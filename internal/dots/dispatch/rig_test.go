package dispatch

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// behaviour is what a fake holds and how it behaves.
type behaviour struct {
	held                        []string
	applies                     int
	applyError, inspectionError error
	refusals                    blocker.Refusals
	drifted                     bool
	dropped                     map[string]uint64
	// stall holds up Apply until it is closed.
	stall chan struct{}
}

type fake struct {
	abilities blocker.Abilities
	mu        sync.Mutex
	behaviour
}

func (f *fake) Abilities() blocker.Abilities    { return f.abilities }
func (f *fake) Check(order blocker.Order) error { return f.abilities.Check(order) }
func (f *fake) Close() error                    { return nil }

func (f *fake) set(change func(*behaviour)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change(&f.behaviour)
}

func (f *fake) get() (b behaviour) {
	f.set(func(now *behaviour) { b = *now })
	return b
}

func (f *fake) Apply(ctx context.Context, orders []blocker.Order) error {
	if stall := f.get().stall; stall != nil {
		select {
		case <-stall:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.applies++; f.applyError != nil {
		return f.applyError
	}
	if !slices.IsSortedFunc(orders, blocker.Compare) {
		return errors.New("the orders are not sorted")
	}
	f.held, f.drifted = nil, false
	for _, order := range orders {
		if f.refusals[order.ID] == nil {
			f.held = append(f.held, order.ID)
		}
	}
	if f.refusals != nil {
		return f.refusals
	}
	return nil
}

func (f *fake) Inspect(context.Context) (blocker.Reading, error) {
	now := f.get()
	reading := blocker.Reading{Drifted: now.drifted, Traffic: map[string]blocker.Traffic{}}
	for _, id := range now.held {
		volume := blocker.Volume{Packets: now.dropped[id], Bytes: 100 * now.dropped[id]}
		reading.Traffic[id] = blocker.Traffic{Rules: []blocker.Count{{Matched: volume, Dropped: volume}}}
	}
	return reading, now.inspectionError
}

// rig has the blockers a, b and so on. It lives in a synctest bubble.
type rig struct {
	*testing.T
	*Dispatcher
	fakes []*fake

	mu       sync.Mutex
	outcomes map[string]Outcome
	reports  int
}

func newRig(t *testing.T, capacities ...int) *rig {
	r := &rig{T: t, outcomes: map[string]Outcome{}}
	var config Config
	for i, capacity := range capacities {
		r.fakes = append(r.fakes, &fake{abilities: blocker.Abilities{
			Kinds: []blocker.Kind{blocker.ACL, blocker.Request}, Actions: []filter.Action{filter.Drop, filter.Accept}, Fields: filter.Destination,
		}})
		config.Devices = append(config.Devices, Device{Name: string(rune('a' + i)), Capacity: capacity, Blocker: r.fakes[i]})
	}
	r.Dispatcher = New(config)
	return r
}

func (r *rig) lead() (resign func()) {
	ctx, cancel := context.WithCancel(r.Context())
	go r.Dispatcher.Run(ctx, func(outcomes []Outcome) {
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, outcome := range outcomes {
			r.outcomes[outcome.ID] = outcome
			r.reports++
		}
	})
	synctest.Wait()
	return func() { cancel(); synctest.Wait() }
}

func order(id string, blockers ...string) Order {
	return Order{Order: blocker.Order{ID: id, Client: "soc", Kind: blocker.Request, Rules: []filter.Rule{{Action: filter.Drop}}}, Blockers: blockers}
}

func (r *rig) add(orders ...Order) { r.Change(orders, nil); synctest.Wait() }

func (r *rig) pass(duration time.Duration) { time.Sleep(duration); synctest.Wait() }

// holds takes, for each blocker, the IDs of its orders run together.
func (r *rig) holds(want ...string) {
	r.Helper()
	synctest.Wait()
	var got []string
	for _, f := range r.fakes {
		got = append(got, strings.Join(f.get().held, ""))
	}
	if !slices.Equal(got, want) {
		r.Fatalf("the blockers hold %q, not %q", got, want)
	}
}

func (r *rig) reported() (map[string]Outcome, int) {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	return maps.Clone(r.outcomes), r.reports
}

func (r *rig) is(id string, state State, name, reason string) Outcome {
	r.Helper()
	outcomes, _ := r.reported()
	got := outcomes[id]
	if got.State != state || got.Blocker != name || !strings.Contains(got.Reason, reason) || reason == "" && got.Reason != "" {
		r.Fatalf("order %s is %+v", id, got)
	}
	return got
}
