package store_test

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

// stand makes s a candidate until resign is called. Each term's context comes on terms.
func stand(t *testing.T, s *store.Store) (terms chan context.Context, resign func()) {
	ctx, stop := context.WithCancel(t.Context())
	terms = make(chan context.Context, 100)
	var leading sync.WaitGroup
	leading.Go(func() {
		if err := s.Lead(ctx, func(ctx context.Context) error { terms <- ctx; return nil }); !errors.Is(err, store.ErrClosed) {
			equal(t, err, nil)
		}
	})
	t.Cleanup(leading.Wait)
	return terms, func() { stop(); leading.Wait() }
}

func nextTerm(t *testing.T, terms chan context.Context) context.Context {
	t.Helper()
	testenv.Await(t, "a term", func() bool { return len(terms) > 0 })
	return <-terms
}

func writeIn(ctx context.Context, s *store.Store, build func(*store.Tx)) error {
	return s.Write(ctx, "ada", func(tx *store.Tx) error { build(tx); return nil })
}

func describe(t *testing.T, s *store.Store) string {
	var text strings.Builder
	for _, n := range must(s.Nodes(t.Context())) {
		text.WriteString(n.Name + n.Version + n.Site + map[bool]string{true: " up"}[n.Up] +
			map[bool]string{true: " leader"}[n.Leader] + map[bool]string{true: " self"}[n.Self] + ";")
	}
	return text.String()
}

func awaitNodes(t *testing.T, s *store.Store, want string) {
	t.Helper()
	if !testenv.Eventually(func() bool { return describe(t, s) == want }) {
		t.Fatalf("got %q, want %q", describe(t, s), want)
	}
}

func TestALeaderHandsOver(t *testing.T) {
	t.Parallel()
	config := storetest.Postgres(t)
	var jumps atomic.Int64
	config.Now = func() time.Time { n := jumps.Add(1); return after(int(n%2*2-1) * 100_000) }
	a, b := storetest.Open(t, config), newOwner(t, config)
	a.Announce(store.Node{Name: "a", Version: "1", Site: "x"})
	b.Announce(store.Node{Name: "b"})
	termsOfA, resign := stand(t, a)
	first := nextTerm(t, termsOfA)
	termsOfB, _ := stand(t, b.Store)
	awaitNodes(t, b.Store, "a1x up leader;b up self;")
	equal(t, writeIn(first, a, setting(1, 1)), nil)
	equal(t, []bool{store.Leads(first), a.PruneIfLeading(), b.Leading(), b.PruneIfLeading()}, []bool{true, true, false, false})

	resign()
	second := nextTerm(t, termsOfB)
	equal(t, b.memory()[mac(1)], 1)
	equal(t, []any{store.Leads(first), a.Leading(), store.TermNumber(second)}, []any{false, false, int64(2)})
	fails(t, writeIn(context.WithoutCancel(first), a, setting(1, 2)), store.ErrNotLeader, "")
	write(t, a, setting(1, 3))

	equal(t, a.Close(), nil)
	awaitNodes(t, b.Store, "a1x;b up leader self;")
	again := storetest.Open(t, config)
	again.Announce(store.Node{Name: "a", Version: "2"})
	awaitNodes(t, b.Store, "a2 up;b up leader self;")

	// Close alone resigns too.
	equal(t, b.Close(), nil)
	var leader int64
	equal(t, connect(t, config).QueryRow(`SELECT leader FROM log_bounds`).Scan(&leader), nil)
	equal(t, leader, int64(0))
}

func TestATermOutlastsItsLease(t *testing.T) {
	t.Parallel()
	config := storetest.Postgres(t)
	a, db := storetest.Open(t, config), connect(t, config)
	terms, _ := stand(t, a)
	first := nextTerm(t, terms)
	others, _ := stand(t, storetest.Open(t, config))
	testenv.Await(t, "reports for longer than a lease", func() bool {
		var beats int
		return db.QueryRow(`SELECT max(beats) FROM nodes`).Scan(&beats) == nil && beats > 16
	})
	equal(t, []any{store.Leads(first), len(terms), len(others)}, []any{true, 0, 0})
}

// The server frees the lock at once, and the leader does not hear of it.
func TestNoTermBeginsWhileTheLastLeaseRuns(t *testing.T) {
	t.Parallel()
	config := storetest.Postgres(t)
	link := storetest.NewLink(t, config)
	a, b := storetest.Open(t, link.Config), storetest.Open(t, config)
	termsOfA, _ := stand(t, a)
	first := nextTerm(t, termsOfA)
	termsOfB, _ := stand(t, b)
	link.Hang()
	execute(t, config, `SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory' AND mode = 'ExclusiveLock'
		AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`)
	second := nextTerm(t, termsOfB)
	equal(t, store.Leads(first), false)

	link.Mend()
	testenv.Await(t, "the database", func() bool { return a.Down() == nil })
	equal(t, []any{store.Leads(first), store.Leads(second), len(termsOfA)}, []any{false, true, 0})
}

func TestTheDatabaseFencesALeaderThatDoesNotKnow(t *testing.T) {
	t.Parallel()
	config := storetest.Postgres(t)
	s, db := storetest.Open(t, config), connect(t, config)
	terms, _ := stand(t, s)
	first := nextTerm(t, terms)
	other := must(db.Begin())
	must(other.Exec(`UPDATE log_bounds SET term = term + 1`))
	late := s.Start(first, "ada", func(tx *store.Tx) error { adding(1)(tx); return nil })
	testenv.Await(t, "the write to wait for the lock", func() bool {
		var waiting bool
		return db.QueryRow(`SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock')`).Scan(&waiting) == nil && waiting
	})
	equal(t, other.Commit(), nil)
	equal(t, late.Wait(), store.ErrNotLeader)
	equal(t, must(s.Bounds(t.Context())).Head, int64(0))
}

func TestATermIsOnDiskBeforeItBeginsAndAReportWaitsForNone(t *testing.T) {
	t.Parallel()
	config := storetest.Postgres(t)
	s := storetest.Open(t, withOption(config, "synchronous_commit", "off"))
	execute(t, config, `CREATE TABLE commits (name text, setting text);
		CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
			$$ BEGIN INSERT INTO commits VALUES (TG_TABLE_NAME, current_setting('synchronous_commit')); RETURN NULL; END $$;
		CREATE CONSTRAINT TRIGGER won AFTER UPDATE OF term ON log_bounds INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION note();
		CREATE CONSTRAINT TRIGGER reported AFTER UPDATE ON nodes INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION note()`)
	terms, _ := stand(t, s)
	nextTerm(t, terms)
	var got string
	equal(t, connect(t, config).QueryRow(`SELECT string_agg(DISTINCT name || ' ' || setting, ', ') FROM commits`).Scan(&got), nil)
	equal(t, got, "log_bounds on, nodes off")
}

func TestALeaderThatCannotTakeInAChangeHandsOver(t *testing.T) {
	t.Parallel()
	config := storetest.Postgres(t)
	a, b := storetest.Open(t, config), storetest.Open(t, config)
	var mended atomic.Bool
	a.Subscribe(func(context.Context, *store.Changes) error {
		if !mended.Load() {
			return errEnough
		}
		return nil
	}, store.DeviceTopic)
	termsOfA, _ := stand(t, a)
	first := nextTerm(t, termsOfA)
	termsOfB, resignB := stand(t, b)
	write(t, b, adding(1))
	nextTerm(t, termsOfB)
	equal(t, store.Leads(first), false)
	fails(t, a.Behind(), errEnough, "cannot take in")

	mended.Store(true)
	resignB()
	nextTerm(t, termsOfA)
	equal(t, a.Behind(), nil)
}

func TestALeaderLeadsAgainAfterAnOutage(t *testing.T) {
	t.Parallel()
	link := storetest.NewLink(t, storetest.Postgres(t))
	s := storetest.Open(t, link.Config)
	terms, _ := stand(t, s)
	first := nextTerm(t, terms)
	link.Cut()
	<-first.Done()
	link.Mend()
	equal(t, writeIn(nextTerm(t, terms), s, adding(1)), nil)
	fails(t, writeIn(first, s, adding(2)), store.ErrNotLeader, "")
}

func TestLeadReturnsTheFailureOfItsWork(t *testing.T) {
	t.Parallel()
	s := storetest.Open(t, storetest.Postgres(t))
	results := []error{store.ErrUnavailable, errEnough}
	equal(t, s.Lead(t.Context(), func(context.Context) (err error) { err, results = results[0], results[1:]; return err }), errEnough)
}

// The server waits for the rest of a statement, and no timeout of its own applies.
func TestANodeThatStallsInAStatementLosesTheLog(t *testing.T) {
	t.Parallel()
	config := storetest.Postgres(t)
	link := storetest.NewLink(t, config)
	a, b := storetest.Open(t, link.Config), storetest.Open(t, config)
	stalled := make(chan struct{}, 10)
	link.Filter(func(sent []byte) storetest.Fate {
		if bytes.Contains(sent, []byte("the stalled write")) {
			stalled <- struct{}{}
			return storetest.Stall
		}
		return storetest.Pass
	})
	stuck := start(t, a, func(tx *store.Tx) { tx.PutDevice(store.Device{MAC: mac(1), Name: "the stalled write"}) })
	<-stalled
	write(t, b, adding(2))
	// Had it only timed out, the cause would be another.
	fails(t, stuck.Wait(), store.ErrUnavailable, "57P01")
	equal(t, len(must(b.Load(t.Context())).Devices), 1)
}
