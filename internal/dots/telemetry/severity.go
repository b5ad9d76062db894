package telemetry

import (
	"net/netip"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// load is a rate in packets and in bits a second. Either is 0 if it is not known.
type load struct{ packets, bits float64 }

func (l *load) raise(value uint64, unit wire.Unit) {
	if amount := float64(value) * sizeOf(unit); isPackets(unit) {
		l.packets = max(l.packets, amount)
	} else {
		l.bits = max(l.bits, amount)
	}
}

// judge compares a rate with l. It is medium from one multiple of l, and high from another.
func (l load) judge(rate blocker.Volume, medium, high float64) wire.Severity {
	var times float64
	if l.packets > 0 {
		times = float64(rate.Packets) / l.packets
	}
	if l.bits > 0 {
		times = max(times, 8*float64(rate.Bytes)/l.bits)
	}
	switch {
	case l == load{}:
		return 0
	case times >= high:
		return wire.SeverityHigh
	case times >= medium:
		return wire.SeverityMedium
	}
	return wire.SeverityLow
}

// severity weighs a rate against the client's own pipes and baselines, and takes the worse.
func severity(setups []filed, target []netip.Prefix, rate blocker.Volume) wire.Severity {
	if rate == (blocker.Volume{}) {
		return wire.SeverityNone
	}
	if judged := max(capacity(setups).judge(rate, 0.25, 0.75), normal(setups, target).judge(rate, 1, 10)); judged != 0 {
		return judged
	}
	return wire.SeverityUnknown
}

// capacity is that of all the links together.
func capacity(setups []filed) (total load) {
	links := map[string]load{}
	for _, f := range setups {
		for _, pipe := range f.setup().Pipes {
			link := links[pipe.Link]
			link.raise(pipe.Capacity, pipe.Unit)
			links[pipe.Link] = link
		}
	}
	for _, link := range links {
		total = load{total.packets + link.packets, total.bits + link.bits}
	}
	return total
}

// normal is the highest figure of the target's baselines, or else of the whole domain's.
func normal(setups []filed, target []netip.Prefix) load {
	var own, domain load
	for _, f := range setups {
		for i, baseline := range f.setup().Baselines {
			into := &own
			if len(f.Addresses[i]) == 0 {
				into = &domain
			} else if !shareAddress(f.Addresses[i], target) {
				continue
			}
			for _, t := range baseline.Traffic {
				for _, figure := range figuresOf(t.Gauges) {
					if figure != nil {
						into.raise(*figure, t.Unit)
					}
				}
			}
		}
	}
	if own == (load{}) {
		return domain
	}
	return own
}
