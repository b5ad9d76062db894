package lab

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

// Host is a network namespace. It shares the machine's files.
type Host struct {
	// Env is added to the environment of the host's programs.
	Env []string

	lab       *Lab
	namespace string
}

// Host makes a host with only its loopback. Its IPv6 addresses are usable at
// once, with no duplicate address detection.
func (l *Lab) Host(name string) *Host {
	l.tb.Helper()
	h := &Host{lab: l, namespace: filepath.Base(l.Dir) + "-" + name}
	l.output(exec.Command("ip", "netns", "add", h.namespace))
	l.tb.Cleanup(func() { l.output(exec.Command("ip", "netns", "delete", h.namespace)) })
	h.Sysctl("ipv6/conf/default/accept_dad", "0")
	h.IP("link set lo up")
	return h
}

// Link joins two hosts by a veth pair, and brings both ends up. The peer's end
// gets peerMAC, unless that is empty.
func (h *Host) Link(link string, peer *Host, peerLink, peerMAC string) {
	h.lab.tb.Helper()
	add := fmt.Sprintf("link add name %s up type veth peer name %s netns %s", link, peerLink, peer.namespace)
	if peerMAC != "" {
		add += " address " + peerMAC
	}
	h.IP(add)
	peer.IP("link set dev " + peerLink + " up")
}

// IP runs commands of ip(8), such as "address add 192.0.2.1/24 dev lan".
func (h *Host) IP(lines ...string) {
	h.lab.tb.Helper()
	cmd := exec.Command("ip", "-netns", h.namespace, "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(lines, "\n") + "\n")
	h.lab.output(cmd)
}

// Sysctl sets one of the host's files under /proc/sys/net, such as "ipv4/ip_forward".
func (h *Host) Sysctl(path, value string) {
	h.lab.tb.Helper()
	h.lab.check(h.Do(func() error { return os.WriteFile(filepath.Join("/proc/sys/net", path), []byte(value), 0) }))
}

// Dial connects from within the host, to an address and never a name.
func (h *Host) Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = h.Do(func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// Do calls f within the host. Sockets that f opens stay there, whoever uses
// them later. Goroutines that it starts are outside, so dial addresses and
// never names. Any goroutine may call Do.
func (h *Host) Do(f func() error) error {
	result := make(chan error)
	go func() {
		// A thread that cannot go back stays locked, and ends with this goroutine.
		runtime.LockOSThread()
		home, err := os.Open("/proc/thread-self/ns/net")
		if err != nil {
			result <- err
			return
		}
		defer home.Close()
		if err = h.enter(); err == nil {
			err = f()
		}
		if unix.Setns(int(home.Fd()), unix.CLONE_NEWNET) == nil {
			runtime.UnlockOSThread()
		}
		result <- err
	}()
	return <-result
}

func (h *Host) enter() error {
	namespace, err := os.Open(filepath.Join("/var/run/netns", h.namespace))
	if err != nil {
		return err
	}
	defer namespace.Close()
	return os.NewSyscallError("setns", unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET))
}
