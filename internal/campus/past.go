package campus

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

// pastHours is the length of the history. Every file is due for a refresh after it.
const pastHours = 7 * 24

// livePast runs a service on a clock that starts a week ago and jumps by the hour.
// Then makers publish updates, and a switch fails, which the next service finds.
func (c *Campus) livePast(ctx context.Context) error {
	var hoursAgo atomic.Int64
	hoursAgo.Store(pastHours)
	config := c.Service()
	config.Now = func() time.Time { return time.Now().Add(-time.Duration(hoursAgo.Load()) * time.Hour) }
	config.LoadSite = func() (*site.Site, error) {
		s, err := c.loadSite()
		if err == nil {
			// Only stand-ins remember what they were sent.
			maps.DeleteFunc(s.Switches, func(name string, _ site.Switch) bool { return c.standIns[name] == nil })
		}
		return s, err
	}
	past, err := service.Open(ctx, config)
	if err != nil {
		return err
	}
	if err := errors.Join(c.passDays(ctx, past, &hoursAgo, config.Now), past.Close()); err != nil {
		return err
	}
	c.Down = c.Switches[max(len(c.standIns), 1)-1].Name
	return c.harness.run(func() {
		for _, m := range c.models {
			if m.update != nil && m.edition < updatedEditions {
				c.makers.publish(&c.harness, m, m.update, time.Now().Add(-time.Hour))
			}
		}
	})
}

// updatedEditions bounds the updates that wait on a large campus.
const updatedEditions = 5

func (c *Campus) passDays(ctx context.Context, past *service.Service, hoursAgo *atomic.Int64, now func() time.Time) error {
	if err := errors.Join(c.hireStaff(ctx, past.Store(), now), c.settle(ctx, past, false)); err != nil {
		return err
	}
	random, strays, scanners := c.random("past"), c.strays(), c.thingsOf("dome")[:2]
	decisions := c.decisions(ctx, past)
	for hour := int64(pastHours - 1); hour > 0; hour-- {
		hoursAgo.Store(hour)
		at := now()
		err := past.Store().Write(ctx, "enforcer", func(tx *store.Tx) error {
			for _, s := range tried(random, at, strays, scanners, hour) {
				d, err := past.Device(s.MAC)
				if err != nil {
					return err
				}
				tx.AddViolation(s.violation(d.Policy, at))
			}
			return nil
		})
		if decide := decisions[hour]; err == nil && decide != nil {
			err = decide()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// The hours ago at which each of two cameras is quarantined, after scanning for some hours.
const firstCaught, secondCaught, scanHours = 17, 3, 7

// tried returns an hour's stray connections: more by day, and many while a camera scans.
func tried(random *rand.Rand, at time.Time, strays []stray, scanners []Thing, hoursAgo int64) (all []stray) {
	fromPeak := max(at.Hour()-14, 14-at.Hour())
	for range 1 + min(len(strays), 1000)*max(9-fromPeak, 1)/60 {
		s := strays[random.IntN(len(strays))]
		s.packets = 1 + random.Int64N(20)
		all = append(all, s)
	}
	for i, caught := range []int64{firstCaught, secondCaught} {
		if left := hoursAgo - caught; left > 0 && left <= scanHours {
			target := netip.AddrFrom4([4]byte{10, 9, 0, byte(hoursAgo & 0xff)})
			all = append(all, stray{scanners[i], netip.AddrPortFrom(target, 23), (scanHours + 1 - left) * (15 + random.Int64N(20))})
		}
	}
	return all
}

// decisions are what operators did, by how many hours ago.
func (c *Campus) decisions(ctx context.Context, past *service.Service) map[int64]func() error {
	rule := func(do func(context.Context, identity.Ruling) (service.Device, error), actor string, t Thing, reason string) func() error {
		return func() error {
			_, err := do(ctx, identity.Ruling{Actor: actor, MAC: t.MAC, Reason: reason})
			return err
		}
	}
	domes, printer := c.thingsOf("dome"), c.thingsOf("printer")[0]
	return map[int64]func() error{
		100:          rule(past.Quarantine, securityOffice, printer, "sent mail to outside servers"),
		76:           rule(past.Release, networkTeam, printer, "reset to factory settings"),
		firstCaught:  rule(past.Quarantine, securityOffice, domes[0], "scans for Telnet"),
		secondCaught: rule(past.Quarantine, securityOffice, domes[1], "scans for Telnet"),
	}
}
