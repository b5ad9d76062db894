package rollout

import (
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/internal/site"
)

// IsCanary reports whether a switch gets changes before the others.
func IsCanary(brakes site.Push, name string) bool {
	return slices.Contains(brakes.Canaries, strings.ToLower(name))
}

// Canary is how one canary stands with a change.
type Canary struct {
	Name string
	// State is InStep or Applied once it holds the change, and Planned until then.
	State State
	// Changed is when it took the change, or zero if it needed none. Seen is when
	// it was last read and held the change.
	Changed, Seen time.Time
}

func (c Canary) holds() bool { return c.State == InStep || c.State == Applied }

// Recheck returns when the canary must be read again to prove the change, if it must.
func (c Canary) Recheck(brakes site.Push) (at time.Time, needed bool) {
	at = c.Changed.Add(brakes.CanaryWait)
	return at, c.holds() && !c.Changed.IsZero() && c.Seen.Before(at)
}

// Verdict is what the canaries say of a change.
type Verdict struct {
	// Reached means that all hold it, and Proven that they still did after canary-wait.
	Reached, Proven bool
	// Objection names a canary that time alone will not bring round, or is "".
	Objection string
}

// Judge returns the verdict of all canaries. With none, every change is proven.
func Judge(brakes site.Push, canaries []Canary) Verdict {
	v := Verdict{Reached: true, Proven: true}
	for _, c := range canaries {
		_, watched := c.Recheck(brakes)
		v.Reached, v.Proven = v.Reached && c.holds(), v.Proven && c.holds() && !watched
		switch {
		case v.Objection != "":
		case c.State == Held:
			v.Objection = "the canary " + c.Name + " was held back"
		case c.State == Failed, c.State == Unread:
			v.Objection = "the canary " + c.Name + " failed"
		}
	}
	return v
}
