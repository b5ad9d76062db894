package rush

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestARushEndsWithCalmOrAtItsLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g Gauge
		expect := func(when string, want time.Duration) {
			t.Helper()
			if got := g.Wait(); got != want {
				t.Fatalf("%s, work waits %v, want %v", when, got, want)
			}
		}
		expect("at first", 0)
		for range longest / calm {
			g.Note()
			time.Sleep(calm / 2)
			expect("in a rush", calm/2)
			g.Note()
			time.Sleep(calm / 2)
		}
		g.Note()
		expect("past the limit", 0)
		time.Sleep(calm)
		g.Note()
		expect("in the next rush", calm)
		time.Sleep(calm)
		expect("after it", 0)
	})
}
