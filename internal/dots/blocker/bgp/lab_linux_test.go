package bgp

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/osrg/gobgp/v4/api"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/lab"
	"github.com/mudroom/mudroom/internal/testenv"
)

// A pair is two real daemons, each in a namespace of its own:
//
//	trigger 203.0.113.1 (AS 65001) --- 203.0.113.2 edge (AS 65002)
//
// The blockers speak to the trigger, and the tests believe only the edge.
type pair struct {
	trigger, edge *speaker
}

type speaker struct {
	*daemon
	host        *lab.Host
	line        string
	stopProgram func()
}

const carriedFamilies = `[{config: {afi-safi-name: ipv4-unicast}}, {config: {afi-safi-name: ipv6-unicast}},
      {config: {afi-safi-name: ipv4-flowspec}}, {config: {afi-safi-name: ipv6-flowspec}}]`

const triggerConfig = `
global: {config: {as: 65001, router-id: 203.0.113.1}}
neighbors:
  - config: {neighbor-address: 203.0.113.2, peer-as: 65002}
    timers: {config: {connect-retry: 1}}
    afi-safis: ` + carriedFamilies

// A dynamic neighbour may come back at once.
const edgeConfig = `
global: {config: {as: 65002, router-id: 203.0.113.2}}
dynamic-neighbors: [{config: {prefix: 203.0.113.1/32, peer-group: trigger}}]
peer-groups:
  - config: {peer-group-name: trigger, peer-as: 65001}
    afi-safis: ` + carriedFamilies

func newSpeaker(t *testing.T, l *lab.Lab, name, config string) *speaker {
	s := &speaker{host: l.Host(name), line: "gobgpd -t yaml -f " + l.Write(name+".yaml", config) + " --api-hosts 127.0.0.1:50051 --pprof-disable"}
	s.daemon = &daemon{Config: Config{Address: "127.0.0.1:50051", Dial: s.host.Dial}}
	t.Cleanup(func() { _ = s.close() })
	return s
}

func startPair(t *testing.T) pair {
	l := lab.New(t)
	p := pair{newSpeaker(t, l, "trigger", triggerConfig), newSpeaker(t, l, "edge", edgeConfig)}
	p.trigger.host.Link("edge", p.edge.host, "trigger", "")
	p.trigger.host.IP("address add 203.0.113.1/24 dev edge")
	p.edge.host.IP("address add 203.0.113.2/24 dev trigger")
	p.edge.start(t)
	p.trigger.start(t)
	p.awaitSession(t)
	return p
}

func (s *speaker) start(t *testing.T) {
	s.stopProgram = s.host.Start(s.line, "gobgpd started")
	testenv.Await(t, "the daemon's API", func() bool {
		_, err := s.read(t.Context(), bothFamilies(safiUnicast))
		return err == nil
	})
}

func (p pair) awaitSession(t *testing.T) {
	b := NewFlowSpec(p.trigger.Config)
	defer b.Close()
	testenv.Await(t, "the session", func() bool { return b.Probe(t.Context()) == nil })
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// table returns the best paths of both families, by GoBGP's own text for them.
func (s *speaker) table(t *testing.T, safi uint8) map[string]*api.Path {
	t.Helper()
	paths := map[string]*api.Path{}
	for _, f := range bothFamilies(safi) {
		check(t, s.call(t.Context(), func(ctx context.Context, client api.GoBgpServiceClient) error {
			stream, err := client.ListPath(ctx, &api.ListPathRequest{
				TableType: api.TableType_TABLE_TYPE_GLOBAL, Family: f.api(), EnableNlriBinary: true, EnableAttributeBinary: true,
			})
			if err != nil {
				return err
			}
			return each(stream, func(answer *api.ListPathResponse) error {
				paths[answer.GetDestination().GetPrefix()] = answer.GetDestination().GetPaths()[0]
				return nil
			})
		}))
	}
	return paths
}

// described returns a table as GoBGP decodes it.
func described(table map[string]*api.Path) (lines []string) {
	for _, text := range slices.Sorted(maps.Keys(table)) {
		var words []string
		for _, a := range table[text].GetPattrs() {
			for _, hop := range append(a.GetMpReach().GetNextHops(), a.GetNextHop().GetNextHop()) {
				if _, err := netip.ParseAddr(hop); err == nil {
					words = append(words, "via "+hop)
				}
			}
			for _, c := range a.GetCommunities().GetCommunities() {
				words = append(words, fmt.Sprintf("community %d:%d", c>>16, c&0xffff))
			}
			for _, c := range a.GetExtendedCommunities().GetCommunities() {
				words = append(words, describedAction(c))
			}
		}
		slices.Sort(words)
		lines = append(lines, text+" "+strings.Join(words, ", "))
	}
	return lines
}

func describedAction(c *api.ExtendedCommunity) string {
	if r := c.GetRedirectTwoOctetAsSpecific(); r != nil {
		return fmt.Sprintf("redirect %d:%d", r.GetAsn(), r.GetLocalAdmin())
	}
	if r := c.GetRedirectFourOctetAsSpecific(); r != nil {
		return fmt.Sprintf("redirect %d:%d", r.GetAsn(), r.GetLocalAdmin())
	}
	if r := c.GetRedirectIpv4AddressSpecific(); r != nil {
		return fmt.Sprintf("redirect %s:%d", r.GetAddress(), r.GetLocalAdmin())
	}
	if r := c.GetTrafficRate(); r != nil {
		return fmt.Sprintf("rate %.0f", r.GetRate())
	}
	return c.String()
}

func (p pair) expect(t *testing.T, safi uint8, want ...string) {
	t.Helper()
	var got []string
	if !testenv.Eventually(func() bool { got = described(p.edge.table(t, safi)); return slices.Equal(got, want) }) {
		t.Fatalf("the edge has\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

// router waits until the edge has all that the trigger has.
func (p pair) router(t *testing.T, safi uint8) (r router) {
	t.Helper()
	p.expect(t, safi, described(p.trigger.table(t, safi))...)
	for _, path := range p.edge.table(t, safi) {
		key := routeKey{family{uint8(path.GetFamily().GetAfi()), safi}, string(path.GetNlriBinary())}
		r = append(r, readRoute(key, path.GetPattrsBinary()))
	}
	return r
}

// byHand adds or removes a route as the gobgp command does.
func (s *speaker) byHand(t *testing.T, key routeKey, attributes [][]byte) {
	t.Helper()
	path := pathOf(key, attributes)
	path.Identifier, path.IsWithdraw = 0, attributes == nil
	check(t, s.call(t.Context(), func(ctx context.Context, client api.GoBgpServiceClient) error {
		_, err := client.AddPath(ctx, &api.AddPathRequest{TableType: api.TableType_TABLE_TYPE_GLOBAL, Path: path})
		return err
	}))
}

func expectRefusal(t *testing.T, err error, id, words string) {
	t.Helper()
	refusals, _ := errors.AsType[blocker.Refusals](err)
	if len(refusals) != 1 || !strings.Contains(fmt.Sprint(refusals[id]), words) {
		t.Fatalf("got %v, %v; want %s refused with %q", err, map[string]error(refusals), id, words)
	}
}

func expectDrift(t *testing.T, b *Blocker, want bool) {
	t.Helper()
	reading, err := b.Inspect(t.Context())
	if check(t, err); reading.Drifted != want {
		t.Fatalf("drift is %v", reading.Drifted)
	}
}
