package store_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
	"github.com/mudroom/mudroom/mudurl"
)

// An owner holds a number for each device in memory, as the service's packages hold facts.
type owner struct {
	*store.Store
	sub     *store.Subscription
	mu      sync.Mutex
	numbers map[acl.MAC]int
	reloads int
}

func newOwner(tb testing.TB, config store.Config) *owner {
	o := load(storetest.Open(tb, config))
	o.sub = o.Subscribe(o.take, store.DeviceTopic)
	return o
}

func load(s *store.Store) *owner {
	o := &owner{Store: s, numbers: map[acl.MAC]int{}}
	for _, d := range must(s.Load(context.Background())).Devices {
		o.numbers[d.MAC] = d.VLAN
	}
	return o
}

func (o *owner) take(_ context.Context, c *store.Changes) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if c.All {
		o.reloads++
		clear(o.numbers)
	}
	for _, d := range c.Devices {
		o.numbers[d.MAC] = d.VLAN
	}
	for _, mac := range c.GoneDevices {
		delete(o.numbers, mac)
	}
	return nil
}

// add changes numbers in one write, by what the owner remembers of them.
func (o *owner) add(ctx context.Context, amounts map[int]int) error {
	return o.sub.Retry(ctx, func(at store.Position) error {
		o.mu.Lock()
		defer o.mu.Unlock()
		err := o.Write(ctx, "ada", func(tx *store.Tx) error {
			tx.RestsOn(at)
			for n, amount := range amounts {
				tx.PutDevice(store.Device{MAC: mac(n), VLAN: o.numbers[mac(n)] + amount})
			}
			return nil
		})
		for n, amount := range amounts {
			if err == nil {
				o.numbers[mac(n)] += amount
			}
		}
		return err
	})
}

func (o *owner) memory() map[acl.MAC]int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return maps.Clone(o.numbers)
}

// settled waits for the database, and returns the memory and how often it was reloaded.
func (o *owner) settled(t *testing.T) (map[acl.MAC]int, int) {
	t.Helper()
	testenv.Await(t, "a catch-up", func() bool { return o.CatchUp(t.Context()) == nil })
	o.mu.Lock()
	defer o.mu.Unlock()
	return maps.Clone(o.numbers), o.reloads
}

func (o *owner) holds(t *testing.T, reloaded bool, numbers map[int]int) {
	t.Helper()
	want := map[acl.MAC]int{}
	for n, number := range numbers {
		want[mac(n)] = number
	}
	got, reloads := o.settled(t)
	equal(t, got, want)
	equal(t, reloads > 0, reloaded)
}

func setting(n, number int) func(*store.Tx) {
	return func(tx *store.Tx) { tx.PutDevice(store.Device{MAC: mac(n), VLAN: number}) }
}

func awaitDown(t *testing.T, s *store.Store) {
	t.Helper()
	testenv.Await(t, "the outage to be noticed", func() bool { return s.Down() != nil })
}

func TestASubscriberGetsWhatOtherNodesWrite(t *testing.T) {
	t.Parallel()
	config, ctx, want := storetest.Postgres(t), t.Context(), sample()
	a, b := storetest.Open(t, config), storetest.Open(t, config)
	const notes, others store.RecordKind = "note", "note-other"
	calls := make(chan *store.Changes, 10)
	sub := b.Subscribe(func(_ context.Context, c *store.Changes) error { calls <- c; return nil },
		store.DeviceTopic, store.ModelTopic, store.AnswerTopic, notes.Topic())

	write(t, b, adding(7))
	write(t, a, func(tx *store.Tx) { tx.PutRecord(others, "x", 1); tx.PutCursor("hook", 1) })
	equal(t, b.CatchUp(ctx), nil)
	equal(t, len(calls), 0)

	write(t, a, func(tx *store.Tx) {
		writeSample(tx)
		tx.PutRecord(notes, "a/b,\n\"ü{", 5)
		tx.PutRecord(others, "y", 1)
	})
	c := <-calls
	equal(t, []any{c.All, c.Devices, c.Models, c.Versions, c.Answers}, []any{false, want.Devices, want.Models, want.Versions, want.Answers})
	put, gone, err := store.ChangedRecords[int](c, notes)
	equal(t, []any{put, len(gone), err}, []any{map[string]int{"a/b,\n\"ü{": 5}, 0, nil})

	write(t, a, func(tx *store.Tx) {
		tx.DeleteDevice(mac(1))
		setting(2, 2)(tx)
		tx.DeleteModel(lamp)
		tx.DeleteAnswer("cloud.example")
		tx.DeleteRecord(notes, "a/b,\n\"ü{")
	})
	c = <-calls
	equal(t, []any{c.GoneDevices, len(c.Devices), c.GoneModels, c.GoneAnswers}, []any{[]acl.MAC{mac(1)}, 1, []mudurl.URL{lamp}, []string{"cloud.example"}})
	put, gone, err = store.ChangedRecords[int](c, notes)
	equal(t, []any{len(put), gone, err}, []any{0, []string{"a/b,\n\"ü{"}, nil})

	sub.Close()
	write(t, a, adding(8))
	equal(t, b.CatchUp(ctx), nil)
	equal(t, len(calls), 0)
}

func TestNothingFallsBetweenALoadAndItsSubscription(t *testing.T) {
	t.Parallel()
	for _, pruned := range []bool{false, true} {
		config := storetest.Postgres(t)
		a, b := storetest.Open(t, config), load(storetest.Open(t, config))
		write(t, a, setting(1, 1))
		equal(t, b.CatchUp(t.Context()), nil)
		if pruned {
			equal(t, a.EmptyFeed(t.Context()), nil)
		}
		b.Subscribe(b.take, store.DeviceTopic)
		b.holds(t, pruned, map[int]int{1: 1})
	}
}

func TestAnyGapIsCaughtUp(t *testing.T) {
	t.Parallel()
	for name, gap := range map[string]struct {
		prune   func(*store.Store, context.Context) error
		reloads bool
	}{"short": {(*store.Store).PruneFeed, false}, "pruned": {(*store.Store).EmptyFeed, true}} {
		t.Run(name, func(t *testing.T) {
			config := storetest.Postgres(t)
			link := storetest.NewLink(t, config)
			a, b := storetest.Open(t, config), newOwner(t, link.Config)
			write(t, a, setting(1, 1))
			b.holds(t, false, map[int]int{1: 1})
			before := b.sub.Position()

			link.Cut()
			awaitDown(t, b.Store)
			write(t, a, func(tx *store.Tx) { tx.DeleteDevice(mac(1)); setting(2, 2)(tx) })
			equal(t, gap.prune(a, t.Context()), nil)
			write(t, a, setting(3, 3))
			link.Mend()

			testenv.Await(t, "the changes to arrive unasked", func() bool { return len(b.memory()) == 2 })
			b.holds(t, gap.reloads, map[int]int{2: 2, 3: 3})
			fails(t, try(t, b.Store, func(tx *store.Tx) { tx.RestsOn(before); setting(1, 9)(tx) }), store.ErrConflict, "")
		})
	}
}

// The server's own tools put the database back, and it may then grow past the
// revision at which the node had left it.
func TestADatabaseThatWentBackIsLoadedAgain(t *testing.T) {
	t.Parallel()
	for _, later := range []int{0, 1, 3} {
		config := storetest.Postgres(t)
		link := storetest.NewLink(t, config)
		b := newOwner(t, link.Config)
		equal(t, b.add(t.Context(), map[int]int{1: 1}), nil)
		earlier := dump(t, config)
		equal(t, b.add(t.Context(), map[int]int{1: 1, 2: 2}), nil)

		link.Cut()
		awaitDown(t, b.Store)
		execute(t, config, `DROP SCHEMA public CASCADE; CREATE SCHEMA public;`+string(earlier))
		a, want := storetest.Open(t, config), map[int]int{1: 11}
		for n := range later {
			write(t, a, setting(10+n, 1))
			want[10+n] = 1
		}
		link.Mend()
		testenv.Await(t, "the database", func() bool { return b.Down() == nil })
		equal(t, b.add(t.Context(), map[int]int{1: 10}), nil)
		b.holds(t, true, want)
	}
}

func TestACommitWhoseAnswerWasLostIsTakenIn(t *testing.T) {
	t.Parallel()
	link := storetest.NewLink(t, storetest.Postgres(t))
	o := newOwner(t, link.Config)
	link.Filter(func(sent []byte) storetest.Fate {
		if bytes.HasSuffix(sent, []byte("commit\x00")) {
			return storetest.LoseAnswer
		}
		return storetest.Pass
	})
	fails(t, o.add(t.Context(), map[int]int{1: 1}), store.ErrUncertain, "may or may not")
	testenv.Await(t, "memory to follow the database", func() bool { return o.memory()[mac(1)] == 1 })
}

func TestTheBellIsHeardAgainAfterALostConnection(t *testing.T) {
	t.Parallel()
	config := storetest.Postgres(t)
	a, b := storetest.Open(t, config), newOwner(t, config)
	db := connect(t, config)
	const listeners = ` FROM pg_stat_activity WHERE datname = current_database() AND query LIKE '%LISTEN%' AND pid <> pg_backend_pid()`
	var cut, listening int
	equal(t, db.QueryRow(`SELECT count(pg_terminate_backend(pid, 30000))`+listeners).Scan(&cut), nil)
	write(t, a, setting(1, 1))
	testenv.Await(t, "the change, and new listeners", func() bool {
		return db.QueryRow(`SELECT count(*)`+listeners).Scan(&listening) == nil && listening == 2 && len(b.memory()) == 1
	})
	equal(t, cut, 2)
}

func TestAFailingSubscriberIsAskedAgain(t *testing.T) {
	t.Parallel()
	config := storetest.Postgres(t)
	a, b := storetest.Open(t, config), load(storetest.Open(t, config))
	var mended atomic.Bool
	b.Subscribe(func(ctx context.Context, c *store.Changes) error {
		if !mended.Load() {
			return errEnough
		}
		return b.take(ctx, c)
	}, store.DeviceTopic)
	write(t, a, setting(1, 1))
	fails(t, b.CatchUp(t.Context()), store.ErrUnavailable, "enough")
	mended.Store(true)
	b.holds(t, false, map[int]int{1: 1})
}

func TestCatchUpSeesEachEarlierCommit(t *testing.T) {
	t.Parallel()
	config := storetest.Postgres(t)
	a, b := storetest.Open(t, config), newOwner(t, config)
	var callers sync.WaitGroup
	for n := range 16 {
		callers.Go(func() {
			for number := 1; number <= testenv.Rounds(40); number++ {
				equal(t, try(t, a, setting(n, number)), nil)
				equal(t, b.CatchUp(t.Context()), nil)
				equal(t, b.memory()[mac(n)], number)
			}
		})
	}
	callers.Wait()
}

func TestCallersShareACatchUp(t *testing.T) {
	t.Parallel()
	link := storetest.NewLink(t, storetest.Postgres(t))
	s := storetest.Open(t, link.Config)
	var messages atomic.Int64
	link.Filter(func([]byte) storetest.Fate { messages.Add(1); return storetest.Pass })
	const crowd = 2000
	var started, callers sync.WaitGroup
	link.Hang()
	for range crowd {
		started.Add(1)
		callers.Go(func() { started.Done(); equal(t, s.CatchUp(t.Context()), nil) })
	}
	started.Wait()
	link.Mend()
	callers.Wait()
	if n := messages.Load(); n == 0 || n > crowd/10 {
		t.Errorf("%d callers sent %d messages", crowd, n)
	}
}

func TestAnOutageIsRefusedAtOnceAndPasses(t *testing.T) {
	t.Parallel()
	for name, fail := range map[string]func(*storetest.Link){"cut": (*storetest.Link).Cut, "hung": (*storetest.Link).Hang} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			link, ctx := storetest.NewLink(t, storetest.Postgres(t)), t.Context()
			s := storetest.Open(t, link.Config)
			write(t, s, adding(1))
			fail(link)

			// These began before the outage was known.
			var early sync.WaitGroup
			early.Go(func() { fails(t, try(t, s, adding(2)), store.ErrUnavailable, "") })
			early.Go(func() { _, err := s.Load(ctx); fails(t, err, store.ErrUnavailable, "") })
			fails(t, s.CatchUp(ctx), store.ErrUnavailable, "the database")
			early.Wait()

			// These never reach the link, so they return the very error that was noted.
			_, err := s.Device(ctx, mac(1))
			for _, err := range []error{err, try(t, s, adding(3)), s.CatchUp(ctx)} {
				if !errors.Is(err, s.Down()) {
					t.Errorf("got %v", err)
				}
			}
			s.AfterPause(ctx)
			equal(t, s.Stats().Failing, true)

			link.Mend()
			testenv.Await(t, "the database", func() bool { return s.Down() == nil })
			write(t, s, adding(4))
			equal(t, []any{len(must(s.Load(ctx)).Devices), s.Stats().Failing}, []any{2, false})
		})
	}
}

func TestAStoreClosesThoughItsDatabaseHangs(t *testing.T) {
	t.Parallel()
	link := storetest.NewLink(t, storetest.Postgres(t))
	s := storetest.Open(t, link.Config)
	s.Announce(store.Node{Name: "a"})
	link.Hang()
	pending := start(t, s, adding(1))
	closed := make(chan error, 1)
	go func() { closed <- s.Close() }()
	fails(t, pending.Wait(), store.ErrUnavailable, "of the stop")
	equal(t, <-closed, nil)
}

func TestAWriteThatWasOvertakenIsRefusedAlone(t *testing.T) {
	t.Parallel()
	config, ctx := storetest.Postgres(t), t.Context()
	a, b := storetest.Open(t, config), newOwner(t, config)
	const rules store.RecordKind = "rule"
	at := b.sub.Position()
	write(t, a, func(tx *store.Tx) { setting(1, 1)(tx); tx.DeleteDevice(mac(2)); tx.PutRecord(rules, "x", 1) })
	// Its own later write does not hide the other node's.
	write(t, b.Store, setting(1, 2))
	write(t, b.Store, setting(3, 1))

	release := holdWriter(t, b.Store)
	resting := func(n int, topics ...store.Topic) *store.Commit {
		return start(t, b.Store, func(tx *store.Tx) { tx.RestsOn(at, topics...); adding(n)(tx) })
	}
	commits := []*store.Commit{
		resting(1), resting(2), resting(3), resting(4, rules.Topic()), resting(5, store.ModelTopic),
		start(t, b.Store, func(tx *store.Tx) { tx.RestsOn(store.Position{}); adding(6)(tx) }),
	}
	release()
	for i, want := range []error{store.ErrConflict, store.ErrConflict, nil, store.ErrConflict, nil, store.ErrConflict} {
		equal(t, commits[i].Wait(), want)
	}
	var logged []string
	for _, e := range must(a.Events(ctx, store.Query{})) {
		logged = append(logged, fmt.Sprint(e.Seq, e.MAC))
	}
	equal(t, logged, []string{fmt.Sprint(1, mac(3)), fmt.Sprint(2, mac(5))})
	equal(t, []any{len(must(a.Load(ctx)).Devices), must(a.Bounds(ctx)).Head}, []any{3, int64(2)})
}

// holdWriter keeps the writes that follow waiting, so that they share commits.
func holdWriter(t *testing.T, s *store.Store) (release func()) {
	conn := must(s.Writer().Conn(t.Context()))
	return func() { equal(t, conn.Close(), nil) }
}

func TestOnlyOneNodeUsesUpARecord(t *testing.T) {
	t.Parallel()
	config, ctx := storetest.Postgres(t), t.Context()
	nodes := []*store.Store{storetest.Open(t, config), storetest.Open(t, config), storetest.Open(t, config)}
	for range testenv.Rounds(20) {
		write(t, nodes[0], func(tx *store.Tx) { tx.PutRecord("link", "x", 1) })
		var users atomic.Int64
		var trying sync.WaitGroup
		for _, s := range nodes {
			trying.Go(func() {
				if s.Retry(ctx, func(at store.Position) error {
					if _, found, err := store.Record[int](ctx, s, "link", "x"); !found {
						return errors.Join(errEnough, err)
					}
					return try(t, s, func(tx *store.Tx) { tx.RestsOn(at); tx.DeleteRecord("link", "x") })
				}) == nil {
					users.Add(1)
				}
			})
		}
		trying.Wait()
		equal(t, users.Load(), int64(1))
	}
}

// Three nodes move amounts between a few devices, from memory, while connections
// break and the feed is pruned. A lost update or a torn view would change the sum.
func TestNodesLoseNoUpdate(t *testing.T) {
	t.Parallel()
	config, ctx := storetest.Postgres(t), t.Context()
	var owners []*owner
	var moving sync.WaitGroup
	var made atomic.Int64
	for seed := range uint64(3) {
		link := storetest.NewLink(t, config)
		o := newOwner(t, link.Config)
		owners = append(owners, o)
		moving.Go(func() {
			random := rand.New(rand.NewPCG(seed, 9))
			for range testenv.Rounds(200) {
				testenv.Eventually(func() bool { return o.Down() == nil })
				switch random.IntN(25) {
				case 0:
					_ = o.EmptyFeed(ctx)
				case 1:
					go func() { link.Cut(); link.Mend() }()
				}
				from, amount := random.IntN(8), 1+random.IntN(100)
				if o.add(ctx, map[int]int{from: -amount, (from + 1 + random.IntN(7)) % 8: amount}) == nil {
					made.Add(1)
				}
				sum := 0
				for _, number := range o.memory() {
					sum += number
				}
				equal(t, sum, 0)
			}
		})
	}
	moving.Wait()
	want := load(storetest.Open(t, config)).numbers
	for _, o := range owners {
		testenv.Await(t, "memory to match the database", func() bool { got, _ := o.settled(t); return maps.Equal(got, want) })
	}
	if made.Load() < int64(testenv.Rounds(200)) {
		t.Errorf("only %d writes were made", made.Load())
	}
}

func TestSQLiteIsOneNodeThatLeads(t *testing.T) {
	s := storetest.New(t)
	ctx, stop := context.WithCancel(t.Context())
	sub := s.Subscribe(func(context.Context, *store.Changes) error { t.Error("called"); return nil }, store.DeviceTopic)
	defer sub.Close()
	s.Announce(store.Node{Name: "a"})
	equal(t, s.Lead(ctx, func(ctx context.Context) error {
		defer stop()
		s.AfterPause(ctx)
		equal(t, []any{store.Leads(ctx), s.Leading(), s.Shared(), s.CatchUp(ctx), s.Down()}, []any{true, true, false, nil, nil})
		equal(t, sub.Retry(ctx, func(at store.Position) error {
			return try(t, s, func(tx *store.Tx) { tx.RestsOn(at); adding(1)(tx) })
		}), nil)
		return nil
	}), nil)
	equal(t, []any{describe(t, s), s.Stats().Writes}, []any{"a up leader self;", int64(1)})
}
