package agenda

import "time"

// leastJump is more than a clock is slewed between two looks.
const leastJump = 5 * time.Second

// Jumps tells a clock that was set from time that has passed. The zero value is
// ready. It has no lock of its own.
type Jumps struct {
	// Steady is a clock that nobody sets. The default is the system's monotonic one.
	Steady func() time.Time

	wall, steady time.Time
}

// Look reads a clock, and says by how much it was set forward since the last look.
// The time has no monotonic reading, so it compares like one from the store.
func (j *Jumps) Look(clock func() time.Time) (now time.Time, jump time.Duration) {
	if j.Steady == nil {
		j.Steady = time.Now
	}
	var steady time.Time
	// A second reading shows whether the process only stood still within the first.
	for range 2 {
		now, steady = clock().Round(0), j.Steady()
		if jump = now.Sub(j.wall) - steady.Sub(j.steady); j.wall.IsZero() || jump.Abs() < leastJump {
			jump = 0
			break
		}
	}
	j.wall, j.steady = now, steady
	return now, jump
}

// Shift moves each of the times that is not zero.
func Shift(by time.Duration, times ...*time.Time) {
	for _, at := range times {
		if !at.IsZero() {
			*at = at.Add(by)
		}
	}
}

// Shift moves every key's time.
func (a *Agenda[K]) Shift(by time.Duration) {
	for _, it := range a.order {
		it.at = it.at.Add(by)
	}
}
