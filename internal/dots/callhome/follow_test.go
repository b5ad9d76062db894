package callhome

import (
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/testenv"
)

// roaming things may be given other addresses while they are read.
type roaming struct{ now atomic.Pointer[things] }

func (r *roaming) moveTo(addresses ...string)          { r.now.Store(new(thingsAt(addresses...))) }
func (r *roaming) Get(mac acl.MAC) *store.Device       { return r.now.Load().Get(mac) }
func (r *roaming) Owner(addr netip.Addr) *store.Device { return r.now.Load().Owner(addr) }

func (r *roaming) List(after acl.MAC, limit int) []*store.Device {
	return r.now.Load().List(after, limit)
}

func TestFollow(t *testing.T) {
	all := &roaming{}
	locator := NewLocator(LocatorConfig{Things: all})
	origins := []dots.Origin{
		{Prefix: prefixes("10.0.0.9")[0]}, {Prefix: prefixes("10.0.1.0/24")[0]},
		{Prefix: prefixes("10.0.0.1")[0], MAC: acl.MAC{2, 5: 1}, Ports: ranges("53")},
	}
	const unknown, taken = "10.0.0.9/32#0 10.0.1.0/24#0 ", "(10.0.0.9/32#0) 10.0.1.0/24#0 "
	for _, step := range []struct{ first, second, want string }{
		{"10.0.0.1 2001:db8::1 169.254.0.1", "10.0.0.2", unknown + "10.0.0.1/32#1:53-53"},
		{"10.0.0.3 10.0.0.1", "10.0.1.0", unknown + "10.0.0.1/32#1:53-53 10.0.0.3/32#1:53-53"},
		{"10.0.0.2", "10.0.0.1", unknown + "10.0.0.2/32#1:53-53"},
		{"", "10.0.0.1", unknown + "10.0.0.2/32#1:53-53"},
		{"2001:db8::1", "10.0.0.2 10.0.0.9", taken + "(10.0.0.2/32#1:53-53)"},
		{"", "", taken + "(10.0.0.2/32#1:53-53)"},
		{"10.0.0.4", "10.0.0.2", taken + "10.0.0.4/32#1:53-53"},
		{"10.0.0.5", "10.0.0.2", taken + "10.0.0.5/32#1:53-53"},
	} {
		all.moveTo(step.first, step.second)
		for range 2 {
			if origins = locator.Follow(origins); outcome(origins, nil) != step.want {
				t.Fatalf("at %q and %q: got %s, want %s", step.first, step.second, outcome(origins, nil), step.want)
			}
		}
	}
}

func TestOneThingsAddressesCrowdOutNoOtherThing(t *testing.T) {
	var many []string
	for i := range dots.MaxPrefixes + 10 {
		many = append(many, fmt.Sprintf("2001:db8:1::%x", i+1))
	}
	origins := NewLocator(LocatorConfig{Things: thingsAt(strings.Join(many, " "), "2001:db8:2::2")}).Follow([]dots.Origin{
		{Prefix: prefixes(many[0])[0], MAC: acl.MAC{2, 5: 1}}, {Prefix: prefixes("2001:db8:2::1")[0], MAC: acl.MAC{2, 5: 2}},
	})
	if len(origins) != dots.MaxPrefixes || outcome(origins[1:2], nil) != "2001:db8:2::2/128#2" {
		t.Errorf("got %d origins, which start with %s", len(origins), outcome(origins[:2], nil))
	}
}

func TestABlockMovesWithItsThingAndSparesTheHeir(t *testing.T) {
	t.Parallel()
	r, all := newRig(t), &roaming{}
	all.moveTo("2001:db8:123::1", "2001:db8:123::2")
	r.locator.Things = all
	provider := r.listen("127.0.0.1:0", "provider.example")
	registry, c := r.start(), provider.Accept()
	blocks := func(want string, status wire.Status) {
		t.Helper()
		testenv.Await(t, "a block of "+want, func() bool {
			var sources []netip.Prefix
			for _, order := range r.blocker.(*dotstest.Blocker).Orders() {
				for _, rule := range order.Rules {
					sources = append(sources, rule.Match.Sources...)
				}
			}
			return fmt.Sprint(sources) == want
		})
		awaitStatus(t, c, status)
	}
	c.Want("2.01", codes.PUT, mitigate+"1", attackByTheThing())
	blocks("[2001:db8:123::1/128]", wire.Mitigating)

	all.moveTo("", "2001:db8:123::1")
	blocks("[]", wire.Status(dots.StatusBeyondCapability))
	c.Want("2.04", codes.PUT, mitigate+"1", attackByTheThing())
	heir := all.Get(acl.MAC{2, 5: 2})
	if shown := registry.MitigationsOf(heir.MAC, []netip.Addr{heir.Addresses[0].Addr}); len(shown) > 0 {
		t.Errorf("the heir's page shows %+v", shown)
	}

	all.moveTo("2001:db8:123::7", "2001:db8:123::1")
	blocks("[2001:db8:123::7/128]", wire.Mitigating)
}
