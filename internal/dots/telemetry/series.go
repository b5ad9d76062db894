package telemetry

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// A series holds the rates at which one mitigation has dropped traffic over a
// measurement interval. It has no lock of its own.
type series struct {
	created          time.Time
	interval, sample time.Duration

	// buckets are in order of time. The last is still filling, with the mean of sum.
	buckets []bucket
	sum     blocker.Volume
	summed  uint64

	// last is the latest look, or nil. talkers has the rates that it and the one before show.
	last    *reading
	talkers map[netip.Addr]blocker.Volume
}

type bucket struct {
	// number counts samples from 1970.
	number int64
	rate   blocker.Volume
}

type reading struct {
	dropped, rate blocker.Volume
	talkers       []blocker.Talker
}

func newSeries(m dots.Mitigation, config wire.TelemetryConfig) *series {
	return &series{created: m.Created, interval: intervalLength(config.Interval), sample: sampleLength(config.Sample)}
}

// fits reports whether the series is of this mitigation, and measured this way.
func (s *series) fits(m dots.Mitigation, config wire.TelemetryConfig) bool {
	return s.created.Equal(m.Created) && s.interval == intervalLength(config.Interval) && s.sample == sampleLength(config.Sample)
}

// add takes in one of a regular run of looks at the counters.
func (s *series) add(now time.Time, r reading) {
	number := now.Unix() / int64(s.sample/time.Second)
	if n := len(s.buckets); n == 0 || s.buckets[n-1].number != number {
		oldest := number - int64(s.interval/s.sample) + 1
		// A clock that is set back leaves buckets in the future.
		s.buckets = slices.DeleteFunc(s.buckets, func(b bucket) bool { return b.number < oldest || b.number >= number })
		s.buckets, s.sum, s.summed = append(s.buckets, bucket{number: number}), blocker.Volume{}, 0
	}
	s.sum, s.summed = s.sum.Plus(r.rate), s.summed+1
	s.buckets[len(s.buckets)-1].rate = blocker.Volume{
		Packets: (s.sum.Packets + s.summed/2) / s.summed, Bytes: (s.sum.Bytes + s.summed/2) / s.summed,
	}
	switch {
	case s.last != nil && s.last.dropped != r.dropped:
		s.talkers = talkerRates(*s.last, r)
	case r.rate == blocker.Volume{}:
		s.talkers = talkerRates(r, r)
	}
	s.last = &r
}

// talkerRates shares out a rate by what each talker has added to the count. A talker
// gets none if its earlier count is unknown, or if the counters have started again.
func talkerRates(before, after reading) map[netip.Addr]blocker.Volume {
	rates := map[netip.Addr]blocker.Volume{}
	total, ok := growth(before.dropped, after.dropped)
	if !ok {
		return rates
	}
	for _, talker := range after.talkers {
		var earlier blocker.Volume
		if i := slices.IndexFunc(before.talkers, func(t blocker.Talker) bool { return t.Source == talker.Source }); i >= 0 {
			earlier = before.talkers[i].Dropped
		} else if len(before.talkers) >= blocker.MaxTalkers {
			continue
		}
		if added, ok := growth(earlier, talker.Dropped); ok {
			rates[talker.Source] = blocker.Volume{
				Packets: share(after.rate.Packets, added.Packets, total.Packets), Bytes: share(after.rate.Bytes, added.Bytes, total.Bytes),
			}
		}
	}
	return rates
}

func growth(from, to blocker.Volume) (blocker.Volume, bool) {
	return blocker.Volume{Packets: to.Packets - from.Packets, Bytes: to.Bytes - from.Bytes}, to.Packets >= from.Packets && to.Bytes >= from.Bytes
}

func share(rate, part, whole uint64) uint64 {
	if whole == 0 {
		return 0
	}
	return uint64(math.Round(float64(rate) * min(1, float64(part)/float64(whole))))
}

// gauges returns the figures that a configuration asks for, in an unscaled unit.
// A percentile is off if it equals the one below, or 0 (RFC 9244 section 7.1.2).
func (s *series) gauges(config wire.TelemetryConfig, class wire.Unit) wire.Gauges {
	rates := make([]uint64, len(s.buckets))
	for i, b := range s.buckets {
		rates[i] = inClass(b.rate, class)
	}
	slices.Sort(rates)
	percentile := func(p, below wire.Decimal) *uint64 {
		if p == below {
			return nil
		}
		// The least sample that has at least p of all at or below it (RFC 2330 section 11.3).
		rank := (wire.Decimal(len(rates))*p + hundredPercent - 1) / hundredPercent
		return new(rates[rank-1])
	}
	current := inClass(s.last.rate, class)
	return wire.Gauges{
		Low: percentile(*config.Low, 0), Mid: percentile(*config.Mid, *config.Low), High: percentile(*config.High, *config.Mid),
		Peak: new(max(rates[len(rates)-1], current)), Current: &current,
	}
}
