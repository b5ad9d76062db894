// Package agenda keeps many deadlines in order, so that one timer serves all.
package agenda

import (
	"container/heap"
	"context"
	"time"
)

// Agenda holds at most one time for each key. The zero Agenda is empty. It
// has no lock of its own.
type Agenda[K comparable] struct {
	items map[K]*item[K]
	order order[K]
}

type item[K comparable] struct {
	key   K
	at    time.Time
	index int
}

// Set gives a key its time, in place of any that it had.
func (a *Agenda[K]) Set(key K, at time.Time) {
	if it := a.items[key]; it != nil {
		it.at = at
		heap.Fix(&a.order, it.index)
		return
	}
	if a.items == nil {
		a.items = map[K]*item[K]{}
	}
	a.items[key] = &item[K]{key: key, at: at}
	heap.Push(&a.order, a.items[key])
}

// Remove takes a key out, if it is there.
func (a *Agenda[K]) Remove(key K) {
	if it := a.items[key]; it != nil {
		heap.Remove(&a.order, it.index)
		delete(a.items, key)
	}
}

// Pop takes out the earliest key, if its time has come.
func (a *Agenda[K]) Pop(now time.Time) (key K, ok bool) {
	if len(a.order) == 0 || a.order[0].at.After(now) {
		return key, false
	}
	key = a.order[0].key
	a.Remove(key)
	return key, true
}

// Until returns the time from now to the earliest key, or an hour if that is less.
func (a *Agenda[K]) Until(now time.Time) time.Duration {
	if len(a.order) == 0 {
		return time.Hour
	}
	return min(a.order[0].at.Sub(now), time.Hour)
}

// Bell wakes a loop. Rings that come while it is busy count as one.
type Bell chan struct{}

// NewBell returns a Bell that has not rung.
func NewBell() Bell { return make(Bell, 1) }

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Loop calls step at once, and again after each ring or the wait that step
// returned, until ctx ends.
func (b Bell) Loop(ctx context.Context, step func() time.Duration) {
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for ctx.Err() == nil {
		timer.Reset(step())
		select {
		case <-ctx.Done():
		case <-b:
		case <-timer.C:
		}
	}
}

// Sleep waits, or returns ctx's error as soon as that ends.
func Sleep(ctx context.Context, wait time.Duration) error {
	select {
	case <-time.After(wait):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

type order[K comparable] []*item[K]

func (o order[K]) Len() int           { return len(o) }
func (o order[K]) Less(i, j int) bool { return o[i].at.Before(o[j].at) }

func (o order[K]) Swap(i, j int) {
	o[i], o[j] = o[j], o[i]
	o[i].index, o[j].index = i, j
}

func (o *order[K]) Push(x any) {
	it, _ := x.(*item[K])
	it.index = len(*o)
	*o = append(*o, it)
}

func (o *order[K]) Pop() any {
	last := len(*o) - 1
	it := (*o)[last]
	(*o)[last], *o = nil, (*o)[:last]
	return it
}
