package telemetry

import (
	"math"
	"regexp"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

const unitClasses = 3

func classOf(u wire.Unit) wire.Unit { return (u-1)%unitClasses + 1 }

// sizeOf returns a unit in packets or in bits a second.
func sizeOf(u wire.Unit) float64 {
	size := math.Pow(1000, float64((u-1)/unitClasses))
	if classOf(u) == wire.BytesPerSecond {
		return 8 * size
	}
	return size
}

func isPackets(u wire.Unit) bool { return classOf(u) == wire.PacketsPerSecond }

// inClass returns a rate in the unscaled unit of a class.
func inClass(rate blocker.Volume, class wire.Unit) uint64 {
	switch class {
	case wire.PacketsPerSecond:
		return rate.Packets
	case wire.BitsPerSecond:
		return 8 * rate.Bytes
	default:
		return rate.Bytes
	}
}

func figuresOf(g wire.Gauges) [5]*uint64 {
	return [...]*uint64{g.Low, g.Mid, g.High, g.Peak, g.Current}
}

// scaled takes the largest unit in which every figure but 0 is still above 1 (RFC
// 9244 sections 7.2 and 8). It rounds the figures in place.
func scaled(class wire.Unit, g wire.Gauges) wire.Traffic {
	var least uint64
	for _, figure := range figuresOf(g) {
		if figure != nil && *figure > 0 && (least == 0 || *figure < least) {
			least = *figure
		}
	}
	unit, size := class, uint64(1)
	for least/size >= 2000 {
		unit, size = unit+unitClasses, size*1000
	}
	for _, figure := range figuresOf(g) {
		if figure != nil {
			*figure = *figure/size + (*figure%size*2)/size
		}
	}
	return wire.Traffic{Unit: unit, Gauges: g}
}

// checkTraffic refuses two figures for one quantity that differ by more than their
// rounding, such as bits and bytes (RFC 9244 section 7.1.2).
func checkTraffic(list []wire.Traffic) error {
	for i, a := range list {
		for _, b := range list[:i] {
			if isPackets(a.Unit) != isPackets(b.Unit) {
				continue
			}
			others := figuresOf(b.Gauges)
			for n, figure := range figuresOf(a.Gauges) {
				if figure != nil && others[n] != nil && !agree(*figure, a.Unit, *others[n], b.Unit) {
					return disagreement(*figure, a.Unit, *others[n], b.Unit)
				}
			}
		}
	}
	return nil
}

func agree(a uint64, aUnit wire.Unit, b uint64, bUnit wire.Unit) bool {
	return math.Abs(float64(a)*sizeOf(aUnit)-float64(b)*sizeOf(bUnit)) < max(sizeOf(aUnit), sizeOf(bUnit))
}

func disagreement(a uint64, aUnit wire.Unit, b uint64, bUnit wire.Unit) error {
	return invalid("%d %s and %d %s stand for the same traffic, and differ", b, bUnit, a, aUnit)
}

// byQuantity returns a list for all traffic, one for each protocol and one for each port.
func byQuantity(total []wire.Traffic, protocols []wire.ProtocolTraffic, ports []wire.PortTraffic) [][]wire.Traffic {
	lists := [][]wire.Traffic{total}
	places := map[any]int{}
	add := func(quantity any, t wire.Traffic) {
		if places[quantity] == 0 {
			places[quantity], lists = len(lists), append(lists, nil)
		}
		lists[places[quantity]] = append(lists[places[quantity]], t)
	}
	for _, t := range protocols {
		add(t.Protocol, t.Traffic)
	}
	for _, t := range ports {
		add(t.Port, t.Traffic)
	}
	return lists
}

var languageTag = regexp.MustCompile(`^([A-Za-z]{2,8}(-[A-Za-z0-9]{1,8})*|[IiXx](-[A-Za-z0-9]{1,8})+)$`)

func checkLanguage(tag string) error {
	if tag != "" && (len(tag) > dots.MaxName || !languageTag.MatchString(tag)) {
		return invalid("description-lang %.40q is not a language tag such as en-US", tag)
	}
	return nil
}

func invalid(format string, args ...any) error { return dots.Refuse(dots.Invalid, format, args...) }
