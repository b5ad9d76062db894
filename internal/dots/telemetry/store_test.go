package telemetry

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store/storetest"
	"github.com/mudroom/mudroom/internal/testenv"
)

func (n node) share(vendors ...Vendor) error {
	return n.ChangeMapping(n.t.Context(), abc(), func([]Vendor) ([]Vendor, error) { return vendors, nil })
}

func TestAllSurvivesARestartUntilTheCustomerIsLongGone(t *testing.T) {
	facts := storetest.New(t)
	n := newNode(t, facts, nil, 0)
	n.do(codes.PUT, "tm-setup 1", configBody(`"low-percentile":"0"`))
	n.do(codes.PUT, "tm-setup 2", baselineBody(normalRate))
	// A body is longer than the store lets a text be.
	n.do(codes.PUT, "tm-setup 3", pipesBody(strings.Repeat("a", 1000)+" 1 bit-ps", strings.Repeat("b", 1000)+" 1 bit-ps"))
	n.do(codes.PUT, "tm 1", tmBody(prefix("198.51.100.0/24"), someTraffic))
	if err := n.share(OwnMapping()...); err != nil {
		t.Fatal(err)
	}
	state := func(n node) []byte {
		return fmt.Append(slices.Concat(wire.Encode(n.do(codes.GET, "tm-setup -", "")), wire.Encode(n.do(codes.GET, "tm - target-prefix=198.51.100.1/32", ""))), n.Mapping(abc()))
	}
	before := state(n)
	n.Close()
	n = newNode(t, facts, nil, 0)
	n.forgetFormerCustomers(t.Context())
	if after := state(n); !bytes.Equal(after, before) {
		t.Errorf("got  %q\nwant %q", after, before)
	}

	n.Close()
	var days atomic.Int64
	start := time.Now()
	n.Service = open(t, Config{Store: facts, Registry: n.registry, Now: func() time.Time { return start.Add(time.Duration(days.Load()) * 24 * time.Hour) }})
	// Its own looks would race with those below.
	n.stop()
	n.work.Wait()
	look := func(day int64, settings *site.DOTS) {
		n.registry.Reload(settings)
		days.Store(day)
		n.forgetFormerCustomers(t.Context())
	}
	without := dotstest.Settings()
	without.Customers = without.Customers[1:]
	for _, day := range []int64{0, 10} {
		look(day, without)
		look(day+6, without)
		look(day+7, dotstest.Settings())
		if after := state(n); !bytes.Equal(after, before) {
			t.Errorf("after a slip in the site file: got %q\nwant %q", after, before)
		}
	}
	look(20, without)
	look(27, without)
	n = newNode(t, facts, nil, 0)
	if left := slices.Concat(n.setups.clients(), n.reports.clients(), n.mappings.clients()); len(left) > 0 {
		t.Errorf("left are %v", left)
	}
}

func TestNodesLoseNoneOfEachOthersRequests(t *testing.T) {
	config := storetest.Postgres(t)
	nodes := []node{newNode(t, storetest.Open(t, config), nil, 0), newNode(t, storetest.Open(t, config), nil, 0)}
	var sending sync.WaitGroup
	for i, n := range nodes {
		sending.Go(func() {
			for id := 3 * i; id < 3*i+3; id++ {
				resource, request := n.request(codes.PUT, fmt.Sprint("tm-setup ", id), pipesBody(fmt.Sprint(id, " 1 bit-ps")))
				if _, err := resource.Serve(t.Context(), request); err != nil {
					t.Error(err)
				}
			}
		})
	}
	sending.Wait()
	nodes[0].do(codes.PUT, "tm-setup 9", configBody(reportsOn))
	nodes[1].do(codes.DELETE, "tm-setup 9", "")
	for _, n := range nodes {
		testenv.Await(t, "six pipes and no more", func() bool { return len(n.setups.of(abc())) == 6 && !*n.configOf(abc()).ServerOriginated })
	}
	if err := nodes[1].Forget(t.Context(), abc()); err != nil {
		t.Fatal(err)
	}
	testenv.Await(t, "the client's end", func() bool { return len(nodes[0].setups.clients()) == 0 })
}

func TestMappingLimits(t *testing.T) {
	n := newNode(t, storetest.New(t), nil, 0)
	vendor := func(attacks int, description string) Vendor {
		return Vendor{Attacks: slices.Repeat([]Attack{{1<<32 - 1, description}}, attacks)}
	}
	largest := vendor(maxAttacks, strings.Repeat(`"`, maxMappingText/maxAttacks))
	if err := n.share(largest); err != nil {
		t.Fatal(err)
	}
	for name, vendors := range map[string][]Vendor{
		"vendors":     make([]Vendor, maxVendors+1),
		"attacks":     {vendor(maxAttacks, "a"), vendor(1, "a")},
		"description": {vendor(1, strings.Repeat("a", maxDescription+1))},
		"all text":    {vendor(65, strings.Repeat("a", maxDescription))},
		"control":     {vendor(64, strings.Repeat("\x01", maxDescription))},
		"name":        {{Name: strings.Repeat("a", dots.MaxName+1)}},
		"language":    {{Language: "e"}},
	} {
		if err := n.share(vendors...); err == nil || dots.RefusalOf(err).Reason != dots.Invalid {
			t.Errorf("%s: got %v", name, err)
		}
	}
	givenUp := errors.New("given up")
	err := n.ChangeMapping(t.Context(), abc(), func(old []Vendor) ([]Vendor, error) {
		old[0].Attacks[0].ID = 7
		return old, givenUp
	})
	if kept := n.Mapping(abc())[0].Attacks; !errors.Is(err, givenUp) || len(kept) != maxAttacks || kept[0].ID == 7 {
		t.Errorf("got %v, and then %d attacks from %v", err, len(kept), kept[0])
	}
}
