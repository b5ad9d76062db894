package dots_test

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/blocker/blockertest"
	"github.com/mudroom/mudroom/internal/dots/dispatch"
	"github.com/mudroom/mudroom/internal/dots/filter"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
	"github.com/mudroom/mudroom/resolve"
)

var (
	soc      = dots.Client{Party: dots.Party{Name: "soc"}, CUID: "abc"}
	socTwo   = dots.Client{Party: soc.Party, CUID: "def"}
	lab      = dots.Client{Party: dots.Party{Name: "lab"}, CUID: "lab"}
	provider = dots.Client{Party: dots.Party{Name: "isp", CallHome: true}, CUID: "abc"}
	camera   = acl.MAC{2, 0, 0, 0, 0, 1}
)

// settings has two customers that share 198.51.100.128/25, and a provider.
func settings(changes ...func(*site.DOTS)) *site.DOTS {
	limits := site.DOTSLimits{MaxMitigations: 5000, MaxACLs: 8, MaxAliases: 8, MaxClients: 4, RequestsPerSecond: 10}
	edge := []string{"edge"}
	s := &site.DOTS{
		Customers: []site.Customer{{
			Name: "soc", CommonName: "soc", Prefixes: prefixes("198.51.100.0/24", "2001:db8::/32"), FQDNs: []string{"www.example"},
			URIs: []string{"https://shop.example/cart"}, RequestBlockers: edge, ACLBlockers: edge, DOTSLimits: limits,
		}, {
			Name: "lab", PSKIdentity: "lab", Prefixes: prefixes("203.0.113.0/25", "203.0.113.128/25", "198.51.100.128/25"),
			RequestBlockers: edge, ACLBlockers: edge, DOTSLimits: limits,
		}},
		CallHome: []site.CallHome{{Name: "isp", Prefixes: prefixes("192.0.2.0/24"), Blockers: edge, DOTSLimits: limits}},
	}
	for _, change := range changes {
		change(s)
	}
	return s
}

// A world is what nodes share and a restart leaves: a clock, DNS and a device.
type world struct {
	testing.TB
	elapsed atomic.Int64
	located atomic.Int64
	hosts   sync.Map
	device  device
}

func (w *world) now() time.Time {
	return time.Date(2027, 1, 1, 12, 0, 0, 0, time.UTC).Add(time.Duration(w.elapsed.Load()))
}

func (w *world) pass(d time.Duration) { w.elapsed.Add(int64(d)) }

func (w *world) lookup(_ context.Context, names []string) map[string]resolve.Answer {
	answers := map[string]resolve.Answer{}
	for _, name := range names {
		answer := resolve.Answer{Err: errors.New("no such name")}
		if text, ok := w.hosts.Load(name); ok {
			answer.Err = nil
			for field := range strings.FieldsSeq(text.(string)) {
				answer.Addresses = append(answer.Addresses, netip.MustParseAddr(field))
			}
		}
		answers[name] = answer
	}
	return answers
}

// locate stands for a NAT at 192.0.2.1, whose outside port 4000+n is 10.0.0.n's.
func (w *world) locate(_ context.Context, _ site.CallHome, request dots.Request) ([]dots.Origin, error) {
	w.located.Add(1)
	if len(request.Source.Ports) == 0 {
		return nil, dots.Refuse(dots.OutOfScope, "name a port")
	}
	n := byte(request.Source.Ports[0].Low - 4000)
	return []dots.Origin{{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, 0, n}), 32), MAC: acl.MAC{2, 0, 0, 0, 0, n}}}, nil
}

// A device holds orders in memory. It cannot match on TCP flags.
type device struct {
	mu      sync.Mutex
	orders  []blocker.Order
	traffic map[string]blocker.Traffic
	failure error
	// emptied counts the changes that took its last order.
	emptied int
}

func (*device) Abilities() blocker.Abilities {
	return blocker.Abilities{
		Kinds:   []blocker.Kind{blocker.ACL, blocker.Request, blocker.CallHome},
		Actions: []filter.Action{filter.Drop, filter.Accept, filter.Limit, filter.Redirect},
		Fields:  filter.AllFields &^ filter.TCPFlags, Counts: true, Local: true,
	}
}

func (d *device) Check(order blocker.Order) error { return d.Abilities().Check(order) }

func (d *device) Apply(_ context.Context, orders []blocker.Order) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.failure == nil {
		if len(d.orders) > 0 && len(orders) == 0 {
			d.emptied++
		}
		d.orders = orders
	}
	return d.failure
}

func (d *device) Inspect(context.Context) (blocker.Reading, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return blocker.Reading{Traffic: maps.Clone(d.traffic)}, d.failure
}

func (*device) Close() error { return nil }

func (d *device) with(do func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	do()
}

// count makes the first rule of an order report dropped packets of 100 bytes.
func (d *device) count(id string, packets uint64) {
	volume := blocker.Volume{Packets: packets, Bytes: 100 * packets}
	d.with(func() {
		d.traffic = map[string]blocker.Traffic{id: {Rules: []blocker.Count{{Matched: volume, Dropped: volume}}}}
	})
}

// sees waits until the device gives each packet the verdict, all at one moment.
func (w *world) sees(verdicts map[filter.Packet]blockertest.Verdict) {
	w.Helper()
	got := map[filter.Packet]blockertest.Verdict{}
	if !testenv.Eventually(func() bool {
		w.device.with(func() {
			for p := range verdicts {
				got[p] = blockertest.Decide(w.device.orders, p)
			}
		})
		return maps.Equal(got, verdicts)
	}) {
		w.Fatalf("the device decides\n%v, want\n%v", got, verdicts)
	}
}

type verdicts = map[filter.Packet]blockertest.Verdict

const (
	passes  = blockertest.Pass
	dropped = blockertest.Dropped
)

func packet(protocol uint8, from, to string, port uint16) filter.Packet {
	return filter.Packet{Source: netip.MustParseAddr(from), Destination: netip.MustParseAddr(to), Protocol: protocol, SourcePort: 50000, DestinationPort: port}
}

// to returns a packet from outside.
func to(address string, protocol uint8, port uint16) filter.Packet {
	if strings.Contains(address, ":") {
		return packet(protocol, "3fff::9", address, port)
	}
	return packet(protocol, "192.0.2.9", address, port)
}

func web(address string) filter.Packet { return to(address, filter.TCP, 80) }

type node struct {
	*world
	*dots.Registry
	store      *store.Store
	dispatcher *dispatch.Dispatcher
	leading    sync.WaitGroup
	ctx        context.Context
	stop       func()
}

// open starts a node that does not lead yet.
func (w *world) open(config store.Config, s *site.DOTS) *node {
	w.Helper()
	n := &node{world: w, store: storetest.Open(w, config)}
	n.dispatcher = dispatch.New(dispatch.Config{Devices: []dispatch.Device{{Name: "edge", Blocker: &w.device}}, Interval: 50 * time.Millisecond, Now: w.now})
	var err error
	n.Registry, err = dots.Open(w.Context(), dots.Config{Store: n.store, Settings: s, Dispatcher: n.dispatcher, Lookup: w.lookup, Locate: w.locate, Now: w.now})
	w.ok(err)
	ctx, cancel := context.WithCancel(w.Context())
	n.ctx, n.stop = ctx, sync.OnceFunc(func() {
		cancel()
		n.leading.Wait()
		n.Close()
		w.ok(n.store.Close())
	})
	w.Cleanup(n.stop)
	return n
}

func (n *node) lead() *node {
	n.leading.Go(func() { _ = n.store.Lead(n.ctx, n.Lead) })
	return n
}

// single returns the only node of a world, on SQLite.
func single(t *testing.T, changes ...func(*site.DOTS)) *node {
	t.Parallel()
	return (&world{TB: t}).open(storetest.SQLite(t), settings(changes...)).lead()
}

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func protect(lifetime int64, texts ...string) dots.Request {
	return dots.Request{Target: dots.Target{Prefixes: prefixes(texts...)}, Lifetime: lifetime}
}

func (w *world) ok(err error) {
	w.Helper()
	if err != nil {
		w.Fatalf("%v (%v)", err, errors.Unwrap(err))
	}
}

func (w *world) equal(got, want any) {
	w.Helper()
	if !reflect.DeepEqual(got, want) {
		w.Fatalf("got %+v, want %+v", got, want)
	}
}

func (w *world) refused(err error, reason dots.Reason) dots.Refusal {
	w.Helper()
	refusal, ok := errors.AsType[*dots.Refusal](err)
	if !ok || refusal.Reason != reason {
		w.Fatalf("got %#v, want a refusal for the reason %s", err, reason)
	}
	return *refusal
}

func (n *node) put(client dots.Client, mid uint32, request dots.Request, created bool) dots.Mitigation {
	n.Helper()
	m, isNew, err := n.Mitigate(n.Context(), client, mid, request)
	n.ok(err)
	n.equal(isNew, created)
	return m
}

func (n *node) create(client dots.Client, mid uint32, request dots.Request) dots.Mitigation {
	n.Helper()
	return n.put(client, mid, request, true)
}

func (n *node) refresh(client dots.Client, mid uint32, request dots.Request) dots.Mitigation {
	n.Helper()
	return n.put(client, mid, request, false)
}

// contents describes all that clients have, but for what blockers may change meanwhile.
func (n *node) contents() (all []any) {
	for _, m := range n.AllMitigations() {
		all = append(all, m.ID, m.End, m.Start, m.Conflict)
	}
	for _, party := range []dots.Party{soc.Party, lab.Party} {
		for _, filters := range n.Registered(n.Context(), party) {
			for i := range filters.ACLs {
				filters.ACLs[i].State = dots.ACLState{}
			}
			all = append(all, filters)
		}
	}
	return append(all, n.Stats().Clients)
}

// changesNothing runs a request that is to be refused.
func (n *node) changesNothing(reason dots.Reason, request func() error) dots.Refusal {
	n.Helper()
	before := n.contents()
	refusal := n.refused(request(), reason)
	n.equal(n.contents(), before)
	return refusal
}

func (n *node) refuses(client dots.Client, mid uint32, request dots.Request, reason dots.Reason) dots.Refusal {
	n.Helper()
	return n.changesNothing(reason, func() error {
		_, _, err := n.Mitigate(n.Context(), client, mid, request)
		return err
	})
}

func (n *node) get(client dots.Client, mid uint32) dots.Mitigation {
	n.Helper()
	m, err := n.Mitigation(client, mid)
	n.ok(err)
	return m
}

func (n *node) mids(client dots.Client, want ...uint32) {
	n.Helper()
	all, err := n.Mitigations(client)
	n.ok(err)
	var got []uint32
	for _, m := range all {
		got = append(got, m.MID)
	}
	n.equal(got, want)
}

func (n *node) awaitStatus(client dots.Client, mid uint32, want dots.Status) (m dots.Mitigation) {
	n.Helper()
	var err error
	if !testenv.Eventually(func() bool { m, err = n.Mitigation(client, mid); return m.Status == want }) {
		n.Fatalf("mid %d is %v (%s, %v), want %v", mid, m.Status, m.Reason, err, want)
	}
	return m
}

func (n *node) events(kind store.Kind) []store.Event {
	n.Helper()
	all, err := n.store.Events(n.Context(), store.Query{Limit: 1000})
	n.ok(err)
	return slices.DeleteFunc(all, func(e store.Event) bool { return e.Kind != kind })
}

func (n *node) awaitEvent(kind store.Kind, text string) (found store.Event) {
	n.Helper()
	testenv.Await(n, string(kind)+" with "+text, func() bool {
		return slices.ContainsFunc(n.events(kind), func(e store.Event) bool { found = e; return strings.Contains(e.Message, text) })
	})
	return found
}

func (n *node) awaitRecords(kind store.RecordKind, count int) {
	n.Helper()
	testenv.Await(n, "the number of records of the kind "+string(kind), func() bool {
		all, err := store.Records[struct{}](n.Context(), n.store, kind)
		return err == nil && len(all) == count
	})
}

func rung(changed <-chan struct{}) bool {
	select {
	case <-changed:
		return true
	default:
		return false
	}
}

func entry(name string, action filter.Action, source, destination string) dots.Entry {
	return dots.Entry{Rule: filter.Rule{Name: name, Action: action, Match: filter.Match{
		Sources: prefixes(strings.Fields(source)...), Destinations: prefixes(strings.Fields(destination)...),
	}}}
}

func list(name string, activation dots.Activation, entries ...dots.Entry) dots.ACL {
	return dots.ACL{Name: name, Activation: activation, Entries: entries}
}

func (n *node) edit(client dots.Client, change func(*dots.Filters)) error {
	return n.Edit(n.Context(), client, func(f *dots.Filters) error {
		f.Registered = true
		change(f)
		return nil
	})
}

func (n *node) addACLs(client dots.Client, acls ...dots.ACL) error {
	return n.edit(client, func(f *dots.Filters) { f.ACLs = append(f.ACLs, acls...) })
}

func (n *node) addAlias(client dots.Client, name string, target dots.Target) error {
	return n.edit(client, func(f *dots.Filters) { f.Aliases = append(f.Aliases, dots.Alias{Name: name, Target: target}) })
}

func (n *node) filters(client dots.Client) dots.Filters {
	n.Helper()
	filters, err := n.Filters(n.Context(), client)
	n.ok(err)
	return filters
}
