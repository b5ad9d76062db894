package doctor

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
	"github.com/mudroom/mudroom/enforcers/nftables"
)

var errNoNamespace = errors.New("the kernel was not tried, since this user may make no network namespace")

// TryKernel has the real enforcer write its tables in a new network namespace,
// which is gone afterwards. It never opens the enforcer in any other.
func TryKernel(ctx context.Context) error {
	result := make(chan error, 1)
	go func() {
		// A thread that cannot go home stays locked, and so ends with its goroutine.
		runtime.LockOSThread()
		home, err := os.Open("/proc/thread-self/ns/net")
		if err == nil {
			defer home.Close()
			err = unix.Unshare(unix.CLONE_NEWNET)
		}
		if err != nil {
			runtime.UnlockOSThread()
			result <- fmt.Errorf("%w (%w)", errNoNamespace, err)
			return
		}
		err = enforceSample(ctx)
		if unix.Setns(int(home.Fd()), unix.CLONE_NEWNET) == nil {
			runtime.UnlockOSThread()
		}
		result <- err
	}()
	return <-result
}

// enforceSample works in its thread's namespace. The policy is only monitored, since the settings there are not the machine's.
func enforceSample(ctx context.Context) error {
	enforcer, err := nftables.Open(nftables.Options{})
	if err != nil {
		return err
	}
	kin := []*acl.Set{acl.Addresses(netip.MustParsePrefix("192.0.2.7/32"), netip.MustParsePrefix("2001:db8::/64"))}
	rules := []acl.Rule{
		{Action: acl.Permit, Match: acl.Match{Protocol: acl.Exactly(acl.TCP), PeerPorts: acl.Exactly(443), Peers: kin, Opener: acl.Thing}},
		{Action: acl.Permit, Match: acl.Match{Family: acl.NonIP, EtherType: acl.Exactly(0x0806)}},
	}
	err = enforcer.Replace(ctx, enforcers.State{
		Policies: map[string]enforcers.Policy{"trial": {Policy: acl.Policy{From: rules, To: rules}, Monitor: true}},
		Bindings: []enforcers.Binding{{MAC: acl.MAC{2, 0, 0, 0, 0, 1}, Addresses: []netip.Addr{netip.MustParseAddr("192.0.2.1")}, Policy: "trial"}},
		Unknown:  "trial", ThingNetworks: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/28")},
	})
	return errors.Join(err, enforcer.Close())
}

// tryKernelAsUser runs the trial in a user namespace, which only a new process can enter.
func tryKernelAsUser(ctx context.Context, command []string) error {
	if len(command) == 0 {
		return errNoNamespace
	}
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
	}
	out, err := cmd.CombinedOutput()
	said := strings.TrimPrefix(strings.TrimSpace(string(out)), "mudroom: ")
	switch {
	case err == nil:
		return nil
	// Some systems let a user make the namespace, and then deny its capabilities.
	case said == "", strings.Contains(said, errNoNamespace.Error()), strings.Contains(said, unix.EPERM.Error()):
		return errNoNamespace
	}
	return errors.New(said)
}
