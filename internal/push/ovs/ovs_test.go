package ovs_test

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/push/ovs"
	"github.com/mudroom/mudroom/internal/testenv"
	"github.com/mudroom/mudroom/render"
)

// bridge is real Open vSwitch with ports that lead nowhere, which needs no root.
type bridge struct {
	*testing.T
	folder string
}

// The long names are the same in as much as OpenFlow shows of them.
var portNames = []string{"p1", "p2", "a-very-long-port-1", "a-very-long-port-2"}

func start(t *testing.T) bridge {
	t.Parallel()
	// The path of t.TempDir may be too long for a socket.
	folder, err := os.MkdirTemp("", "ovs")
	b := bridge{t, folder}
	b.must(err)
	t.Cleanup(func() { os.RemoveAll(folder) })
	b.run("ovsdb-tool create " + folder + "/conf.db")
	b.daemon("ovsdb-server --remote=punix:" + folder + "/db.sock " + folder + "/conf.db")
	b.run("ovs-vsctl --retry --timeout=60 --no-wait init")
	b.daemon("ovs-vswitchd --enable-dummy=override --disable-system --pidfile")
	add := "ovs-vsctl --timeout=60 add-br sw -- set bridge sw datapath_type=dummy"
	for i, name := range portNames {
		add += fmt.Sprintf(" -- add-port sw %s -- set interface %[1]s type=dummy ofport_request=%d", name, i+1)
	}
	b.run(add)
	return b
}

func (b bridge) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b bridge) command(line string) *exec.Cmd {
	args := strings.Fields(line)
	cmd := exec.CommandContext(b.Context(), testenv.Program(b, args[0]), args[1:]...)
	cmd.Env = append(os.Environ(), "OVS_RUNDIR="+b.folder, "OVS_LOGDIR="+b.folder, "OVS_DBDIR="+b.folder, "OVS_SYSCONFDIR="+b.folder)
	return cmd
}

func (b bridge) daemon(line string) {
	cmd := b.command(line)
	b.must(cmd.Start())
	b.Cleanup(func() { _ = cmd.Wait() }) // The test's end kills it.
}

func (b bridge) run(line string) string {
	b.Helper()
	out, err := b.command(line).CombinedOutput()
	if err != nil {
		b.Fatalf("%s: %v\n%s", line, err, out)
	}
	return string(out)
}

func (b bridge) flows() string {
	return b.run("ovs-ofctl -O OpenFlow14 --sort --no-stats dump-flows sw")
}

func (b bridge) open() push.Session {
	s, err := ovs.Open(b.Context(), push.Login{Address: "unix:" + filepath.Join(b.folder, "sw.mgmt")})
	b.must(err)
	return s
}

func (b bridge) push(d push.Desired, meanwhile ...string) (*push.Plan, error) {
	s := b.open()
	defer s.Close()
	plan, err := s.Plan(b.Context(), d)
	if err != nil {
		return nil, err
	}
	for _, line := range meanwhile {
		b.run(line)
	}
	return plan, s.Apply(b.Context(), plan)
}

// converge pushes, and checks that a second push would send nothing.
func (b bridge) converge(d push.Desired) *push.Plan {
	b.Helper()
	plan, err := b.push(d)
	b.must(err)
	again, err := b.push(d)
	if b.must(err); len(again.Lines)+len(again.Changes) > 0 {
		b.Fatalf("the second plan is %+v", again)
	}
	return plan
}

func macOf(port int) acl.MAC { return acl.MAC{2, 0, 0, 0, 0, byte(port)} }

// passes asks the bridge about a datagram from the thing on a port.
func (b bridge) passes(port, udpPort int) bool {
	trace := b.run(fmt.Sprintf("ovs-appctl ofproto/trace sw in_port=%d,dl_src=%s,udp,nw_src=10.0.0.%[1]d,nw_dst=192.0.2.7,udp_dst=%[3]d",
		port, macOf(port), udpPort))
	return !strings.Contains(trace, "Datapath actions: drop")
}

// profile may call one UDP port, and has all that the bridge spells in its own way.
func profile(key string, udpPort uint16) render.Profile {
	cloud := []*acl.Set{acl.Addresses(netip.MustParsePrefix("192.0.2.7/32"), netip.MustParsePrefix("2001:db8::/32"))}
	var rules []acl.Rule
	for _, m := range []acl.Match{
		{Protocol: acl.Exactly(acl.UDP), PeerPorts: acl.Exactly(udpPort), Peers: cloud},
		{Family: acl.IPv6, Protocol: acl.Exactly(acl.TCP), ThingPorts: acl.Between(1000, 1100), Peers: cloud},
		{Family: acl.IPv6, Protocol: acl.Exactly(acl.ICMPv6), ICMPType: acl.Exactly(135), ICMPCode: acl.Exactly(0)},
		{Protocol: acl.Exactly(132)},
		{Protocol: acl.Exactly(2)},
		{Family: acl.NonIP, EtherType: acl.Exactly(0x0806)},
		{Family: acl.NonIP, EtherType: acl.Exactly(0x88cc), PeerMAC: acl.MACPattern{Address: acl.MAC{1}, Mask: acl.MAC{1}}},
	} {
		rules = append(rules, acl.Rule{Action: acl.Permit, Match: m})
	}
	return render.Profile{Key: key, Policy: acl.Policy{From: rules, To: rules}}
}

// desired puts a thing of each profile on the ports, in their order.
func (b bridge) desired(profiles ...render.Profile) push.Desired {
	d := push.Desired{Target: render.Target{Format: render.OVS}}
	for i, p := range profiles {
		model, err := d.Target.Narrow(p)
		b.must(err)
		d.Config.Ports = append(d.Config.Ports, render.Thing{Model: model, Port: portNames[i], MAC: macOf(i + 1)})
	}
	d.Config.Routed = slices.Clone(d.Config.Ports)
	return d
}

var lamp, newerLamp, plug = profile("lamp", 1), profile("lamp", 2), profile("plug", 3)

func TestNothingIsSentOnceTheLeaseHasEnded(t *testing.T) {
	b := start(t)
	b.converge(b.desired(lamp))
	before := b.flows()
	var left atomic.Int64
	ctx := push.WithLease(t.Context(), func() bool { return left.Add(-1) >= 0 })
	// The lease ends one question later each time, until the change gets through.
	for questions := int64(0); b.flows() == before; questions++ {
		left.Store(math.MaxInt64)
		s, err := ovs.Open(ctx, push.Login{Address: "unix:" + filepath.Join(b.folder, "sw.mgmt")})
		b.must(err)
		plan, err := s.Plan(t.Context(), b.desired(newerLamp))
		b.must(err)
		left.Store(questions)
		if err := s.Apply(t.Context(), plan); !errors.Is(err, push.ErrLeaseEnded) || questions < 4 && b.flows() != before {
			t.Fatalf("a lease for %d questions gave %v, and the flows\n%s", questions, err, b.flows())
		}
	}
	if b.passes(1, 1) || !b.passes(1, 2) {
		t.Errorf("half of the change was made:\n%s", b.flows())
	}
}

func TestOnlyWhatDiffersIsSent(t *testing.T) {
	b := start(t)
	b.run("ovs-ofctl add-flow sw cookie=0xabc,priority=10,udp,tp_dst=9,idle_timeout=600,actions=drop")
	b.converge(b.desired())
	empty := b.flows()

	b.converge(b.desired(lamp, plug))
	plan := b.converge(b.desired(newerLamp, plug))
	if b.passes(1, 1) || !b.passes(1, 2) || !b.passes(2, 3) || b.passes(2, 2) || !b.passes(3, 8) || b.passes(3, 9) {
		t.Errorf("wrong verdicts from\n%s", b.flows())
	}
	if len(plan.Lines) != 4 || len(plan.Changes) != 2 || plan.Held != 4 {
		t.Errorf("one flow differs in each direction, but the plan is %+v", plan)
	}
	for _, c := range plan.Changes {
		before, after := acl.Policy{From: c.Before}, acl.Policy{From: c.After}
		if !strings.HasPrefix(c.New, render.Name("lamp")) || c.Old != c.New || !slices.Equal(c.Interfaces, []string{"p1"}) ||
			acl.Compare(before, acl.Policy{From: lamp.Policy.From}).Relation != acl.Same ||
			acl.Compare(after, acl.Policy{From: newerLamp.Policy.From}).Relation != acl.Same {
			t.Errorf("the change is %+v", c)
		}
	}

	if b.converge(b.desired()); b.flows() != empty || !strings.Contains(empty, "cookie=0xabc") {
		t.Errorf("with no things, the flows were\n%s\nand are\n%s", empty, b.flows())
	}
}

func TestDriftIsMended(t *testing.T) {
	b := start(t)
	want := b.desired(lamp)
	b.converge(want)
	sound := b.flows()
	for _, edit := range []string{
		"del-flows sw table=241,udp",
		"mod-flows sw table=241,ip,actions=goto_table:242",
		"add-flow sw cookie=0x6d7564726f6f6d,table=241,priority=999,actions=goto_table:242",
		"add-flow sw cookie=0x6d7564726f6f6d,table=240,priority=0,hard_timeout=600,actions=goto_table:242",
	} {
		b.run("ovs-ofctl -O OpenFlow14 " + edit)
		if plan := b.converge(want); len(plan.Lines) == 0 || b.flows() != sound {
			t.Errorf("after %s, the lines %q left\n%s", edit, plan.Lines, b.flows())
		}
	}
}

func TestMonitorModeDropsNothing(t *testing.T) {
	b, watched := start(t), lamp
	watched.Monitor = true
	b.converge(b.desired(lamp))
	if b.converge(b.desired(watched)); !b.passes(1, 7) {
		t.Error("a monitored thing's packet is dropped")
	}
}

func TestAFailedModelStaysUnlessForced(t *testing.T) {
	b := start(t)
	b.converge(b.desired(lamp))
	for _, want := range []push.Desired{b.desired(), b.desired(plug), b.desired(newerLamp)} {
		want.Keep = []string{render.Name("lamp")}
		if b.converge(want); !b.passes(1, 1) || b.passes(1, 2) || b.passes(1, 3) {
			t.Errorf("the lamp's flows are not kept in\n%s", b.flows())
		}
	}
	want := b.desired(plug)
	want.Keep, want.Force = []string{render.Name("lamp")}, []string{"p1"}
	if b.converge(want); b.passes(1, 1) || !b.passes(1, 3) {
		t.Errorf("the port is not forced in\n%s", b.flows())
	}
}

func TestQuarantineReachesAFailedModelsThingThatHasNoPort(t *testing.T) {
	b := start(t)
	for _, attach := range []render.Attach{render.Port, render.Routed} {
		d := push.Desired{Target: render.Target{Format: render.OVS, Attach: attach}}
		give := func(p render.Profile) {
			model, err := d.Target.Narrow(p)
			b.must(err)
			d.Config.Routed = []render.Thing{{Model: model, MAC: macOf(1), Addresses: []netip.Addr{netip.MustParseAddr("10.0.0.1")}}}
		}
		give(lamp)
		b.converge(d)
		give(render.Profile{Key: "quarantine"})
		d.Keep = []string{render.Name("lamp")}
		if b.converge(d); !b.passes(1, 1) {
			t.Errorf("%s: the lamp is not kept", attach)
		}
		d.ForceRouted = d.Config.Routed
		if b.converge(d); b.passes(1, 1) {
			t.Errorf("%s: the quarantine does not hold", attach)
		}
	}
}

func TestQuarantineSplitsAFailedModelsPrefix(t *testing.T) {
	b := start(t)
	d := push.Desired{Target: render.Target{Format: render.OVS, Attach: render.Routed}}
	give := func(profiles ...render.Profile) {
		d.Config.Routed = nil
		models := map[string]*render.Model{}
		for i, p := range profiles {
			model, err := d.Target.Narrow(p)
			if b.must(err); models[p.Key] == nil {
				models[p.Key] = model
			}
			addresses := []netip.Addr{netip.AddrFrom4([4]byte{10, 0, 0, byte(i)}), netip.AddrFrom16([16]byte{0xfd, 15: byte(i)})}
			d.Config.Routed = append(d.Config.Routed, render.Thing{Model: models[p.Key], MAC: macOf(i), Addresses: addresses})
		}
	}
	// The flows must come to what a Config with the kept model would give.
	dispatch := func() (lines []string) {
		for line := range strings.Lines(b.flows()) {
			if strings.Contains(line, "->xreg7") {
				lines = append(lines, line)
			}
		}
		return slices.Sorted(slices.Values(lines))
	}
	quarantine, fallback := render.Profile{Key: "quarantine"}, profile("fallback", 9)
	give(lamp, quarantine, fallback, fallback)
	b.converge(d)
	want := dispatch()
	give(lamp, lamp)
	b.converge(d)
	give(fallback, quarantine, fallback, fallback)
	d.Keep, d.ForceRouted = []string{render.Name("lamp")}, d.Config.Routed[1:2]
	if b.converge(d); len(want) == 0 || !slices.Equal(dispatch(), want) {
		t.Errorf("the flows are\n%s\nand not\n%s", dispatch(), want)
	}
}

func TestAnotherOwnersFlowIsNeverReplaced(t *testing.T) {
	b := start(t)
	for _, flow := range []string{"priority=65535,xreg7=0", "table=241,priority=500,udp"} {
		b.run("ovs-ofctl del-flows sw")
		add := "ovs-ofctl add-flow sw cookie=0xabc," + flow + ",actions=normal"
		for _, meanwhile := range [][]string{{add}, nil} {
			if _, err := b.push(b.desired(lamp), meanwhile...); err == nil || !strings.Contains(err.Error(), "cookie=0xabc") {
				t.Errorf("with %s, the error is %v", flow, err)
			}
		}
		if flows := b.flows(); strings.Count(flows, "\n") != 1 || !strings.Contains(flows, "cookie=0xabc") {
			t.Errorf("the flows are\n%s", flows)
		}
	}
}

func TestARefusedBundleChangesNothing(t *testing.T) {
	b := start(t)
	b.converge(b.desired(lamp))
	before := b.flows()
	b.run(fmt.Sprintf("ovs-vsctl -- --id=@t create flow_table flow_limit=%d overflow_policy=refuse -- set bridge sw flow_tables:243=@t",
		strings.Count(before, "table=243")+1))
	want := b.desired(newerLamp, plug)
	_, err := b.push(want)
	if refusal, ok := errors.AsType[*push.Rejection](err); !ok || !strings.Contains(refusal.Answer, "TABLE_FULL") || b.flows() != before {
		t.Errorf("the error is %v, and the flows are\n%s", err, b.flows())
	}
	b.run("ovs-vsctl clear bridge sw flow_tables")
	b.converge(want)
}

func TestAThingOnAMissingPortIsKnownByItsMAC(t *testing.T) {
	b := start(t)
	want := b.desired(lamp, plug, profile("third", 4), profile("fourth", 5))
	want.Config.Ports[0].Port = "gone"
	if plan := b.converge(want); len(plan.Unbound) != 1 || plan.Unbound["gone"] == "" {
		t.Errorf("unbound are %q", plan.Unbound)
	}
	if !b.passes(1, 1) || b.passes(1, 2) || !b.passes(3, 4) || !b.passes(4, 5) || b.passes(4, 4) {
		t.Errorf("wrong verdicts from\n%s", b.flows())
	}
}

func TestPorts(t *testing.T) {
	b := start(t)
	b.run("ovs-vsctl set port p1 tag=5 -- set port p2 trunks=5,6")
	const bare = "ovs-appctl netdev-dummy/receive %s eth(src=%s,dst=ff:ff:ff:ff:ff:ff),"
	b.run(fmt.Sprintf(bare+"eth_type(0x1234)", "p1", macOf(1)))
	b.run(fmt.Sprintf(bare+"eth_type(0x8100),vlan(vid=7,pcp=0),encap(eth_type(0x1234))", portNames[3], macOf(4)))
	want := map[string]push.Port{
		"p1": {Access: true, MACs: []acl.MAC{macOf(1)}}, "p2": {}, portNames[2]: {Access: true}, portNames[3]: {MACs: []acl.MAC{macOf(4)}},
	}
	// The bridge learns a little after it receives.
	var got map[string]push.Port
	for s, tries := b.open(), 0; tries < 100 && !reflect.DeepEqual(got, want); tries++ {
		var err error
		got, err = s.Ports(t.Context(), append([]string{"gone"}, portNames...))
		b.must(err)
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("the ports are %v, and not %v", got, want)
	}
}

func TestOnlyABridgeOfThisHostIsOpened(t *testing.T) {
	for _, address := range []string{"", "tcp:127.0.0.1:0", "--help", "./sw", "unix:sw"} {
		if _, err := ovs.Open(t.Context(), push.Login{Address: address}); err == nil || !strings.Contains(err.Error(), "not a bridge of this host") {
			t.Errorf("%q: the error is %v", address, err)
		}
	}
	testenv.Program(t, "ovs-ofctl")
	if _, err := ovs.Open(t.Context(), push.Login{Address: filepath.Join(t.TempDir(), "sw.mgmt")}); err == nil || !strings.Contains(err.Error(), "must be running") {
		t.Errorf("with no bridge, the error is %v", err)
	}
}
