package telemetry

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// shown is low, mid, high, peak and current, with "-" for one that is left out.
func shown(g wire.Gauges) (text string) {
	for _, figure := range figuresOf(g) {
		if figure == nil {
			text += " -"
		} else {
			text += fmt.Sprint(" ", *figure)
		}
	}
	return text[1:]
}

func TestPercentilesAgainstTheirDefinition(t *testing.T) {
	dice := rand.New(rand.NewPCG(9244, 0))
	for range 50 {
		cuts := []wire.Decimal{1 + wire.Decimal(dice.IntN(3000)), 3001 + wire.Decimal(dice.IntN(4000)), 7001 + wire.Decimal(dice.IntN(3000))}
		config := withDefaults(wire.TelemetryConfig{Low: &cuts[0], Mid: &cuts[1], High: &cuts[2]})
		history, now := newSeries(dots.Mitigation{}, config), time.Unix(1_800_000_000, 0)
		var means []uint64
		for range 1 + dice.IntN(150) {
			mean := 2 + dice.Uint64N(1000)
			for _, rate := range []uint64{mean - 2, mean + 2, mean - 1, mean + 1, mean} {
				history.add(now, reading{rate: blocker.Volume{Packets: rate}})
				now = now.Add(time.Second)
			}
			means = append(means, mean)
		}
		// Five minutes hold sixty samples.
		means = means[max(0, len(means)-60):]
		percentile := func(p wire.Decimal) uint64 {
			for x := uint64(0); ; x++ {
				if above := slices.DeleteFunc(slices.Clone(means), func(m uint64) bool { return m <= x }); 10000*(len(means)-len(above)) >= int(p)*len(means) {
					return x
				}
			}
		}
		want := fmt.Sprint(percentile(cuts[0]), percentile(cuts[1]), percentile(cuts[2]), slices.Max(means), means[len(means)-1])
		if got := shown(history.gauges(config, wire.PacketsPerSecond)); got != want {
			t.Fatalf("%v of %v: got %s, want %s", cuts, means, got, want)
		}
	}
}

func TestAClockSetBackLeavesNoSamplesInTheFuture(t *testing.T) {
	config, now := withDefaults(wire.TelemetryConfig{}), time.Unix(1_800_000_000, 0)
	history := newSeries(dots.Mitigation{}, config)
	history.add(now, reading{rate: blocker.Volume{Packets: 900}})
	history.add(now.Add(-time.Hour), reading{rate: blocker.Volume{Packets: 7}})
	if got := shown(history.gauges(config, wire.PacketsPerSecond)); got != "7 7 7 7 7" {
		t.Errorf("got %s", got)
	}
}

func TestScaling(t *testing.T) {
	for _, c := range []struct {
		low, peak uint64
		want      string
	}{
		{0, 0, "bit-ps 0 - - 0 -"},
		{0, 1999, "bit-ps 0 - - 1999 -"},
		{0, 2500, "kilobit-ps 0 - - 3 -"},
		{40, 900_000_000, "bit-ps 40 - - 900000000 -"},
		{752_400_000, 9_000_000_000, "megabit-ps 752 - - 9000 -"},
		{0, math.MaxUint64, "exabit-ps 0 - - 18 -"},
	} {
		traffic := scaled(wire.BitsPerSecond, wire.Gauges{Low: new(c.low), Peak: new(c.peak)})
		if got := fmt.Sprint(traffic.Unit, " ", shown(traffic.Gauges)); got != c.want {
			t.Errorf("%d and %d: got %s, want %s", c.low, c.peak, got, c.want)
		}
	}
}

func TestATalkerHasARateOnlyIfTwoReadingsShowIt(t *testing.T) {
	talker := func(n byte, packets uint64) blocker.Talker {
		return blocker.Talker{Source: netip.AddrFrom4([4]byte{192, 0, 2, n}), Dropped: blocker.Volume{Packets: packets}}
	}
	after := reading{blocker.Volume{Packets: 1500}, blocker.Volume{Packets: 100}, []blocker.Talker{talker(1, 500), talker(99, 100)}}
	few := []blocker.Talker{talker(1, 100)}
	full := slices.Clone(few)
	for n := range byte(blocker.MaxTalkers - 1) {
		full = append(full, talker(2+n, 100))
	}
	for want, before := range map[string]reading{
		"map[192.0.2.1:{80 0} 192.0.2.99:{20 0}]": {dropped: blocker.Volume{Packets: 1000}, talkers: few},
		"map[192.0.2.1:{80 0}]":                   {dropped: blocker.Volume{Packets: 1000}, talkers: full},
		"map[]":                                   {dropped: blocker.Volume{Packets: 9000}, talkers: few},
	} {
		rates := map[string]blocker.Volume{}
		for addr, rate := range talkerRates(before, after) {
			rates[addr.String()] = rate
		}
		if got := fmt.Sprint(rates); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
