package agenda

import (
	"testing"
	"time"
)

func TestJumpsAreToldFromPassingTime(t *testing.T) {
	wall, steady := time.Unix(1e9, 0), time.Unix(1, 0)
	j := Jumps{Steady: func() time.Time { return steady }}
	for _, step := range []struct{ passed, set, want time.Duration }{
		{0, time.Hour, 0}, {time.Hour, 0, 0}, {time.Minute, time.Second, 0}, {time.Minute, time.Hour, time.Hour}, {0, 0, 0}, {time.Hour, -time.Hour, -time.Hour},
	} {
		wall, steady = wall.Add(step.passed+step.set), steady.Add(step.passed)
		if now, jump := j.Look(func() time.Time { return wall }); jump != step.want || !now.Equal(wall) {
			t.Errorf("%+v gives %v and a jump of %v", step, now, jump)
		}
	}
}
