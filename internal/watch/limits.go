package watch

import (
	"hash/maphash"
	"time"

	"github.com/mudroom/mudroom/acl"
)

// rate allows perSecond events on average, and burst at once.
type rate struct{ perSecond, burst int }

// bucket is the time at which a sender's debt is paid off. The zero bucket is full.
type bucket time.Duration

// longestBurst is the most debt that any of the rates allows.
const longestBurst = 5 * time.Second

// after returns the bucket as one more event would leave it, and whether that is allowed.
func (b bucket) after(r rate, now time.Duration) (bucket, bool) {
	cost := time.Second / time.Duration(r.perSecond)
	if time.Duration(b)-now > longestBurst {
		b = bucket(now) // The clock was set back.
	}
	paid := max(time.Duration(b), now) + cost
	return bucket(paid), paid-now <= cost*time.Duration(r.burst)
}

// traffic is a kind of packet with limits of its own, so that a thing's storm of
// ARP does not cost it its lease.
type traffic uint8

const (
	announcements traffic = iota
	claims
	queries
)

func (t traffic) rates() (perMAC, perPort rate) {
	if t == queries {
		return rate{100, 200}, rate{10_000, 20_000}
	}
	return rate{10, 50}, rate{2_000, 10_000}
}

// sender is a MAC at a port, which is an interface's index or a relay's address.
// A thing that borrows a MAC cannot spend what its owner has on another port.
type sender[Port comparable] struct {
	traffic traffic
	port    Port
	mac     acl.MAC
}

// limiter bounds senders' rates in fixed memory. Senders that hash alike share a
// bucket, and the seed keeps a thing from choosing whose. It is for one goroutine.
type limiter[Port comparable] struct {
	seed  maphash.Seed
	start time.Time
	macs  [1 << 16]bucket
	ports [1 << 14]bucket
}

func newLimiter[Port comparable](now time.Time) *limiter[Port] {
	return &limiter[Port]{seed: maphash.MakeSeed(), start: now}
}

// allow charges only for what passes, so that a flood from one MAC leaves its
// port's allowance to others. A known sender is spared the port's limit, which
// a flood of invented MACs uses up.
func (l *limiter[Port]) allow(s sender[Port], known bool, now time.Time) bool {
	perMAC, perPort := s.traffic.rates()
	mac := &l.macs[maphash.Comparable(l.seed, s)%uint64(len(l.macs))]
	s.mac = acl.MAC{}
	port := &l.ports[maphash.Comparable(l.seed, s)%uint64(len(l.ports))]

	nextMAC, macAllows := mac.after(perMAC, now.Sub(l.start))
	nextPort, portAllows := port.after(perPort, now.Sub(l.start))
	if !macAllows || !portAllows && !known {
		return false
	}
	if *mac = nextMAC; portAllows {
		*port = nextPort
	}
	return true
}

// recent is a map that holds at least the last size keys put in, and at most twice as many.
type recent[K comparable, V any] struct {
	size       int
	young, old map[K]V
}

func (r *recent[K, V]) get(key K) (V, bool) {
	if value, found := r.young[key]; found {
		return value, true
	}
	value, found := r.old[key]
	return value, found
}

func (r *recent[K, V]) put(key K, value V) {
	if r.young == nil || len(r.young) >= r.size {
		r.old, r.young = r.young, map[K]V{}
	}
	r.young[key] = value
}

func (r *recent[K, V]) delete(key K) {
	delete(r.young, key)
	delete(r.old, key)
}
