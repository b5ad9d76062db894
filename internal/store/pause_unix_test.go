//go:build unix

package store_test

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
)

// leadUntilStopped is the child: a leader that is stopped while it holds the log's
// lock, and says what it knows in its first instant awake.
func leadUntilStopped(t *testing.T, config store.Config) {
	armed := make(chan struct{}, 1)
	woke := make(chan struct{})
	// The clock is read inside the transaction.
	config.Now = func() time.Time {
		if len(armed) > 0 {
			<-armed
			fmt.Println("inside")
			_, _ = os.Stdin.Read(make([]byte, 1))
			close(woke)
		}
		return noon
	}
	o := newOwner(t, config)
	terms, _ := stand(t, o.Store)
	term := nextTerm(t, terms)
	armed <- struct{}{}
	late := o.Start(term, "ada", func(tx *store.Tx) error { setting(1, 1)(tx); return nil })
	<-woke
	leads := store.Leads(term)
	o.AfterPause(t.Context())
	fmt.Println(leads, o.memory()[mac(1)], o.Down(), errors.Is(late.Wait(), store.ErrNotLeader))
}

func TestAStoppedLeaderIsReplaced(t *testing.T) {
	if config, is := asChild(); is {
		leadUntilStopped(t, config)
		return
	}
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		config := storetest.Postgres(t)
		cmd := child(t, config)
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			lines, input := bufio.NewScanner(must(cmd.StdoutPipe())), must(cmd.StdinPipe())
			s := storetest.Open(t, config)
			equal(t, cmd.Start(), nil)
			defer func() { _, _ = cmd.Process.Kill(), cmd.Wait() }()
			lines.Scan()
			equal(t, lines.Text(), "inside")
			terms, _ := stand(t, s)
			equal(t, cmd.Process.Signal(signal), nil)
			began := time.Now()
			term := nextTerm(t, terms)
			equal(t, writeIn(term, s, setting(1, 2)), nil)
			t.Logf("the other node led and wrote after %v", time.Since(began))

			if signal == syscall.SIGSTOP {
				must(input.Write([]byte{0}))
				equal(t, cmd.Process.Signal(syscall.SIGCONT), nil)
				lines.Scan()
				equal(t, lines.Text(), "false 2 <nil> true")
			}
			equal(t, []any{must(s.Device(t.Context(), mac(1))).VLAN, store.Leads(term)}, []any{2, true})
		})
	}
}
