package faults

import (
	"hash/maphash"
	"net/netip"
	"strings"
	"sync/atomic"
	"unicode"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/switchsim"
	"github.com/mudroom/mudroom/internal/switchsim/remote"
)

// watchedSwitch has the oracle judge a stand-in's ports after each line that changes it.
// Port ACLs filter only what a thing sends, so only that is probed.
type watchedSwitch struct {
	name    string
	standIn *remote.Server
	oracle  *oracle
	// trap is called at each step, before the node has the answer. It returns whether it has sprung.
	trap atomic.Pointer[func(node string) bool]
	// barred names a node that must change nothing.
	barred atomic.Pointer[string]

	// These are under the stand-in's lock. changes is by node.
	ports   map[*thing]*port
	changes map[string]int
}

// port is what a thing's port holds, and what that passes.
type port struct {
	hash   uint64
	passed []probe
}

// watch starts to judge. The switch must have its ACLs, since with none all passes.
func (w *watchedSwitch) watch() {
	w.standIn.Watch(func(user string, step remote.Step, sw *switchsim.Switch) {
		_, node, _ := strings.Cut(user, "@")
		if trap := w.trap.Load(); trap != nil && (*trap)(node) {
			w.trap.Store(nil)
		}
		if !step.Changed {
			return
		}
		w.changes[node]++
		if barred := w.barred.Load(); barred != nil && *barred == node {
			w.oracle.breach("%s no longer leads, but sent %s %q", node, w.name, step.Command)
		}
		for _, t := range w.look(sw) {
			w.oracle.judge(w.oracle.ask(w.name, t), w.ports[t].passed)
		}
	})
}

// look brings the ports up to date, and returns the things whose ports have changed.
func (w *watchedSwitch) look(sw *switchsim.Switch) (changed []*thing) {
	hashes := portHashes(sw.Lists())
	for t, p := range w.ports {
		if hash := hashes[portNumber(t.Port)]; p == nil || hash != p.hash {
			host := switchsim.Host{Port: t.Port, MAC: t.MAC, Addresses: [2]netip.Addr{t.Address, netip.MustParseAddr("2001:db8::2")}}
			w.ports[t], changed = &port{hash, passing(w.oracle.probes, sw, host, acl.FromThing)}, append(changed, t)
		}
	}
	return changed
}

func portNumber(name string) string {
	name, _, _ = strings.Cut(name, " ")
	return strings.TrimLeftFunc(name, func(r rune) bool { return !unicode.IsDigit(r) })
}

var hashSeed = maphash.MakeSeed()

// portHashes returns, by port, a hash of all that bears on it. That spares probing the ports that a line leaves alone.
func portHashes(lists []switchsim.List) map[string]uint64 {
	var groups uint64
	acls, ports := map[string]uint64{}, map[string]uint64{}
	// ACLs and groups are listed before interfaces.
	for _, list := range lists {
		sum := maphash.String(hashSeed, list.Name)
		for _, line := range list.Lines {
			sum = maphash.Comparable(hashSeed, [2]uint64{sum, maphash.String(hashSeed, line.Text)})
		}
		switch list.Kind {
		case switchsim.ACL:
			acls[list.Name] += sum
		case switchsim.Group:
			groups += sum
		case switchsim.Interface:
			ports[portNumber(list.Name)] += sum + acls[list.Lines[0].Text] + groups
		}
	}
	return ports
}

// passes returns the probes that each thing's port lets through now.
func (w *watchedSwitch) passes() map[*thing][]probe {
	all := map[*thing][]probe{}
	w.standIn.With(func(sw *switchsim.Switch) {
		w.look(sw)
		for t, p := range w.ports {
			all[t] = p.passed
		}
	})
	return all
}

func (w *watchedSwitch) changesBy(n *node) (count int) {
	w.standIn.With(func(*switchsim.Switch) { count = w.changes[n.Name] })
	return count
}
