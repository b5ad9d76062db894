package faults

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/api/wire"
)

// The pauses of each sender. Two cores must carry both nodes, PostgreSQL and the oracle.
const (
	radiusPause    = 4 * time.Millisecond
	writePause     = 100 * time.Millisecond
	writersPerNode = 2
)

// startLoad runs until the test ends.
func (c *cluster) startLoad() {
	ctx, cancel := context.WithCancel(context.Background())
	var senders sync.WaitGroup
	repeat := func(pause time.Duration, act func(*rand.Rand)) {
		random := rand.New(rand.NewPCG(c.random.Uint64(), 0))
		senders.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(pause) {
				act(random)
			}
		})
	}
	for _, n := range c.nodes {
		repeat(radiusPause, func(random *rand.Rand) {
			if n.isUp() {
				c.authorize(n, pick(random, c.oracle.things))
			}
		})
		for range writersPerNode {
			repeat(writePause, func(random *rand.Rand) {
				t := pick(random, c.busy)
				if t.Port != "" && random.IntN(2) == 0 {
					c.change(n, t, t.quarantine, random.Uint64())
				} else {
					c.change(n, t, t.url, random.Uint64())
				}
			})
		}
	}
	// Two nodes that change one thing at the same moment must keep both changes.
	repeat(3*writePause, func(random *rand.Rand) {
		t, first, choice := pick(random, c.busy), random.IntN(2), random.Uint64()
		if t.Port != "" && c.nodes[0].isUp() && c.nodes[1].isUp() {
			var both sync.WaitGroup
			both.Go(func() { c.change(c.nodes[first], t, t.quarantine, choice) })
			c.change(c.nodes[1-first], t, t.url, choice)
			both.Wait()
		}
	})
	c.stopLoad = sync.OnceFunc(func() {
		cancel()
		senders.Wait()
	})
}

func pick[T any](random *rand.Rand, all []T) T { return all[random.IntN(len(all))] }

// change gives a register another value. It reads the old one first, so that no write hides the loss of another.
func (c *cluster) change(n *node, t *thing, r *register, choice uint64) {
	if !c.writing.TryRLock() {
		return
	}
	defer c.writing.RUnlock()
	if _, taken := c.inUse.LoadOrStore(r, true); taken {
		return
	}
	defer c.inUse.Delete(r)
	old, certain := c.oracle.value(r)
	if !certain {
		return
	}
	troubles := c.databaseTroubles.Load()
	var d wire.Device
	if err := n.get("/devices/"+t.MAC.String(), &d); err != nil && statusOf(err) != http.StatusNotFound {
		return
	}
	if value := factsOf(t, d)[r]; value != old {
		// With no database, a node reads from memory, which may lack the other's last writes.
		if troubles%2 == 0 && troubles == c.databaseTroubles.Load() {
			c.oracle.stored(r, n.Name, value)
		}
		return
	}
	if value := c.nextValue(t, r, old, choice); value != old {
		c.write(n, t, r, value)
	}
}

func (c *cluster) nextValue(t *thing, r *register, old string, choice uint64) string {
	switch {
	case r == t.quarantine:
		return map[string]string{free: quarantined, quarantined: free}[old]
	case t.Port == "" && choice%2 == 0:
		// Only a thing that the inventory does not list can be removed.
		return gone
	}
	urls := c.campus.URLs()
	return urls[choice/2%uint64(len(urls))]
}

func factsOf(t *thing, d wire.Device) map[*register]string {
	facts := map[*register]string{t.url: d.URL, t.quarantine: free}
	if d.Quarantine != nil {
		facts[t.quarantine] = quarantined
	}
	return facts
}

func statusOf(err error) int {
	if p := (*problem)(nil); errors.As(err, &p) {
		return p.status
	}
	return 0
}

// write sends one change, tells the oracle what became of it, and reports whether it was acknowledged.
func (c *cluster) write(n *node, t *thing, r *register, value string) bool {
	var d wire.Device
	var err error
	path, began, isRepeat := "/api/v1/devices/"+t.MAC.String(), time.Now(), c.oracle.begin(r, n.Name, value)
	switch value {
	case quarantined:
		err = n.call(http.MethodPost, path+"/quarantine", wire.Grounds{}, &d)
	case free:
		err = n.call(http.MethodPost, path+"/release", wire.Grounds{}, &d)
	case gone:
		err = n.call(http.MethodDelete, path, nil, &d)
	default:
		err = n.call(http.MethodPut, path, wire.Entry{URL: value, Addresses: []string{t.Address.String()}}, &d)
	}
	status := statusOf(err)
	switch {
	case err == nil:
		c.oracle.end(r, made)
		c.oracle.level(n.Name, began)
		n.acknowledged.Add(1)
		if value == quarantined && d.Confirmed && len(c.switches[t.Switch].passes()[t]) > 0 {
			c.oracle.breach("%s confirmed the quarantine of %s, which its switch does not hold", n.Name, t.MAC)
		}
	case status == http.StatusServiceUnavailable || status == http.StatusInsufficientStorage:
		if n.refusals.Add(1); !isRepeat && !strings.Contains(err.Error(), "may or may not") {
			c.oracle.end(r, refused)
		}
	case status != 0:
		c.oracle.breach("%s answered the change of the %s to %q with %v", n.Name, r.name, value, err)
	case errors.Is(err, errDead) && !isRepeat:
		c.oracle.end(r, refused)
	}
	return err == nil
}
