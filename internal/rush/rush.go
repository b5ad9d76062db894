// Package rush lets storing wait while switches ask faster than they are answered, as they do after a power cut.
package rush

import (
	"sync"
	"time"
)

const (
	// calm without a queue ends a rush.
	calm = 200 * time.Millisecond
	// longest bounds what a crash can lose, and how stale other nodes get.
	longest = 10 * time.Second
)

// Gauge knows whether there is a rush. The zero Gauge has seen none, and a nil one never does. Goroutines may share it.
type Gauge struct {
	mu          sync.Mutex
	began, last time.Time
}

// Note says that requests are queueing.
func (g *Gauge) Note() {
	if g == nil {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Now()
	if now.Sub(g.last) >= calm {
		g.began = now
	}
	g.last = now
}

// Wait returns how long to put work off before asking again, or 0.
func (g *Gauge) Wait() time.Duration {
	if g == nil {
		return 0
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return max(0, min(time.Until(g.last.Add(calm)), time.Until(g.began.Add(longest))))
}
