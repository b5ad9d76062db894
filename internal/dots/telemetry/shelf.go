package telemetry

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/store"
)

// A shelf holds a list for each client, in the store and in every node's memory.
// A list never changes once it is there.
type shelf[T any] struct {
	store *store.Store
	kind  store.RecordKind
	feed  *store.Subscription

	// writing is held while the store is read or written, so that memory follows its order.
	writing sync.Mutex
	// unsure is set after a write that may or may not have been made.
	unsure bool

	mu   sync.RWMutex
	held map[string]record[T]
}

type record[T any] struct {
	Client dots.Client `json:"client"`
	Items  []T         `json:"items"`
}

// errSame is how a change says that it makes no difference.
var errSame = errors.New("nothing changes")

func newShelf[T any](s *store.Store, kind store.RecordKind) *shelf[T] {
	sh := &shelf[T]{store: s, kind: kind, held: map[string]record[T]{}}
	sh.feed = s.Subscribe(sh.takeIn, kind.Topic())
	return sh
}

func (sh *shelf[T]) load(ctx context.Context) error {
	sh.writing.Lock()
	defer sh.writing.Unlock()
	return sh.reread(ctx)
}

func (sh *shelf[T]) reread(ctx context.Context) error {
	all, err := store.Records[record[T]](ctx, sh.store, sh.kind)
	if err != nil {
		return err
	}
	sh.mu.Lock()
	defer sh.mu.Unlock()
	sh.held, sh.unsure = all, false
	return nil
}

// takeIn reads the store anew, since this node may have written after changes were gathered.
func (sh *shelf[T]) takeIn(ctx context.Context, changes *store.Changes) error {
	if changes.All {
		return sh.load(ctx)
	}
	put, gone, err := store.ChangedRecords[record[T]](changes, sh.kind)
	if err != nil {
		return err
	}
	sh.writing.Lock()
	defer sh.writing.Unlock()
	for _, key := range slices.AppendSeq(gone, maps.Keys(put)) {
		r, _, err := store.Record[record[T]](ctx, sh.store, sh.kind, key)
		if err != nil {
			return err
		}
		sh.hold(key, r)
	}
	return nil
}

func (sh *shelf[T]) hold(key string, r record[T]) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if len(r.Items) == 0 {
		delete(sh.held, key)
	} else {
		sh.held[key] = r
	}
}

func (sh *shelf[T]) of(client dots.Client) []T {
	sh.mu.RLock()
	defer sh.mu.RUnlock()
	return sh.held[client.Key()].Items
}

func (sh *shelf[T]) clients() []dots.Client {
	sh.mu.RLock()
	defer sh.mu.RUnlock()
	all := make([]dots.Client, 0, len(sh.held))
	for _, r := range sh.held {
		all = append(all, r.Client)
	}
	return all
}

// change stores what edit makes of a copy of a client's list. It calls edit again
// if another node has changed that list meanwhile.
func (sh *shelf[T]) change(ctx context.Context, client dots.Client, maxClients int, edit func([]T) ([]T, error)) error {
	// An edit that refuses or finds nothing to do writes nothing, so no conflict would show it to be stale.
	if err := sh.feed.CatchUp(ctx); err != nil {
		return err
	}
	err := sh.feed.Retry(ctx, func(at store.Position) error {
		sh.writing.Lock()
		defer sh.writing.Unlock()
		if sh.unsure {
			if err := sh.reread(ctx); err != nil {
				return err
			}
		}
		old := sh.of(client)
		items, err := edit(slices.Clone(old))
		if err != nil {
			return err
		}
		if len(old) == 0 {
			if len(items) == 0 {
				return nil
			}
			if others := slices.DeleteFunc(sh.clients(), func(c dots.Client) bool { return c.Party != client.Party }); len(others) >= maxClients {
				return dots.Refuse(dots.OverLimit, "telemetry is kept for at most %d cuids of a customer: delete that of one first", maxClients)
			}
		}
		return sh.write(ctx, at, record[T]{client, items})
	})
	if errors.Is(err, errSame) {
		return nil
	}
	return err
}

func (sh *shelf[T]) write(ctx context.Context, at store.Position, r record[T]) error {
	key := r.Client.Key()
	err := sh.store.Write(ctx, "dots", func(tx *store.Tx) error {
		tx.RestsOn(at)
		if len(r.Items) == 0 {
			tx.DeleteRecord(sh.kind, key)
		} else {
			tx.PutRecord(sh.kind, key, r)
		}
		return nil
	})
	if err == nil {
		sh.hold(key, r)
	}
	sh.unsure = errors.Is(err, store.ErrUncertain)
	return err
}

func (sh *shelf[T]) clear(ctx context.Context, client dots.Client) error {
	return sh.change(ctx, client, 0, func([]T) ([]T, error) { return nil, nil })
}
