package violations

import (
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

func TestNodesAddToOneTallyThroughAnOutageAndAClockThatIsSet(t *testing.T) {
	t.Parallel()
	config := storetest.Postgres(t)
	link := storetest.NewLink(t, config)
	open := func(config store.Config) *rig {
		r := &rig{tb: t, store: storetest.Open(t, config), now: noon}
		r.Recorder = New(Config{Store: r.store, Now: func() time.Time { return r.now }})
		return r
	}
	a, b := open(config), open(link.Config)
	link.Cut()
	testenv.Await(t, "the outage to show", func() bool { return b.store.Down() != nil })
	for _, jump := range []time.Duration{0, 1000 * time.Hour, -2000 * time.Hour} {
		b.now = b.now.Add(jump)
		a.connect(1, 40000, 23)
		b.connect(1, 40000, 23)
		a.flush()
		if _, err := b.Flush(t.Context()); err == nil {
			t.Fatal("a node that is cut off has stored its violations")
		}
	}
	link.Mend()
	testenv.Await(t, "the store", func() bool { _, err := b.Flush(t.Context()); return err == nil })
	rows, packets := a.stored(mac(1))
	equal(t, []int64{int64(len(rows)), packets}, []int64{1, 6})
}
