package faults

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/internal/testenv"
)

// disk is a tmpfs in a mount namespace of its own. One thread lives there, and
// so do the processes that it starts; they die with it.
type disk struct {
	tb    testing.TB
	dir   string
	calls chan func()
}

const roomyDisk = "size=1g"

func newDisk(tb testing.TB, dir string) *disk {
	d := &disk{tb: tb, dir: dir, calls: make(chan func())}
	check(tb, os.Mkdir(dir, 0o755))
	go func() {
		// The thread is never unlocked, so it ends with the goroutine.
		runtime.LockOSThread()
		for call := range d.calls {
			call()
		}
	}()
	tb.Cleanup(func() { close(d.calls) })
	if err := d.do(func() error { return unix.Unshare(unix.CLONE_NEWNS) }); err != nil {
		testenv.Lacks(tb, "needs the right to create a mount namespace: %v", err)
	}
	check(tb, d.do(func() error { return unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, "") }))
	check(tb, d.do(func() error { return unix.Mount("faults", dir, "tmpfs", 0, roomyDisk) }))
	return d
}

// do runs f where the disk is mounted.
func (d *disk) do(f func() error) error {
	result := make(chan error)
	d.calls <- func() { result <- f() }
	return <-result
}

// fill shrinks the disk to what is in use.
func (d *disk) fill() {
	testenv.Await(d.tb, "the disk to shrink", func() bool {
		return d.do(func() error {
			var use unix.Statfs_t
			if err := unix.Statfs(d.dir, &use); err != nil {
				return err
			}
			return unix.Mount("", d.dir, "", unix.MS_REMOUNT, fmt.Sprint("nr_blocks=", use.Blocks-use.Bfree))
		}) == nil
	})
}

func (d *disk) free() {
	check(d.tb, d.do(func() error { return unix.Mount("", d.dir, "", unix.MS_REMOUNT, roomyDisk) }))
}

// process is a program that runs on the disk.
type process struct {
	*os.Process
	ended chan struct{}
}

// start appends the program's standard error to a log.
func (d *disk) start(cmd *exec.Cmd, log string) process {
	file, err := os.OpenFile(log, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	check(d.tb, err)
	defer file.Close()
	if cmd.Stderr, cmd.Dir = file, filepath.Dir(d.dir); cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
	check(d.tb, d.do(cmd.Start))
	p := process{cmd.Process, make(chan struct{})}
	go func() {
		_ = cmd.Wait() // Most end by a signal.
		close(p.ended)
	}()
	return p
}

func (p process) isRunning() bool {
	select {
	case <-p.ended:
		return false
	default:
		return p.Process != nil
	}
}

func (p process) end(tb testing.TB, signal syscall.Signal) {
	if p.isRunning() {
		if err := p.Signal(signal); !errors.Is(err, os.ErrProcessDone) {
			check(tb, err)
		}
		testenv.Await(tb, "a process to end", func() bool { return !p.isRunning() })
	}
}
