package watch

import (
	"testing"
	"time"
)

func TestAClockThatIsSetBackSilencesNobody(t *testing.T) {
	now := time.Unix(1_800_000_000, 0)
	l := newLimiter[int](now)
	for _, jump := range []time.Duration{0, -time.Hour, 24 * time.Hour, -time.Minute} {
		now = now.Add(jump)
		allowed := 0
		for range 1000 {
			if l.allow(sender[int]{traffic: announcements}, false, now) {
				allowed++
			}
		}
		if perMAC, _ := announcements.rates(); allowed != perMAC.burst {
			t.Errorf("after a jump of %v, %d packets pass", jump, allowed)
		}
	}
}

func TestAClockThatIsSetBackProlongsNoDoubt(t *testing.T) {
	now, j := time.Unix(1_800_000_000, 0), &judge{countLosses: func() {}}
	j.doubt(now.Add(time.Hour))
	if !j.isInDoubt(now) || j.isInDoubt(now.Add(doubtTime)) {
		t.Errorf("the doubt lasts for %v", j.doubtUntil.Sub(now))
	}
}
