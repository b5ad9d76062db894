// Package access knows who a user is, and holds the rules that say what each may
// do. Accounts, tokens and rules live in the store, and memory follows it.
//
// The methods that change something check no rights: their caller does.
package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

// The kinds of failure, for errors.Is.
var (
	ErrInvalid  = errors.New("invalid")
	ErrNotFound = errors.New("not found")
	// ErrReadOnly means that the rules are in a file.
	ErrReadOnly = errors.New("read-only")
)

// failure has a kind that its text does not repeat.
type failure struct{ kind, cause error }

func (f failure) Error() string   { return f.cause.Error() }
func (f failure) Unwrap() []error { return []error{f.kind, f.cause} }

func fail(kind error, format string, args ...any) error {
	return failure{kind, fmt.Errorf(format, args...)}
}

// Options is what a Directory needs. Only Store must be set.
type Options struct {
	Store *store.Store
	Site  site.Access
	// RecoveryToken and RADIUSToken are those in the state folder.
	RecoveryToken, RADIUSToken string
	// CheckRule refuses a new rule that names what the data model lacks.
	CheckRule func(nacm.Rule) error
	Now       func() time.Time
	Log       *slog.Logger
}

// Directory holds the users and the rules. Goroutines may share it.
type Directory struct {
	store     *store.Store
	feed      *store.Subscription
	checkRule func(nacm.Rule) error
	now       func() time.Time
	log       *slog.Logger
	builtIn   map[digest]User
	counters  nacm.Counters

	// changing is held by whoever replaces state.
	changing sync.Mutex
	state    atomic.Pointer[state]
}

// Open loads the users and the rules, and follows other nodes' changes until Close.
func Open(ctx context.Context, o Options) (*Directory, error) {
	d := &Directory{
		store: o.Store, checkRule: o.CheckRule, now: o.Now,
		log:     cmp.Or(o.Log, slog.New(slog.DiscardHandler)),
		builtIn: builtInUsers(o.RecoveryToken, o.RADIUSToken),
	}
	if d.now == nil {
		d.now = time.Now
	}
	d.state.Store(&state{})
	if err := d.Reload(o.Site); err != nil {
		return nil, err
	}
	if err := d.catchUp(ctx); err != nil {
		return nil, err
	}
	d.feed = d.store.Subscribe(func(ctx context.Context, _ *store.Changes) error { return d.catchUp(ctx) }, topics()...)
	return d, nil
}

// Reload takes new settings, and reads the rules' file again. After an error the old ones stand.
func (d *Directory) Reload(settings site.Access) error {
	fromFile, err := readRulesFile(settings.RulesFile, d.checkRule)
	if err != nil {
		return err
	}
	if fromFile != nil && !fromFile.Config().Enabled {
		d.log.Warn("enable-nacm is false, so every user may do everything", "file", settings.RulesFile)
	}
	d.changing.Lock()
	defer d.changing.Unlock()
	next := *d.state.Load()
	next.settings, next.fromFile = settings, fromFile
	d.state.Store(&next)
	return nil
}

// Close stops following what other nodes change.
func (d *Directory) Close() { d.feed.Close() }

func topics() []store.Topic {
	return []store.Topic{accountKind.Topic(), tokenKind.Topic(), rulesKind.Topic()}
}

func (d *Directory) catchUp(ctx context.Context) error {
	d.changing.Lock()
	defer d.changing.Unlock()
	next, err := d.state.Load().reloaded(ctx, d.store)
	if err == nil {
		d.state.Store(next)
	}
	return err
}

// change has edit alter a fresh copy of what is stored, and say the same to the store.
// It calls edit again if another node changed any of it meanwhile.
func (d *Directory) change(ctx context.Context, actor string, edit func(*state, *store.Tx) error) error {
	err := d.feed.Retry(ctx, func(at store.Position) error {
		d.changing.Lock()
		defer d.changing.Unlock()
		next, err := d.state.Load().reloaded(ctx, d.store)
		if err != nil {
			return err
		}
		err = d.store.Write(ctx, actor, func(tx *store.Tx) error {
			tx.RestsOn(at, topics()...)
			return edit(next, tx)
		})
		if err == nil {
			d.state.Store(next)
		}
		return err
	})
	if errors.Is(err, store.ErrUncertain) {
		// A revocation may have been stored. If this fails too, the feed or the next change finds it.
		_ = d.catchUp(ctx)
	}
	return err
}

// Counters returns the counts of refusals, which the doors add to.
func (d *Directory) Counters() *nacm.Counters { return &d.counters }
