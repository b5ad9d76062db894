package heap

import (
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// serviceGrowth is the GOGC for a live heap. Most of a service's lives for ever, so letting it
// double would waste as much again. A large one gets less room, since a burst has swollen it.
func serviceGrowth(live uint64) int {
	const most, least, room = 50, 25, 160 << 20
	return int(min(most, max(least, 100*room/max(live, 1))))
}

// TendForService sets GOGC as the heap changes, until stop is called. It does nothing if the user has set GOGC.
func TendForService() (stop func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	growth := serviceGrowth(0)
	before, stopping := debug.SetGCPercent(growth), make(chan struct{})
	go func() {
		for live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}; ; {
			select {
			case <-stopping:
				return
			case <-time.After(time.Second / 2):
			}
			metrics.Read(live)
			if next := serviceGrowth(live[0].Value.Uint64()); next != growth {
				growth = next
				debug.SetGCPercent(growth)
			}
		}
	}()
	return func() {
		stopping <- struct{}{}
		debug.SetGCPercent(before)
	}
}
