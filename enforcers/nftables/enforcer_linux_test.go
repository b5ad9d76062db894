package nftables

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/enforcers"
)

func shutIn(things ...node) enforcers.State {
	state := enforcers.State{Policies: policies{"shut": both(inBoth(acl.Permit, acl.Match{Protocol: acl.Exactly(acl.UDP), PeerPorts: acl.Exactly(53)})...)}}
	for _, thing := range things {
		state.Bindings = append(state.Bindings, bind(thing, "shut"))
	}
	return state
}

func (r *rig) ruleHandle(chain string) string {
	_, rest, _ := strings.Cut(r.box.Run("nft --handle list chain inet mudroom-serve "+chain), "accept # handle ")
	return strings.Fields(rest)[0]
}

func TestDriftIsFoundAndRepaired(t *testing.T) {
	r, lamp, cloud := newRig(t), at(1, "10.0.0.1:80"), at(2, "192.0.2.1:80")
	r.replace(shutIn(lamp))
	for _, c := range [][2]string{
		{"flush ruleset", "table inet mudroom-serve is missing"},
		{"delete table bridge $T", "table bridge mudroom-serve is missing"},
		{"add table inet $T { flags dormant; }", "is dormant"},
		{"flush chain inet $T senders; delete chain inet $T senders", `chain "senders" is missing`},
		{"add chain inet $T extra", `chain "extra" was added`},
		{"add chain bridge $T senders { policy drop; }", "another hook, priority or policy"},
		{"delete rule inet $T from4.shut handle $H", `chain "from4.shut" has 1 rules in place of 2`},
		{"insert rule inet $T senders accept", `chain "senders" has 4 rules in place of 3`},
		{"replace rule inet $T from4.shut handle $H udp dport 80 accept", `chain "from4.shut" has other rules`},
		{"replace rule inet $T from4.shut handle $H udp dport != 53 accept", `chain "from4.shut" has other rules`},
		{"replace rule inet $T from4.shut handle $H udp dport 53 drop", `chain "from4.shut" has other rules`},
		{"delete rule inet $T from4.shut handle $H; add rule inet $T from4.shut udp dport 53 accept", `chain "from4.shut" has other rules`},
		{"delete element inet $T things4 { 10.0.0.1 }", `set "things4" has 0 elements in place of 1`},
		{"add element inet $T hosts6 { 7 . fd00::7 }", `set "hosts6" has 1 elements in place of 0`},
		{"add element inet $T ranges4 { 7 . 10.0.0.0/8 }", `set "ranges4" has 1 elements`},
		{"flush map inet $T things4; add element inet $T things4 { 10.0.0.1 : 7 }", `set "things4" has other elements`},
		{"flush map inet $T lists-to4; add element inet $T lists-to4 { 1 : goto to4.shut, * : accept }", `set "lists-to4" has other elements`},
	} {
		r.nft(strings.NewReplacer("$T", tableName, "$H", r.ruleHandle("from4.shut")).Replace(c[0]))
		if drift := must(r.Repair(t.Context())); !strings.Contains(strings.Join(drift, "\n"), c[1]) {
			t.Errorf("%s: got %q", c[0], drift)
		}
		r.expectNoDrift()
		r.expect(false, c[0], udp(lamp, cloud))
	}
	before := r.Stats()
	r.nft("add table inet theirs; add chain inet theirs theirs")
	if drift := must(r.Repair(t.Context())); drift != nil || r.Stats().Rewrites != before.Rewrites || r.generation != must(r.kernel.Generation()) {
		t.Errorf("another owner's table: got %q, %+v", drift, r.Stats())
	}
}

func TestChangeOverDriftIsInForce(t *testing.T) {
	r, lamp, other, cloud := newRig(t), at(1, "10.0.0.1:80"), at(3, "10.0.0.3:80"), at(2, "192.0.2.1:80")
	r.replace(shutIn(lamp))
	r.nft("flush ruleset")
	r.apply(enforcers.Change{Bind: shutIn(other).Bindings})
	r.expect(false, "the old thing", udp(lamp, cloud))
	r.expect(false, "the new thing", udp(other, cloud))
	if drift := must(r.Repair(t.Context())); len(drift) != 1 {
		t.Errorf("got %q", drift)
	}
	r.nft("insert rule inet mudroom-serve senders accept")
	r.apply(enforcers.Change{Unbind: []acl.MAC{other.mac}})
	if drift := must(r.Repair(t.Context())); len(drift) != 1 {
		t.Errorf("a change hid drift: got %q", drift)
	}
}

func TestFailedWriteLeavesTheOldStateUntilRepair(t *testing.T) {
	r, lamp, other, cloud := newRig(t), at(1, "10.0.0.1:80"), at(3, "10.0.0.3:80"), at(2, "192.0.2.1:80")
	r.replace(shutIn(lamp))

	// Every message after the first fault is refused too, more than the socket can report.
	b := must(newDesired(campus(3000, 10), defaultLogGroup)).batch()
	for range 5000 {
		b.deleteChain(chain{table: inet, name: "missing"})
	}
	if err := r.kernel.Commit(&b.Message); err != unix.ENOENT { //nolint:errorlint // The cause itself is wanted, and not the overrun.
		t.Errorf("got %v", err)
	}
	r.expectNoDrift()

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if r.Replace(cancelled, shutIn(other)) == nil {
		t.Error("no error")
	}
	r.expect(false, "the old state", udp(lamp, cloud))
	must(r.Repair(t.Context()))
	r.expect(true, "the old thing", udp(lamp, cloud))
	r.expect(false, "the new thing", udp(other, cloud))
}

func TestLargeStateArrivesWhole(t *testing.T) {
	r := newBox(t)
	r.replace(campus(5000, 20))
	r.expectNoDrift()
	if got := strings.Count(r.box.Run("nft list map inet mudroom-serve pairs6"), "fd00:"); got != 5000 {
		t.Errorf("nft lists %d things", got)
	}
}

func TestFullSetIsMadeLarger(t *testing.T) {
	r, crowd := newBox(t), enforcers.Binding{Policy: "shut"}
	r.replace(shutIn())
	for addr := netip.MustParseAddr("10.0.0.1"); len(crowd.Addresses) <= leastRoom; addr = addr.Next() {
		crowd.Addresses = append(crowd.Addresses, addr)
	}
	r.apply(enforcers.Change{Bind: []enforcers.Binding{crowd}})
	r.expectNoDrift()
	if drift := must(r.Repair(t.Context())); drift != nil || r.Stats() != (Stats{Rewrites: 2}) {
		t.Errorf("got %q, %+v", drift, r.Stats())
	}
}

func TestRulesAreNeverAbsent(t *testing.T) {
	r, lamp, cloud := newRig(t), at(1, "10.0.0.1:80"), at(2, "192.0.2.1:80")
	r.nft("table inet theirs { counter leaks {}; chain after { type filter hook forward priority 10; udp dport 80 counter name leaks; }; }")
	r.replace(shutIn(lamp))
	flooding, stop := context.WithCancel(t.Context())
	var flood sync.WaitGroup
	flood.Go(func() {
		for flooding.Err() == nil {
			r.send(udp(lamp, cloud))
		}
	})
	expectNoLeak := func(while string) {
		if leaks := r.box.Run("nft reset counter inet theirs leaks"); !strings.Contains(leaks, "packets 0 ") {
			t.Errorf("while %s: %s", while, leaks)
		}
	}
	for range 30 {
		r.check(r.Close())
		r.open()
		r.replace(shutIn(lamp))
	}
	expectNoLeak("the tables were swapped")
	old := "shut"
	for i := range 100 {
		name := fmt.Sprint("shut-", i)
		r.apply(enforcers.Change{Policies: policies{name: {}}, Bind: []enforcers.Binding{bind(lamp, name)}, Retire: []string{old}})
		old = name
	}
	expectNoLeak("the thing moved to new policies")
	stop()
	flood.Wait()
	if r.sent == 0 {
		t.Error("no packet was sent")
	}
}

func TestContradictionsAreRefusedWhole(t *testing.T) {
	r, lamp, other := newBox(t), at(1, "10.0.0.1:80"), at(2, "10.0.0.2:80")
	if err := r.Apply(t.Context(), enforcers.Change{}); err == nil {
		t.Error("Apply worked before Replace")
	}
	r.replace(shutIn(lamp))
	var tangled acl.Rule
	for i := range maxSetsInRule + 1 {
		tangled.Peers = append(tangled.Peers, acl.NewDNSName(fmt.Sprint(i), nil))
	}
	for want, change := range map[string]enforcers.Change{
		`the policy "lost", which is not given`: {Unbind: []acl.MAC{lamp.mac}, Bind: []enforcers.Binding{bind(other, "lost")}},
		"10.0.0.1 is bound to both":             {Bind: []enforcers.Binding{bind(other.using(at(0, "[::ffff:10.0.0.1]:0")), "shut")}},
		"retired, but still in use":             {Retire: []string{"shut"}},
		"not a policy's name":                   {Policies: policies{"a b": {}}},
		"an opener needs TCP":                   {Policies: policies{"shut": both(acl.Rule{Match: acl.Match{Opener: acl.Peer}})}},
		"the limit is 8":                        {Policies: policies{"shut": both(tangled)}},
	} {
		if err := r.Apply(t.Context(), change); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		r.expectNoDrift()
	}
	if err := r.Replace(t.Context(), enforcers.State{Unknown: "lost"}); err == nil {
		t.Error("unknown hosts got a policy that is not given")
	}
	tangled.Peers = tangled.Peers[1:]
	tangled.Action, tangled.Protocol, tangled.Opener = acl.Permit, acl.Exactly(acl.TCP), acl.Thing
	tangled.ThingPorts, tangled.PeerPorts, tangled.PeerMAC.Mask[0] = acl.Exactly(1), acl.Exactly(2), 1
	r.apply(enforcers.Change{
		Policies: policies{strings.Repeat("x", maxNameLength): both(tangled)},
		Bind:     []enforcers.Binding{bind(other.using(lamp), "shut"), {MAC: lamp.mac, Policy: "shut", Addresses: []netip.Addr{{}}}},
	})
	r.expectNoDrift()
}

func TestOpenNamesWhatIsInTheWay(t *testing.T) {
	r := newBox(t)
	path := filepath.Join("/var/run/netns", filepath.Base(r.lab.Dir)+"-box")
	if _, err := Open(Options{Namespace: path}); err == nil || !strings.Contains(err.Error(), "another program reads nflog group 8520") {
		t.Errorf("got %v", err)
	}
	if _, err := Open(Options{Namespace: os.DevNull}); err == nil {
		t.Error("opened what is no namespace")
	}
	r.check(must(Open(Options{Namespace: path, LogGroup: 7})).Close())
}
