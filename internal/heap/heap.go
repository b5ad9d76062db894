// Package heap tunes Go's memory for a command that reads a site and exits, and for the service.
package heap

import (
	"math"
	"os"
	"runtime"
	"runtime/debug"
)

const (
	// firstCollection is the size up to which no garbage is collected. Nearly all
	// that a run reads stays in use, so earlier collections only cost time.
	firstCollection = 128 << 20
	// laterGrowth is the GOGC after that.
	laterGrowth = 60
)

// PrepareForOneRun does nothing if the user has set GOGC or GOMEMLIMIT.
func PrepareForOneRun() {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	debug.SetGCPercent(-1)
	debug.SetMemoryLimit(firstCollection)
	runtime.AddCleanup(new(*byte), func(struct{}) {
		debug.SetGCPercent(laterGrowth)
		debug.SetMemoryLimit(math.MaxInt64)
	}, struct{}{})
}
