package refresh

import (
	"context"
	"slices"

	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
)

// Follow takes in what other nodes fetch and decide, until stop is called. Call
// it once Changed can be, and before Run or any decision.
func (f *Files) Follow() (stop func()) {
	f.feed = f.store.Subscribe(f.takeIn, store.ModelTopic)
	return f.feed.Close
}

// retry makes a write again whenever another node changed its model first.
func (f *Files) retry(ctx context.Context, write func() error) error {
	if f.feed == nil {
		return write()
	}
	return f.feed.Retry(ctx, func(store.Position) error { return write() })
}

// restOnMemory is for a holder of an entry's writing, which keeps the feed from
// passing a change to that entry.
func (f *Files) restOnMemory(tx *store.Tx) {
	if f.feed != nil {
		tx.RestsOn(f.feed.Position())
	}
}

func (f *Files) takeIn(_ context.Context, c *store.Changes) error {
	f.mu.Lock()
	settings := f.settings
	f.mu.Unlock()
	states, err := restore(c.Models, c.Versions, settings)
	if err != nil {
		return err
	}
	gone := c.GoneModels
	if c.All {
		gone = f.storedExcept(c.Models)
	}
	for _, u := range gone {
		states = append(states, state{record: store.Model{URL: u}})
	}
	for _, next := range states {
		e := f.lockEntry(next.record.URL)
		f.replace(e, next)
		e.writing.Unlock()
	}
	return nil
}

func (f *Files) storedExcept(models []store.Model) (others []mudurl.URL) {
	present := map[mudurl.URL]bool{}
	for _, m := range models {
		present[m.URL] = true
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for u, e := range f.entries {
		if e.isStored() && !present[u] {
			others = append(others, u)
		}
	}
	return others
}

// lockEntry returns a URL's entry, new if need be, with its writing held.
func (f *Files) lockEntry(u mudurl.URL) *entry {
	for {
		f.mu.Lock()
		e := f.entries[u]
		if e == nil {
			e = f.add(u)
		}
		f.mu.Unlock()
		if e.writing.Lock(); !e.forgotten {
			return e
		}
		e.writing.Unlock()
	}
}

// replace gives an entry a state that the store already has. The caller holds e.writing.
func (f *Files) replace(e *entry, next state) {
	// What is the same keeps its pointer, so that nothing is compiled again.
	if e.enforced.isSame(next.enforced) {
		next.enforced = e.enforced
		if old, w := e.waiting, next.waiting; old != nil && w != nil && old.isSame(w.Version) && slices.Equal(old.Reasons, w.Reasons) {
			next.waiting = old
		}
	}
	f.mu.Lock()
	before := e.model()
	e.state, e.tried, e.urgent = next, next.isStored(), e.urgent && !next.known()
	f.recount(e)
	f.schedule(e)
	f.dropIfBare(e)
	after := f.model(e)
	f.mu.Unlock()
	f.tell(before, after)
}

func (v *Version) isSame(other *Version) bool {
	if v == nil || other == nil {
		return v == other
	}
	return v.Number == other.Number && v.Hash == other.Hash && !v.differsInProof(other)
}

// dropIfBare lets go of a URL that neither a thing nor the store has, on a node
// where no Run does so. The caller holds e.writing and f.mu.
func (f *Files) dropIfBare(e *entry) {
	if !f.running && !e.wanted && !e.isStored() {
		f.due.Remove(e)
		f.drop(e)
	}
}

func (f *Files) drop(e *entry) {
	delete(f.entries, e.url)
	e.forgotten, e.tried = true, false
	f.recount(e)
}

// unforget brings back a model that the store refused to remove.
func (f *Files) unforget(old state) {
	e := f.lockEntry(old.record.URL)
	defer e.writing.Unlock()
	if e.isStored() {
		return
	}
	f.replace(e, old)
	f.mu.Lock()
	defer f.mu.Unlock()
	if !e.wanted && !e.busy {
		f.due.Set(e, f.now().Add(storeWait))
	}
}
