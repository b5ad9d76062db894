package grant

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/store"
)

// What is no longer in use stays for so long, while there is room; the oldest goes first.
const (
	keepIdleFor = 30 * 24 * time.Hour
	idleRoom    = 16 << 20
)

type weighed interface {
	// weight is about the size in bytes.
	weight() int
}

// shelf keeps values in memory and in the store while they are in use, and for a time after.
type shelf[T weighed] struct {
	config *Config
	kind   store.RecordKind

	feed *store.Subscription
	// storing keeps other nodes' changes out while a write has no outcome. It is taken before mu.
	storing sync.Mutex

	mu      sync.RWMutex
	jumps   agenda.Jumps
	items   map[string]*item[T]
	unsaved map[string]bool
	// idleWeight is that of the items with no holder.
	idleWeight int

	// failing belongs to the goroutine that saves.
	failing bool
}

type item[T weighed] struct {
	value T
	// idleSince is zero while the item has holders.
	idleSince time.Time
	holders   int
}

func openShelf[T weighed](ctx context.Context, config *Config, kind store.RecordKind) (*shelf[T], error) {
	s := &shelf[T]{config: config, kind: kind, items: map[string]*item[T]{}, unsaved: map[string]bool{}}
	if config.Store == nil {
		return s, nil
	}
	stored, err := store.Records[record](ctx, config.Store, kind)
	if err != nil {
		return nil, fmt.Errorf("reading what RADIUS has granted: %w", err)
	}
	items, err := s.unpackAll(stored)
	if err != nil {
		return nil, err
	}
	for key, it := range items {
		// On a shared store another node may be holding it.
		if it.idleSince.IsZero() && !config.Store.Shared() {
			s.touch(key)
		}
		s.adopt(key, it)
	}
	return s, nil
}

func (s *shelf[T]) unpackAll(records map[string]record) (map[string]*item[T], error) {
	items := make(map[string]*item[T], len(records))
	for key, r := range records {
		items[key] = &item[T]{idleSince: r.IdleSince}
		if err := unpack(r.Packed, &items[key].value); err != nil {
			return nil, fmt.Errorf("the record %q of the kind %s is damaged: %w", key, s.kind, err)
		}
	}
	return items, nil
}

// adopt takes a stored value, even for a key that is held here: another node's last
// good policy may be one that this node has missed.
func (s *shelf[T]) adopt(key string, stored *item[T]) {
	now, it := s.now(), s.items[key]
	if it != nil && it.holders > 0 {
		it.value = stored.value
		return
	}
	if it != nil {
		s.idleWeight -= it.value.weight()
	}
	if stored.idleSince.IsZero() || stored.idleSince.After(now) {
		stored.idleSince = now
	}
	s.items[key] = stored
	s.idleWeight += stored.value.weight()
}

// follow takes in other nodes' items until the returned function is called.
func (s *shelf[T]) follow(unsaved agenda.Bell) (stop func()) {
	if s.config.Store == nil {
		return func() {}
	}
	s.feed = s.config.Store.Subscribe(func(_ context.Context, c *store.Changes) error {
		defer unsaved.Ring()
		return s.takeChanges(c)
	}, s.kind.Topic())
	return s.feed.Close
}

// takeChanges causes a write only to put back what is in use here.
func (s *shelf[T]) takeChanges(c *store.Changes) error {
	put, gone, err := store.ChangedRecords[record](c, s.kind)
	if err != nil {
		return err
	}
	items, err := s.unpackAll(put)
	if err != nil {
		return err
	}
	s.storing.Lock()
	defer s.storing.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.All {
		gone = slices.DeleteFunc(slices.Collect(maps.Keys(s.items)), func(key string) bool { return items[key] != nil || s.unsaved[key] })
	}
	for key, it := range items {
		s.adopt(key, it)
		delete(s.unsaved, key)
	}
	for _, key := range gone {
		if it := s.items[key]; it != nil && it.holders > 0 {
			s.touch(key)
		} else if it != nil {
			s.idleWeight -= it.value.weight()
			delete(s.items, key)
			delete(s.unsaved, key)
		}
	}
	return nil
}

// now needs the lock. Setting the clock does not age what is idle.
func (s *shelf[T]) now() time.Time {
	now, jump := s.jumps.Look(s.config.Now)
	if jump != 0 {
		for _, it := range s.items {
			agenda.Shift(jump, &it.idleSince)
		}
	}
	return now
}

func (s *shelf[T]) get(key string) (value T, found bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if it := s.items[key]; it != nil {
		return it.value, true
	}
	return value, false
}

// hold puts a value in use until a matching release.
func (s *shelf[T]) hold(key string, value T) {
	s.mu.Lock()
	defer s.mu.Unlock()
	it := s.items[key]
	if it == nil {
		it = &item[T]{}
		s.items[key] = it
	}
	if it.holders == 0 {
		s.idleWeight -= it.value.weight()
	}
	if it.holders == 0 || !reflect.DeepEqual(it.value, value) {
		s.touch(key)
	}
	it.value, it.idleSince = value, time.Time{}
	it.holders++
}

// release does nothing with the key "".
func (s *shelf[T]) release(key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	it := s.items[key]
	if it == nil {
		return
	}
	if it.holders--; it.holders == 0 {
		it.idleSince = s.now()
		s.touch(key)
		if s.idleWeight += it.value.weight(); s.idleWeight > idleRoom {
			s.prune()
		}
	}
}

func (s *shelf[T]) touch(key string) {
	if s.config.Store != nil {
		s.unsaved[key] = true
	}
}

// prune makes more room than is needed, so that it is rare.
func (s *shelf[T]) prune() {
	now := s.now()
	idle := slices.DeleteFunc(slices.Collect(maps.Keys(s.items)), func(key string) bool { return s.items[key].holders > 0 })
	slices.SortFunc(idle, func(a, b string) int { return s.items[a].idleSince.Compare(s.items[b].idleSince) })
	for _, key := range idle {
		if s.idleWeight <= idleRoom*3/4 && now.Sub(s.items[key].idleSince) < keepIdleFor {
			return
		}
		s.idleWeight -= s.items[key].value.weight()
		delete(s.items, key)
		s.touch(key)
	}
}

// save reports whether the store now has all. Each item is a write of its own, so
// that one which the store refuses keeps no other out.
func (s *shelf[T]) save(ctx context.Context) bool {
	s.storing.Lock()
	defer s.storing.Unlock()
	var at store.Position
	if s.feed != nil {
		at = s.feed.Position()
	}
	s.mu.Lock()
	batch := make(map[string]*item[T], len(s.unsaved))
	for key := range s.unsaved {
		if batch[key] = nil; s.items[key] != nil {
			batch[key] = new(*s.items[key])
		}
	}
	clear(s.unsaved)
	s.mu.Unlock()

	commits := make(map[string]*store.Commit, len(batch))
	for key, it := range batch {
		commits[key] = s.config.Store.Start(ctx, "radius", func(tx *store.Tx) error {
			if tx.RestsOn(at); it == nil {
				tx.DeleteRecord(s.kind, key)
				return nil
			}
			packed, err := pack(it.value)
			tx.PutRecord(s.kind, key, record{packed, it.idleSince})
			return err
		})
	}
	var failure error
	var isBehind bool
	for key, commit := range commits {
		if err := commit.Wait(); err != nil {
			// After a conflict the other node's item comes, and has the shelf saved again.
			if !errors.Is(err, store.ErrConflict) {
				failure = err
			} else {
				isBehind = true
			}
			s.mu.Lock()
			s.touch(key)
			s.mu.Unlock()
		}
	}
	if failure != nil && !s.failing && ctx.Err() == nil {
		s.config.Log.Warn("what RADIUS has granted is not saved yet", "kind", s.kind, "error", failure)
	}
	s.failing = failure != nil
	return !s.failing && !isBehind
}

// expire forgets what has been idle for too long.
func (s *shelf[T]) expire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.prune()
}
