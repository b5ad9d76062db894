package pause

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestANodeIsAwakeOnlyOnceItHasCaughtUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, caughtUp := New(), make(chan struct{})
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		go w.Run(ctx, func() { <-caughtUp })
		for want := 1; want <= 2; want++ {
			time.Sleep(time.Second)
			if _, isAwake := w.Awake(); isAwake {
				t.Fatal("awake before the catch-up has ended")
			}
			caughtUp <- struct{}{}
			w.Wait(ctx)
			time.Sleep(time.Hour)
			synctest.Wait()
			if spell, isAwake := w.Awake(); !isAwake || spell != want {
				t.Fatalf("after %d pauses the spell is %d, and awake is %v", want, spell, isAwake)
			}
			if want == 1 {
				// This is all that a pause leaves behind.
				w.last.Store(&pulse{at: time.Now().Add(-2 * longPause), spell: want, next: make(chan struct{})})
			}
		}
	})
}
