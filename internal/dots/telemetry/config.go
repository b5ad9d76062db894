package telemetry

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/dots/wire"
)

const (
	// finestSample is the pace at which blockers are read.
	finestSample = wire.Sample5Seconds
	// maxSamples bounds what is remembered of a mitigation. It is a week in samples of five minutes.
	maxSamples = 2016

	defaultNotifyInterval, maxNotifyInterval = 5, 3600

	hundredPercent wire.Decimal = 100_00
)

// unacceptable is a configuration outside the advertised ranges, which gets 4.22.
type unacceptable string

func (u unacceptable) Error() string { return string(u) }

func intervalLength(i wire.Interval) time.Duration {
	const day = 24 * time.Hour
	return [...]time.Duration{5 * time.Minute, 10 * time.Minute, 30 * time.Minute, time.Hour, day, 7 * day, 30 * day}[i-1]
}

func sampleLength(s wire.Sample) time.Duration {
	return [...]time.Duration{1, 5, 30, 60, 300, 600, 1800, 3600}[s-1] * time.Second
}

func samplesIn(c wire.TelemetryConfig) int {
	return int(intervalLength(c.Interval) / sampleLength(c.Sample))
}

// ranges are what a client may ask for (RFC 9244 section 7.1.1).
func ranges() *wire.TelemetrySetup {
	return &wire.TelemetrySetup{
		Min: &wire.TelemetryConfig{
			Interval: wire.Interval5Minutes, Sample: finestSample, NotifyInterval: new(uint16(1)),
			Low: new(wire.Decimal), Mid: new(wire.Decimal), High: new(wire.Decimal),
		},
		Max: &wire.TelemetryConfig{
			Interval: wire.IntervalMonth, Sample: wire.SampleHour, NotifyInterval: new(uint16(maxNotifyInterval)),
			Low: new(hundredPercent), Mid: new(hundredPercent), High: new(hundredPercent), ServerOriginated: new(true),
		},
		UnitClasses: &wire.UnitClasses{Units: enabled(wire.PacketsPerSecond, wire.BitsPerSecond, wire.BytesPerSecond)},
		QueryTypes: []wire.QueryType{
			wire.QueryTargetPrefix, wire.QueryTargetPort, wire.QueryTargetProtocol, wire.QueryTargetFQDN, wire.QueryTargetURI,
			wire.QueryTargetAlias, wire.QueryMID, wire.QuerySourcePrefix, wire.QuerySourcePort, wire.QuerySourceICMPType, wire.QueryContent,
		},
	}
}

func enabled(classes ...wire.Unit) (units []wire.UnitConfig) {
	for _, class := range classes {
		units = append(units, wire.UnitConfig{Unit: class, Enabled: true})
	}
	return units
}

func isEnabled(u wire.UnitConfig) bool { return u.Enabled }

// withDefaults fills in all that a client left out.
func withDefaults(c wire.TelemetryConfig) wire.TelemetryConfig {
	c.Low = cmp.Or(c.Low, new(wire.Decimal(10_00)))
	c.Mid = cmp.Or(c.Mid, new(wire.Decimal(50_00)))
	c.High = cmp.Or(c.High, new(wire.Decimal(90_00)))
	c.ServerOriginated = cmp.Or(c.ServerOriginated, new(false))
	c.NotifyInterval = cmp.Or(c.NotifyInterval, new(uint16(defaultNotifyInterval)))

	asked := c
	c.Interval, c.Sample = cmp.Or(c.Interval, wire.Interval5Minutes), cmp.Or(c.Sample, finestSample)
	for asked.Interval == 0 && samplesIn(c) < 2 {
		c.Interval++
	}
	for asked.Sample == 0 && samplesIn(c) > maxSamples {
		c.Sample++
	}

	if !slices.ContainsFunc(c.Units, isEnabled) {
		c.Units = slices.Clone(c.Units)
		for _, unit := range enabled(wire.PacketsPerSecond, wire.BitsPerSecond) {
			if !slices.ContainsFunc(asked.Units, func(off wire.UnitConfig) bool { return off.Unit == unit.Unit }) {
				c.Units = append(c.Units, unit)
			}
		}
	}
	return c
}

// settle checks a configuration, and returns it with its defaults.
func settle(c wire.TelemetryConfig) (wire.TelemetryConfig, error) {
	if c.Interval == 0 && c.Sample == 0 && cmp.Or(c.Low, c.Mid, c.High) == nil && c.Units == nil && c.ServerOriginated == nil && c.NotifyInterval == nil {
		return c, invalid("current-config must set at least one attribute")
	}
	for _, u := range c.Units {
		if u.Unit != classOf(u.Unit) {
			return c, invalid("unit-config takes the class %s, not the unit %s", classOf(u.Unit), u.Unit)
		}
	}
	c = withDefaults(c)
	var fault string
	switch {
	case min(*c.Low, *c.Mid, *c.High) < 0 || max(*c.Low, *c.Mid, *c.High) > hundredPercent:
		fault = "a percentile must be from 0.00 to 100.00"
	case *c.Low > *c.Mid || *c.Mid > *c.High:
		return c, invalid("the low, mid and high percentiles may not fall, and with the defaults they are %s, %s and %s", *c.Low, *c.Mid, *c.High)
	case *c.NotifyInterval < 1 || *c.NotifyInterval > maxNotifyInterval:
		fault = fmt.Sprintf("telemetry-notify-interval must be from 1 to %d seconds", maxNotifyInterval)
	case c.Sample < finestSample:
		fault = fmt.Sprintf("the shortest measurement-sample is %s", finestSample)
	case samplesIn(c) < 2 || samplesIn(c) > maxSamples:
		fault = fmt.Sprintf("a measurement-interval must hold from 2 to %d samples, and %s holds %d of %s", maxSamples, c.Interval, samplesIn(c), c.Sample)
	case !slices.ContainsFunc(c.Units, isEnabled):
		fault = "unit-config must turn one class on"
	default:
		return c, nil
	}
	return c, unacceptable(fault)
}
