package radius

import (
	"sync"
	"time"
)

const (
	// recentLife is the least that an entry lasts, memory allowing: the longest that RFC 5080 has a client retransmit.
	recentLife = 30 * time.Second
	// recentBudget bounds, in bytes, each of the two generations. entryCost is a generous guess at a map's share.
	recentBudget, entryCost = 16 << 20, 256
)

// recent is a map that forgets: when the young generation is old or full, the one before it goes. The zero value is
// empty, and goroutines may share it.
type recent[K comparable, V any] struct {
	mu         sync.Mutex
	young, old map[K]V
	born       time.Time
	spent      int
}

func (r *recent[K, V]) get(key K, now time.Time) (V, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.age(now)
	if value, found := r.young[key]; found {
		return value, true
	}
	value, found := r.old[key]
	return value, found
}

// put takes the size of what only this entry keeps alive.
func (r *recent[K, V]) put(key K, value V, size int, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.age(now)
	before := len(r.young)
	r.young[key] = value
	r.spent += size + entryCost*(len(r.young)-before)
}

func (r *recent[K, V]) forget(key K) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.young, key)
	delete(r.old, key)
}

func (r *recent[K, V]) forgetAll() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.young, r.old = nil, nil
}

func (r *recent[K, V]) age(now time.Time) {
	age := now.Sub(r.born).Abs()
	if r.young != nil && age < recentLife && r.spent < recentBudget {
		return
	}
	r.old, r.young, r.born, r.spent = r.young, map[K]V{}, now, 0
	if age >= 2*recentLife {
		r.old = nil
	}
}
