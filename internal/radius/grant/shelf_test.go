package grant

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/store"
)

func TestAShelfForgetsOnlyWhatIsIdle(t *testing.T) {
	now := time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)
	var skew time.Duration
	db, err := store.Open(t.Context(), store.Config{Dir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = db.Close() }()
	table, err := Open(t.Context(), Config{Store: db, Now: func() time.Time { return now }})
	if err != nil {
		t.Fatal(err)
	}
	s := table.downloads
	s.jumps.Steady = func() time.Time { return now.Add(-skew) }
	expect := func(keys ...string) {
		t.Helper()
		saved := s.save(t.Context())
		stored, err := store.Records[record](t.Context(), db, s.kind)
		if !saved || err != nil || len(stored) != len(keys) || len(s.items) != len(keys) {
			t.Fatalf("%d items and %d records (%v), want %q", len(s.items), len(stored), err, keys)
		}
	}
	s.hold("in use", download{[]string{"a"}})
	s.hold("old", download{[]string{"b"}})
	s.release("old")
	now, skew = now.Add(2*keepIdleFor), 2*keepIdleFor
	s.expire()
	expect("in use", "old")
	now = now.Add(keepIdleFor - time.Second)
	s.expire()
	expect("in use", "old")
	now = now.Add(time.Second)
	s.expire()
	expect("in use")

	large := download{[]string{strings.Repeat("x", idleRoom/10)}}
	for i := range 100 {
		now = now.Add(time.Second)
		s.hold(strconv.Itoa(i), large)
		s.release(strconv.Itoa(i))
	}
	if len(s.items) > 11 || s.items["in use"] == nil || s.items["99"] == nil {
		t.Errorf("%d items stay, or the wrong ones", len(s.items))
	}
}
