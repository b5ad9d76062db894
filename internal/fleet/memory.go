package fleet

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/rollout"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	rolloutKind store.RecordKind = "push-rollout"
	switchKind  store.RecordKind = "push-switch"
	// The leader alone writes the record at rolloutKey, and any node that at orderKey.
	rolloutKey, orderKey = "site", "order"

	storeRetry = 5 * time.Second
	// reportPause gathers the news of many switches into one write.
	reportPause = 50 * time.Millisecond
	// maxUnsavedEvents bounds what waits while the store is away.
	maxUnsavedEvents = 10_000
)

// The JSON names of these two are the format on disk.
type rolloutRecord struct {
	Stopped   store.Ruling `json:"stopped"`
	HadListed bool         `json:"had_listed"`
	OverCap   bool         `json:"over_cap"`
	Obeyed    string       `json:"obeyed"`
	// Files is the fingerprint of the leader's site files.
	Files string `json:"files,omitempty"`
}

type switchRecord struct {
	Known   bool        `json:"known"`
	Updates []time.Time `json:"updates"`
	Revised time.Time   `json:"revised"`
	Excused bool        `json:"excused"`
	// Status is there only in a store that several nodes share.
	Status status `json:"status"`
}

// memory is the part of the brakes that outlasts a restart and a take-over.
type memory struct {
	stopped store.Ruling
	// overCap means that the cap has stopped the rollout.
	overCap bool
	// obeyed is the ID of the last order that was carried out.
	obeyed  string
	edition edition
	// hadListed means that the inventory had things when the operator last had a say.
	hadListed bool
	// known are the switches that have been in step with this store.
	known  map[string]bool
	budget *rollout.Budget
	// reports are the switches' records as last read or written. unread means that they may be out of date.
	reports map[string]switchRecord
	unread  bool

	// These have yet to be stored.
	changed  bool
	switches map[string]bool
	events   []store.Event
}

// load waits for the store, since a stop that is in it must hold.
func (f *Fleet) load(ctx context.Context) bool {
	for {
		err := f.loadOnce(ctx)
		if err == nil || ctx.Err() != nil {
			return err == nil
		}
		f.config.Log.Error("nothing is pushed until the rollout's state can be read", "error", err)
		_ = agenda.Sleep(ctx, storeRetry)
	}
}

func (f *Fleet) loadOnce(ctx context.Context) error {
	f.saving.Lock()
	defer f.saving.Unlock()
	whole, last, err := f.readRollout(ctx)
	switches, otherErr := store.Records[switchRecord](ctx, f.config.Store, switchKind)
	if err = errors.Join(err, otherErr); err != nil {
		return err
	}
	f.stepping.Lock()
	defer f.stepping.Unlock()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.takeInbox()
	f.reviewEdition()
	f.takeReports(switches, true)
	f.known, f.running = map[string]bool{}, true
	f.proven, f.trial, f.accepted, f.successes = 0, 0, 0, 0
	// Additions that wait for their batch here may be on the switches already, and must not be taken off.
	f.compiledRevision = -1
	for key, record := range switches {
		f.known[key] = record.Known
	}
	for key, u := range f.units {
		held, record := u.held, switches[key]
		u.forget()
		u.presumed, u.revised, u.excused = held, record.Revised, record.Excused
		u.updated, u.accepted = record.Status.Updated, record.Status.Accepted
	}
	if !f.changed {
		f.takeRollout(whole)
	}
	// An order from before the take-over was not about this node's files.
	outdated := f.edition.outdated
	f.obey(last)
	if f.edition.outdated = outdated; outdated {
		f.config.Log.Error("only removals and quarantine are pushed", "why", whyOutdated)
	}
	f.noteInventory()
	return nil
}

func (f *Fleet) readRollout(ctx context.Context) (rolloutRecord, order, error) {
	// In this sequence, the order is never older than the one that the leader last obeyed.
	whole, _, err := store.Record[rolloutRecord](ctx, f.config.Store, rolloutKind, rolloutKey)
	if err != nil {
		return whole, order{}, err
	}
	last, _, err := store.Record[order](ctx, f.config.Store, rolloutKind, orderKey)
	return whole, last, err
}

func (f *Fleet) takeRollout(r rolloutRecord) {
	f.stopped, f.hadListed, f.overCap, f.obeyed = r.Stopped, r.HadListed, r.OverCap, r.Obeyed
	f.edition.takeLeaders(r.Files)
}

// dropUnsaved leaves the records to the next leader. Events are history, and are kept for later.
func (f *Fleet) dropUnsaved() {
	if f.config.Store.Shared() {
		f.changed, f.switches = false, map[string]bool{}
		f.events = slices.DeleteFunc(f.events, func(e store.Event) bool { return e.Kind == store.RolloutStopped })
	}
}

func (f *Fleet) noteInventory() {
	if f.running && f.listsThings && !f.hadListed && len(f.units) > 0 {
		f.hadListed, f.changed = true, true
		f.saver.Ring()
	}
}

// remember has an event stored, with the state of the rollout.
func (f *Fleet) remember(e store.Event) {
	if len(f.events) < maxUnsavedEvents {
		f.events = append(f.events, e)
	}
	f.changed = true
	f.saver.Ring()
}

func (f *Fleet) rememberSwitch(u *unit) {
	f.switches[u.key] = true
	f.saver.Ring()
}

// saveQuietly returns when to try again.
func (f *Fleet) saveQuietly(ctx context.Context) time.Duration {
	if err := f.save(context.WithoutCancel(ctx)); err != nil {
		if !errors.Is(err, store.ErrNotLeader) {
			f.config.Log.Warn("the rollout's state was not stored", "error", err)
		}
		_ = agenda.Sleep(ctx, storeRetry)
		return 0
	}
	if f.config.Store.Shared() {
		_ = agenda.Sleep(ctx, reportPause)
	}
	return time.Hour
}

// save stores what has changed.
func (f *Fleet) save(ctx context.Context) error {
	f.saving.Lock()
	defer f.saving.Unlock()
	f.mu.Lock()
	var whole *rolloutRecord
	if f.changed {
		whole = &rolloutRecord{f.stopped, f.hadListed, f.overCap, f.obeyed, f.edition.toStore()}
	}
	records, events := f.changedRecords(f.config.Now()), f.events
	f.changed, f.switches, f.events = false, map[string]bool{}, nil
	f.mu.Unlock()
	return f.write(ctx, whole, records, events)
}

// saveLeftEvents stores what happened under this node's lead, if the store was away then.
func (f *Fleet) saveLeftEvents(ctx context.Context) error {
	f.mu.Lock()
	var events []store.Event
	if !f.running {
		events, f.events = f.events, nil
	}
	f.mu.Unlock()
	return f.write(ctx, nil, nil, events)
}

// write takes nil for an unchanged rollout. What it cannot store waits for the next time.
func (f *Fleet) write(ctx context.Context, whole *rolloutRecord, records map[string]switchRecord, events []store.Event) error {
	if whole == nil && len(records)+len(events) == 0 {
		return nil
	}
	err := f.config.Store.Write(ctx, identity.Actor, func(tx *store.Tx) error {
		if whole != nil {
			tx.PutRecord(rolloutKind, rolloutKey, *whole)
		}
		for key, record := range records {
			tx.PutRecord(switchKind, key, record)
		}
		for _, e := range events {
			tx.Emit(e)
		}
		return nil
	})
	f.mu.Lock()
	defer f.mu.Unlock()
	if err == nil && whole != nil {
		f.edition.leaders = whole.Files
	} else if err != nil {
		f.changed, f.events = f.changed || whole != nil, slices.Concat(events, f.events)
		for key := range records {
			f.switches[key] = true
		}
	}
	return err
}
