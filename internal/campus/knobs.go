package campus

import (
	"context"
	"sync/atomic"
	"time"
)

// Health is how the makers' servers or DNS behave.
type Health int32

// Silent servers take requests and never answer. Garbled ones answer with what must not be believed.
const (
	Working Health = iota
	Silent
	Garbled
)

// Requests counts those that a server got, by its Health at the time.
type Requests [Garbled + 1]uint64

// SetMakers changes the health of all makers' servers. Downloads that hang are then broken off.
func (c *Campus) SetMakers(h Health) { c.makers.health.Store(int32(h)) }

// SetDNS changes the health of the resolver.
func (c *Campus) SetDNS(h Health) { c.resolver.health.Store(int32(h)) }

// Served returns the requests so far.
func (c *Campus) Served() (makers, dns Requests) { return c.makers.served(), c.resolver.served() }

// knob is a server's health.
type knob struct {
	health   atomic.Int32
	requests [len(Requests{})]atomic.Uint64
}

// take counts a request, and says how to treat it.
func (k *knob) take() Health {
	h := k.health.Load()
	k.requests[h].Add(1)
	return Health(h)
}

func (k *knob) served() (r Requests) {
	for h := range r {
		r[h] = k.requests[h].Load()
	}
	return r
}

func (k *knob) hang(ctx context.Context) {
	for ctx.Err() == nil && Health(k.health.Load()) == Silent {
		time.Sleep(50 * time.Millisecond)
	}
}
