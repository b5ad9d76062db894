package nfnetlink

import (
	"cmp"
	"errors"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// Namespace is a network namespace. Sockets and /proc/sys/net belong to that of
// the thread that opens them.
type Namespace struct {
	file     *os.File
	identity os.FileInfo
}

// OpenNamespace opens the namespace at a path. "" means that of the calling thread.
func OpenNamespace(path string) (*Namespace, error) {
	file, err := os.Open(cmp.Or(path, threadNamespace))
	if err != nil {
		return nil, err
	}
	identity, err := file.Stat()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &Namespace{file, identity}, nil
}

// Within calls f in the namespace. Only a foreign one needs CAP_SYS_ADMIN.
func (n *Namespace) Within(f func() error) error {
	if here, err := os.Stat(threadNamespace); err == nil && os.SameFile(here, n.identity) {
		return f()
	}
	result := make(chan error)
	go func() { result <- n.visit(f) }()
	return <-result
}

// visit leaves a thread that cannot go home locked, so that it ends with its goroutine.
func (n *Namespace) visit(f func() error) error {
	runtime.LockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		return err
	}
	defer home.Close()
	if err = os.NewSyscallError("setns", unix.Setns(int(n.file.Fd()), unix.CLONE_NEWNET)); err == nil {
		err = f()
	}
	if unix.Setns(int(home.Fd()), unix.CLONE_NEWNET) == nil {
		runtime.UnlockOSThread()
	}
	return err
}

// Close may be called twice.
func (n *Namespace) Close() error {
	if err := n.file.Close(); !errors.Is(err, os.ErrClosed) {
		return err
	}
	return nil
}
