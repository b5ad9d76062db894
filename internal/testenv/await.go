package testenv

import (
	"testing"
	"time"
)

// patience is long enough for a loaded machine; only a failing test waits it out.
const patience = time.Minute

// Await returns once done is true, and fails the test if it never is.
func Await(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	if !Eventually(done) {
		tb.Fatalf("gave up waiting for %s", what)
	}
}

// Eventually reports whether done became true, for callers that say more when it did not.
func Eventually(done func() bool) bool {
	pause := time.Millisecond
	for deadline := time.Now().Add(patience); !done(); pause = min(pause*5/4, 20*time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(pause)
	}
	return true
}
