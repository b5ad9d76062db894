package store_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"testing"

	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
)

// stall keeps the writer waiting, so that writes queue up.
func stall(t *testing.T, s *store.Store) (release func()) {
	conn := must(s.Writer().Conn(t.Context()))
	return func() { equal(t, conn.Close(), nil) }
}

func TestWritesShareACommitAndFailAlone(t *testing.T) {
	storetest.Each(t, func(t *testing.T, config store.Config) {
		s := storetest.Open(t, config)
		release := stall(t, s)
		var commits []*store.Commit
		for n := range 100 {
			commits = append(commits, start(t, s, func(tx *store.Tx) {
				adding(n)(tx)
				tx.PutCursor("last", int64(n))
				if n == 40 {
					tx.PutModel(store.Model{URL: lamp, Enforced: 7})
				}
			}))
		}
		release()
		for n, c := range commits {
			if n == 40 {
				fails(t, c.Wait(), store.ErrInvalid, "version 7")
			} else {
				equal(t, c.Wait(), nil)
			}
		}
		all, stats := must(s.Load(t.Context())), s.Stats()
		equal(t, []int64{int64(len(all.Devices)), all.Seq, must(s.Cursor(t.Context(), "last")), stats.Writes, stats.Failures}, []int64{99, 99, 99, 99, 1})
		if stats.Commits > 16 {
			t.Errorf("%d commits", stats.Commits)
		}
	})
}

func TestACancelledWriteIsNotMadeAndCloseFinishesTheRest(t *testing.T) {
	storetest.Each(t, func(t *testing.T, config store.Config) {
		s := storetest.Open(t, config)
		release := stall(t, s)
		full := start(t, s, func(tx *store.Tx) {
			for n := range 1000 {
				adding(n)(tx)
			}
		})
		ctx, cancel := context.WithCancel(t.Context())
		cancelled := s.Start(ctx, "ada", func(tx *store.Tx) error { adding(5000)(tx); return nil })
		last := start(t, s, adding(1000))
		cancel()
		equal(t, cancelled.Wait(), context.Canceled)
		release()
		equal(t, errors.Join(s.Close(), full.Wait(), last.Wait()), nil)
		equal(t, must(storetest.Open(t, config).Bounds(t.Context())).Head, int64(1001))
	})
}

var errEnough = errors.New("enough")

// follow checks that the events up to last come once and in order.
func follow(t *testing.T, s *store.Store, after, last int64, each func()) error {
	return s.Follow(t.Context(), after, func(e store.Event) error {
		after++
		equal(t, e.Seq, after)
		each()
		if after == last {
			return errEnough
		}
		return nil
	})
}

func TestFollowersGetEachEventOnceAndInOrder(t *testing.T) {
	storetest.Each(t, func(t *testing.T, config store.Config) {
		nodes := []*store.Store{storetest.Open(t, config)}
		if config.Database != "" {
			nodes = append(nodes, storetest.Open(t, config))
		}
		const writers, each = 16, 40
		var writing, following sync.WaitGroup
		for w := range writers {
			writing.Go(func() {
				for n := range each {
					equal(t, try(t, nodes[w%len(nodes)], adding(w*each+n)), nil)
				}
			})
		}
		following.Go(func() { equal(t, follow(t, nodes[0], 0, writers*each, func() {}), errEnough) })
		// This one is stuck at its first event until all is written.
		following.Go(func() { equal(t, follow(t, nodes[0], 0, writers*each, writing.Wait), errEnough) })
		following.Wait()

		following.Go(func() { equal(t, follow(t, nodes[0], 600, 0, func() {}), store.ErrClosed) })
		equal(t, nodes[0].Close(), nil)
		following.Wait()
	})
}

func TestALostConnectionIsMadeAgain(t *testing.T) {
	config := storetest.Postgres(t)
	s := storetest.Open(t, config)
	write(t, s, adding(1))
	cut := sync.OnceFunc(func() {
		execute(t, config, `SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'mudroom node'`)
		write(t, s, adding(2))
	})
	equal(t, follow(t, s, 0, 2, cut), errEnough)
}

func TestPostgresWithAFullDisk(t *testing.T) {
	config := storetest.Postgres(t)
	s := storetest.Open(t, config)
	// The server is shared, so a trigger gives the error that a full disk would.
	execute(t, config, `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
		CREATE TRIGGER refuse BEFORE INSERT ON events EXECUTE FUNCTION refuse()`)
	fails(t, try(t, s, adding(1)), store.ErrFull, "free some space")
	execute(t, config, `DROP TRIGGER refuse ON events`)
	write(t, s, adding(2))
	all := must(s.Load(t.Context()))
	equal(t, []int{len(all.Devices), int(all.Seq)}, []int{1, 1})
}

// child returns a command that runs this test again, with a store's place.
func child(t *testing.T, config store.Config) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), must(os.Executable()), "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), "CHILD_DIR="+config.Dir, "CHILD_DATABASE="+config.Database)
	cmd.Stderr = os.Stderr
	return cmd
}

func asChild() (store.Config, bool) {
	config := store.Config{Dir: os.Getenv("CHILD_DIR"), Database: os.Getenv("CHILD_DATABASE")}
	return config, config.Dir != ""
}

func TestAcknowledgedWritesSurviveAKill(t *testing.T) {
	if config, is := asChild(); is {
		s := storetest.Open(t, config)
		first := int(must(s.Bounds(t.Context())).Head) * 1000
		var writers sync.WaitGroup
		for w := range 8 {
			writers.Go(func() {
				for n := first + w; n < first+10_000 && try(t, s, adding(n)) == nil; n += 8 {
					fmt.Println(n)
				}
			})
		}
		writers.Wait()
		return
	}
	storetest.Each(t, func(t *testing.T, config store.Config) {
		random := rand.New(rand.NewPCG(1, 2))
		var acknowledged []int
		for range 4 {
			cmd := child(t, config)
			lines := bufio.NewScanner(must(cmd.StdoutPipe()))
			equal(t, cmd.Start(), nil)
			for left := 20 + random.IntN(200); lines.Scan(); left-- {
				acknowledged = append(acknowledged, must(strconv.Atoi(lines.Text())))
				if left == 0 {
					equal(t, cmd.Process.Kill(), nil)
				}
			}
			_ = cmd.Wait()
		}
		s := storetest.Open(t, config)
		for _, n := range acknowledged {
			_, err := s.Device(t.Context(), mac(n))
			equal(t, err, nil)
		}
		all := must(s.Load(t.Context()))
		if len(acknowledged) < 80 || len(all.Devices) != int(all.Seq) {
			t.Errorf("%d acknowledged, %d devices, %d events", len(acknowledged), len(all.Devices), all.Seq)
		}
	})
}
