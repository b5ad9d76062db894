package allowance

import (
	"testing"
	"time"
)

func TestMinute(t *testing.T) {
	var m Minute
	start := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	for i, step := range []struct {
		at       time.Duration
		giveBack bool
		want     bool
	}{
		{at: 0, want: true},
		{at: time.Second, giveBack: true, want: true},
		{at: 2 * time.Second, want: true},
		{at: 59 * time.Second, want: false},
		{at: time.Minute, want: true},
		{at: time.Minute, want: true},
		{at: time.Minute, want: false},
		// A clock that is set back must not hold the limit until it has caught up.
		{at: -time.Hour, want: true},
	} {
		if got := m.Take(start.Add(step.at), 2); got != step.want {
			t.Errorf("step %d: got %v", i, got)
		}
		if step.giveBack {
			m.GiveBack()
		}
	}
}
