package client

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/dots/dotstest"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/dots/transport/transporttest"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/site"
)

// frozen is the tests' clock, in Unix seconds.
const frozen = 1_800_000_000

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want an error with %q", err, part)
	}
}

func open(t *testing.T, server transport.DialConfig, repeat time.Duration) *Client {
	// No test's name is for DNS.
	server.Lookup = func(_ context.Context, host string) ([]netip.Addr, error) {
		return nil, errors.New("looked up " + host)
	}
	c := must(New(Config{Server: server, Repeat: repeat, Now: func() time.Time { return time.Unix(frozen, 0) }, Note: func(text string) { t.Log(text) }}))
	t.Cleanup(c.Close)
	return c
}

func listen(t *testing.T, settings *site.DOTS) (*dotstest.Rig, transport.DialConfig) {
	rig := dotstest.New(t, settings).Listen(signal.Config{})
	return rig, transport.DialConfig{Address: rig.Addr.String(), Credentials: rig.PKI.Credentials(dotstest.Customer)}
}

func scopeFor(prefixes ...string) wire.Scope {
	s := wire.Scope{Lifetime: new(int64(600))}
	for _, prefix := range prefixes {
		s.Prefixes = append(s.Prefixes, netip.MustParsePrefix(prefix))
	}
	return s
}

// longScope takes several blocks.
func longScope() wire.Scope {
	var prefixes []string
	for i := range 60 {
		prefixes = append(prefixes, fmt.Sprintf("2001:db8:aaaa:bbbb:cccc:dddd:eeee:%x/128", 0x1000+2*i))
	}
	return scopeFor(prefixes...)
}

func TestLifeOfRequests(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*transport.DialConfig){
		"dtls": func(c *transport.DialConfig) { c.Network = "udp" },
		"tls":  func(c *transport.DialConfig) { c.Network = "tcp" },
		"psk":  func(c *transport.DialConfig) { c.PSKIdentity, c.PSK = dotstest.PSKIdentity, []byte(dotstest.PSK) },
		"loss": func(c *transport.DialConfig) {
			c.Network, c.Address = "udp", transporttest.Lossy(t, netip.MustParseAddrPort(c.Address), 30, 1).String()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, server := listen(t, dotstest.Settings())
			change(&server)
			repeat := time.Minute
			if name == "loss" {
				repeat = 50 * time.Millisecond
			}
			c, ctx := open(t, server, repeat), t.Context()
			if none := must(c.Status(ctx, nil)); len(none) > 0 {
				t.Fatalf("at first: %v", none)
			}
			first := must(c.Request(ctx, scopeFor("198.51.100.1/32"), nil))
			second := must(c.Request(ctx, longScope(), new(uint32(frozen+1))))
			must(c.Request(ctx, scopeFor("198.51.100.1/32"), first.MID))
			if *first.MID != frozen || *second.MID != frozen+1 || *first.Lifetime > 600 || *first.Lifetime < 500 {
				t.Errorf("mids %d and %d, lifetime %d", *first.MID, *second.MID, *first.Lifetime)
			}
			if all := must(c.Status(ctx, nil)); len(all) != 2 || !slices.Equal(all[1].Prefixes, longScope().Prefixes) {
				t.Errorf("the list: %+v", all)
			}
			if err := c.Withdraw(ctx, frozen); err != nil {
				t.Error(err)
			}
			if one := must(c.Status(ctx, first.MID)); len(one) != 1 || one[0].Status != wire.ClientWithdrawn {
				t.Errorf("after the withdrawal: %+v", one)
			}
			if _, err := c.Status(ctx, new(uint32(7))); !errors.Is(err, ErrUnknown) {
				t.Errorf("an unknown mid: %v", err)
			}
		})
	}
}

func TestMidsRiseWithinASecond(t *testing.T) {
	t.Parallel()
	_, server := listen(t, dotstest.Settings())
	mids := make([]uint32, 4)
	var runs sync.WaitGroup
	for i := range mids {
		runs.Go(func() {
			granted, err := open(t, server, 0).Request(t.Context(), scopeFor(fmt.Sprintf("198.51.100.%d/32", i+1)), nil)
			if err != nil {
				t.Error(err)
				return
			}
			mids[i] = *granted.MID - frozen
		})
	}
	runs.Wait()
	if slices.Sort(mids); mids[0] != 0 || len(slices.Compact(mids)) != 4 {
		t.Errorf("mids past the clock: %v", mids)
	}

	c := open(t, server, 0)
	must(c.Request(t.Context(), scopeFor("198.51.100.0/24"), new(uint32(1<<32-2))))
	if mid := *must(c.Request(t.Context(), scopeFor("198.51.100.0/24"), nil)).MID; mid != 1<<32-1 {
		t.Errorf("after a mid that is ahead of the clock came %d", mid)
	}
	_, err := c.Request(t.Context(), scopeFor("198.51.100.0/24"), nil)
	wantError(t, err, "the highest mid that there is")
}

func TestRefusalsAreExplained(t *testing.T) {
	t.Parallel()
	rig, server := listen(t, dotstest.Settings())
	c := open(t, server, 0)
	_, err := c.Request(t.Context(), scopeFor("203.0.113.0/24"), nil)
	wantError(t, err, `4.00 bad request: "`)
	wantError(t, c.Withdraw(t.Context(), 7), "mid 7: the server has no such")
	must(c.Request(t.Context(), scopeFor("198.51.100.0/24"), nil))
	_, err = c.Request(t.Context(), scopeFor("198.51.100.0/25"), new(uint32(1)))
	wantError(t, err, fmt.Sprint("mid ", frozen))

	for name, want := range map[string]string{dotstest.Other: "4.09 conflict: its targets overlap", "stranger": "4.01 unauthorized"} {
		server.Credentials = rig.PKI.Credentials(name)
		_, err = open(t, server, 0).Request(t.Context(), scopeFor("198.51.100.0/25"), nil)
		wantError(t, err, want)
	}
}

func TestWatchFollowsAMitigationToItsEnd(t *testing.T) {
	t.Parallel()
	for _, network := range []string{"udp", "tcp"} {
		t.Run(network, func(t *testing.T) {
			t.Parallel()
			settings := dotstest.Settings()
			settings.WindDown = 0
			_, server := listen(t, settings)
			server.Network = network
			c := open(t, server, 0)
			mid := must(c.Request(t.Context(), longScope(), nil)).MID
			var last []wire.Scope
			// With so long a repeat, only a notification can bring the news.
			err := open(t, server, time.Hour).Watch(t.Context(), mid, time.Minute, func(scopes []wire.Scope) error {
				if last = scopes; len(scopes) == 1 && scopes[0].Status == wire.Mitigating {
					if !slices.Equal(scopes[0].Prefixes, longScope().Prefixes) {
						t.Errorf("it is for %v", scopes[0].Prefixes)
					}
					return c.Withdraw(t.Context(), *mid)
				}
				return nil
			})
			if err != nil || len(last) != 1 || last[0].Status != wire.Terminated {
				t.Errorf("the watch ended with %+v, %v", last, err)
			}
			if err := c.Watch(t.Context(), new(uint32(7)), time.Minute, nil); !errors.Is(err, ErrUnknown) {
				t.Errorf("an unknown mid: %v", err)
			}
		})
	}
}
