package faults

import (
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/campus"
)

// outcome is what the sender of a write knows of it.
type outcome int

const (
	// doubtful writes may have been made, or may yet be: the answer is on its way, or was lost.
	doubtful outcome = iota
	made
	refused
)

// The values of a quarantine's register. That of a URL is gone once the thing is removed.
const free, quarantined, gone = "free", "quarantined", ""

// write is one request to change a register.
type write struct {
	value   string
	outcome outcome
	node    string
	// settled is when its outcome became known.
	settled time.Time
}

// register is the history of one fact about a thing. No write follows a doubtful
// one, so their order here is the order in which they took effect.
type register struct {
	name   string
	writes []*write
}

func newRegister(name, value string) *register {
	return &register{name: name, writes: []*write{{value: value, outcome: made}}}
}

func (r *register) last() *write { return r.writes[len(r.writes)-1] }

// newest returns the place of the last write that was made and meets a condition, or 0.
func (r *register) newest(meets func(*write) bool) int {
	for i, w := range slices.Backward(r.writes) {
		if w.outcome == made && meets(w) {
			return i
		}
	}
	return 0
}

// value returns the last that is known to have been stored.
func (r *register) value() string {
	return r.writes[r.newest(func(*write) bool { return true })].value
}

// first returns the place of the first write from a place on that may have been made and has a fitting value, or -1.
func (r *register) first(from int, fits func(string) bool) int {
	for i := from; i < len(r.writes); i++ {
		if w := r.writes[i]; w.outcome != refused && fits(w.value) {
			return i
		}
	}
	return -1
}

func is(value string) func(string) bool { return func(v string) bool { return v == value } }

// thing is a thing and its facts. They are apart so that two nodes can change one each at the same moment.
type thing struct {
	campus.Thing
	url, quarantine *register
}

func newThing(t campus.Thing) *thing {
	return &thing{Thing: t, url: newRegister("URL of "+t.MAC.String(), t.URL), quarantine: newRegister("quarantine of "+t.MAC.String(), free)}
}

// viewer is a node or a switch. It may lag, but it never goes back.
type viewer struct {
	name string
	// level is a time such that it must know all that was settled before.
	level time.Time
	// shown is the oldest write to each register that explains what it last did.
	shown map[*register]int
}

func newViewer(name string) *viewer { return &viewer{name: name, shown: map[*register]int{}} }

// question is what a viewer had to know when it was asked about a thing.
type question struct {
	viewer          *viewer
	thing           *thing
	asked, level    time.Time
	url, quarantine int
}

func (v *viewer) ask(t *thing) question {
	q := question{viewer: v, thing: t, asked: time.Now(), level: v.level}
	q.url, q.quarantine = max(v.shown[t.url], q.oldest(t.url)), max(v.shown[t.quarantine], q.oldest(t.quarantine))
	return q
}

// oldest returns the place of the oldest write that the answer may rest on. A node knows what it has acknowledged.
func (q question) oldest(r *register) int {
	return r.newest(func(w *write) bool {
		return w.settled.Before(q.level) || w.node == q.viewer.name && w.settled.Before(q.asked)
	})
}
