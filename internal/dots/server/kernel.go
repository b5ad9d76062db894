package server

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/dots/blocker/nft"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	// markFile is in the state folder while this machine's kernel may hold rules that its service put there.
	markFile = "dots-in-kernel"
	// driverName is an abstract socket's, which Linux keeps apart for each network
	// namespace, as it does tables. It is taken while a service drives that kernel.
	driverName = "@mudroom-dots"

	tidyInterval = time.Second
)

// kernel sees to it that no rule is left in this machine's kernel with nobody to
// end it. It removes only what a service with this state folder put there.
type kernel struct {
	stateDir string
	log      *slog.Logger
	// driving is held from the start of a term to its end.
	driving sync.Mutex
}

// RemoveLeftovers is for a service that starts with no nftables blocker.
func RemoveLeftovers(stateDir string, log *slog.Logger) {
	(&kernel{stateDir: stateDir, log: log}).vacate("the site no longer has that blocker")
}

func (k *kernel) mark() string { return filepath.Join(k.stateDir, markFile) }

func (k *kernel) isMarked() bool {
	_, err := os.Stat(k.mark())
	return !errors.Is(err, fs.ErrNotExist)
}

func takeDriverName() (release func(), taken bool) {
	if runtime.GOOS != "linux" {
		return func() {}, false
	}
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: driverName})
	if err != nil {
		return func() {}, false
	}
	return func() { _ = socket.Close() }, true
}

// drive comes before any rule is put in the kernel.
func (k *kernel) drive() (done func()) {
	k.driving.Lock()
	if err := os.WriteFile(k.mark(), nil, 0o600); err != nil {
		k.log.Warn("DOTS rules will stay in the kernel if this node stops driving it", "error", err)
	}
	release, _ := takeDriverName()
	return func() {
		release()
		k.driving.Unlock()
	}
}

// vacate removes the rules, unless another service on this machine has taken them over.
func (k *kernel) vacate(why string) (done bool) {
	if !k.driving.TryLock() {
		return true
	}
	defer k.driving.Unlock()
	if !k.isMarked() {
		return true
	}
	release, alone := takeDriverName()
	if release(); alone {
		if err := nft.Remove(); err != nil {
			k.log.Error("old DOTS rules stay in the kernel; remove them with: nft delete table inet "+nft.Table, "error", err)
			return false
		}
		k.log.Info("the DOTS rules in this machine's kernel are removed, since " + why)
	}
	return os.Remove(k.mark()) == nil
}

// tidy vacates the kernel whenever another node leads. While none does, the rules stay.
func (k *kernel) tidy(ctx context.Context, shared *store.Store) {
	for {
		pause := tidyInterval
		if !shared.Leading() && k.isMarked() {
			nodes, _ := shared.Nodes(ctx) // With the database away, none is known to lead.
			if slices.ContainsFunc(nodes, func(n store.Node) bool { return n.Leader && !n.Self }) && !k.vacate("another node leads") {
				pause = time.Minute
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}
