package rollout

import (
	"encoding/json"
	"slices"
	"strings"
	"sync"
	"time"
)

// Budget counts each switch's updates of the last hour. The zero value is ready,
// and goroutines may share it.
type Budget struct {
	mu    sync.Mutex
	spent map[string][]time.Time
}

// Next returns the first moment, from now on, at which the switch may be updated.
func (b *Budget) Next(name string, perHour int, now time.Time) time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	if recent := b.recent(name, now); len(recent) >= perHour {
		return recent[len(recent)-perHour].Add(time.Hour)
	}
	return now
}

// Spend counts one update.
func (b *Budget) Spend(name string, now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.spent == nil {
		b.spent = map[string][]time.Time{}
	}
	b.spent[strings.ToLower(name)] = append(b.recent(name, now), now)
}

// Restore replaces a switch's updates with those that Spent once returned.
func (b *Budget) Restore(name string, spent []time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.spent == nil {
		b.spent = map[string][]time.Time{}
	}
	b.spent[strings.ToLower(name)] = spent
}

// MarshalJSON lets a budget outlast a process.
func (b *Budget) MarshalJSON() ([]byte, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return json.Marshal(b.spent)
}

// UnmarshalJSON reads what MarshalJSON wrote.
func (b *Budget) UnmarshalJSON(data []byte) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return json.Unmarshal(data, &b.spent)
}

// Spent returns the times of the updates that count now.
func (b *Budget) Spent(name string, now time.Time) []time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.recent(name, now)
}

// recent leaves out updates in the future too, so that a clock set back blocks nothing.
func (b *Budget) recent(name string, now time.Time) []time.Time {
	return slices.DeleteFunc(slices.Clone(b.spent[strings.ToLower(name)]), func(at time.Time) bool {
		return now.Sub(at) >= time.Hour || at.Sub(now) > time.Minute
	})
}
