package service

import (
	"context"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/fleet"
	"github.com/mudroom/mudroom/internal/push"
	"github.com/mudroom/mudroom/internal/push/drivers"
	"github.com/mudroom/mudroom/internal/reconcile"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

// Fleet is for the state of the switches, and for stopping and resuming their rollout.
func (s *Service) Fleet() *fleet.Fleet { return s.fleet }

// followWithFleet has the reconciler feed the fleet, and ask it what is in force.
func (s *Service) followWithFleet(wanted *reconcile.Config) {
	config := fleet.Config{Store: s.store, Open: s.config.OpenSwitch, Settling: s.settling(), Fingerprint: s.fingerprintOf, Now: s.config.Now, Log: s.config.Log}
	if config.Open == nil {
		config.Open = drivers.Open
	}
	s.fleet = fleet.New(config)
	wanted.Followers, wanted.Witnesses = append(wanted.Followers, s.fleet), append(wanted.Witnesses, s.testifyOfPush)
	wanted.Followed = func(at *site.Site) bool { return s.grants != nil || fleet.Pushes(at) }
}

// fingerprintOf returns "" for any site but the one in force.
func (s *Service) fingerprintOf(at *site.Site) string {
	if in := s.inputs.Load(); in != nil && in.site == at {
		return in.fingerprint
	}
	return ""
}

// pushWhileLeading runs under a term.
func (s *Service) pushWhileLeading(term context.Context) {
	// The switches may hold all that the last leader knew, and older policies would undo that.
	s.reconciler.Await(term)
	s.fleet.Run(push.WithLease(term, func() bool { return store.Leads(term) }))
}

func (s *Service) testifyOfPush(mac acl.MAC) reconcile.Testimony {
	t := s.fleet.Testify(mac)
	if t.Enforcing && !t.Confirmed && !t.Lagging && len(t.Gaps) == 0 && s.nftables == nil && s.grants == nil {
		t.Gaps = []string{"no switch that is pushed to confines it"}
	}
	return t
}

// settling returns a test of whether a policy may be about to get its first file or answer.
func (s *Service) settling() func() bool {
	// News is on its way to the reconciler for a moment after a look-up ends.
	const linger = 100 * time.Millisecond
	var last time.Time
	return func() bool {
		if s.files.Stats().Unfetched > 0 || s.names.Stats().Unasked > 0 || !last.IsZero() && s.reconciler.IsDigesting() {
			last = time.Now()
		} else if time.Since(last) > linger {
			last = time.Time{}
		}
		return !last.IsZero()
	}
}

// awaitPush gives a quarantine a moment to reach its switch, so that the operator hears how it went.
func (s *Service) awaitPush(ctx context.Context, mac acl.MAC) {
	poll(ctx, 3*time.Second, func() bool { return !s.fleet.Testify(mac).Lagging })
}
