package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/radius"
	"github.com/mudroom/mudroom/internal/radius/grant"
	"github.com/mudroom/mudroom/internal/radius/pause"
	"github.com/mudroom/mudroom/internal/radius/session"
	"github.com/mudroom/mudroom/internal/reconcile"
	"github.com/mudroom/mudroom/internal/site"
)

func speaksRadius(s *site.Site) bool { return len(s.Radius.Clients) > 0 }

func answersRadius(s *site.Site) bool { return speaksRadius(s) && !s.Radius.AccountingOnly }

// followWithGrants has the reconciler feed the grants, and ask the sessions what is in force.
func (s *Service) followWithGrants(ctx context.Context, wanted *reconcile.Config) (err error) {
	if !answersRadius(wanted.Site) {
		return nil
	}
	s.grants, err = grant.Open(ctx, grant.Config{
		Store: s.store, Tell: s.notice, Now: s.config.Now, Log: s.config.Log,
		Changed: func(macs []acl.MAC, urgent bool) { s.sessions.GrantsChanged(macs, urgent) },
	})
	wanted.Followers, wanted.Witnesses = append(wanted.Followers, s.grants), append(wanted.Witnesses, s.testify)
	return err
}

// openRadius binds the ports, at which requests wait until runRadius.
func (s *Service) openRadius(ctx context.Context, at *site.Site) (err error) {
	if !speaksRadius(at) {
		return nil
	}
	sessions := session.Config{Store: s.store, Site: at, Things: s.things, Rush: &s.rush, Now: s.config.Now, Log: s.config.Log}
	server := radius.Config{Site: at, Rush: &s.rush, Now: s.config.Now, Log: s.config.Log}
	if s.grants != nil {
		sessions.Grants, server.Grants = s.grants, s.grants
	}
	if s.store.Shared() {
		s.pauses = pause.New()
		sessions.Pauses, sessions.CatchUp = s.pauses, s.catchUpGrants
		server.Pauses, server.FetchDownloads = s.pauses, s.fetchDownloads
	}
	if s.sessions, err = session.Open(ctx, sessions); err != nil {
		return err
	}
	server.Sessions = s.sessions
	if s.radius, err = radius.Listen(server); err != nil {
		return err
	}
	s.stops = append(s.stops, func() error {
		s.radius.Close()
		return nil
	})
	return nil
}

// runRadius comes after the first step, so that no managed thing is taken for a stranger.
func (s *Service) runRadius() {
	if s.grants != nil {
		s.run(s.grants.Run)
	}
	if s.sessions != nil {
		s.run(s.sessions.Run)
		if s.pauses != nil {
			s.things.Follow()
			// Starting took a while, and is like a pause.
			s.run(func(ctx context.Context) { s.pauses.Run(ctx, func() { _ = s.catchUpGrants(ctx) }) })
			s.pauses.Wait(context.Background())
		}
		s.run(s.radius.Run)
		access, accounting := s.radius.Addresses()
		s.config.Log.Info("RADIUS is open", "listen", access, "accounting", accounting)
	}
}

// catchUpGrants returns once the grants follow from what other nodes have stored.
func (s *Service) catchUpGrants(ctx context.Context) error {
	const patience = 10 * time.Second
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	s.store.AfterPause(ctx)
	if err := s.store.CatchUp(ctx); err != nil {
		return err
	}
	s.reconciler.Await(ctx)
	return ctx.Err()
}

// fetchDownloads waits for the shelf, and for grants that this node is still working out.
func (s *Service) fetchDownloads(ctx context.Context) {
	const patience = 500 * time.Millisecond
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if s.store.CatchUp(ctx) == nil {
		s.reconciler.Await(ctx)
	}
}

// reloadRadius changes all of RADIUS or nothing.
func (s *Service) reloadRadius(next *site.Site) error {
	old := s.Site()
	switch {
	case speaksRadius(next) != speaksRadius(old):
		return fmt.Errorf("%s: the key radius has come or gone, which needs a restart", next.Path)
	case answersRadius(next) != answersRadius(old):
		return fmt.Errorf("%s: the key mode under radius has changed, which needs a restart", next.Path)
	case !speaksRadius(next):
		return nil
	}
	if err := s.sessions.Reload(next); err != nil {
		return err
	}
	if err := s.radius.Reload(next); err != nil {
		return errors.Join(err, s.sessions.Reload(old))
	}
	return nil
}

// testify confirms a thing only if every switch that it is on does.
func (s *Service) testify(mac acl.MAC) reconcile.Testimony {
	live := slices.DeleteFunc(s.sessions.Of(mac), func(one session.Session) bool { return one.Silent })
	t := reconcile.Testimony{Enforcing: true, Confirmed: len(live) > 0}
	if len(live) == 0 && s.nftables == nil && !s.fleet.Testify(mac).Confirmed {
		t.Gaps = []string{"it has no RADIUS session, so no switch is known to hold its policy"}
	}
	for _, one := range live {
		for _, gap := range one.Gaps {
			if !slices.Contains(t.Gaps, gap) {
				t.Gaps = append(t.Gaps, gap)
			}
		}
		if !one.Confirmed {
			t.Confirmed, t.Gaps = false, append(t.Gaps, fmt.Sprintf("the switch %q has not confirmed it: %s", one.Switch, one.Unconfirmed))
			// A switch that has been told nothing of ours leaves the thing to the enforcer.
			t.Lagging = t.Lagging || one.Grant != "" || one.CoA.State == session.Queued || one.CoA.State == session.Failed
		}
	}
	return t
}

// awaitSwitches gives a change of authorization a moment, so that the operator hears how it went.
func (s *Service) awaitSwitches(ctx context.Context, mac acl.MAC) {
	isDue := func(one session.Session) bool {
		return !one.Silent && !one.Confirmed && one.CoA.State != session.Failed
	}
	poll(ctx, time.Second, func() bool { return s.grants == nil || !slices.ContainsFunc(s.sessions.Of(mac), isDue) })
}

// poll returns once done is true, or after a limit.
func poll(ctx context.Context, limit time.Duration, done func() bool) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for ctx.Err() == nil && !done() {
		time.Sleep(10 * time.Millisecond)
	}
}

func (s *Service) sessionsOf(mac acl.MAC) []session.Session {
	if s.sessions == nil {
		return nil
	}
	return s.sessions.Of(mac)
}

func (s *Service) hasFailedCoA(mac acl.MAC) bool {
	return slices.ContainsFunc(s.sessionsOf(mac), func(one session.Session) bool { return one.CoA.State == session.Failed })
}

func (s *Service) radiusStats() *RadiusStats {
	if s.sessions == nil {
		return nil
	}
	access, accounting := s.radius.Addresses()
	return &RadiusStats{
		Answering: s.grants != nil, Listen: access, Accounting: accounting, Server: s.radius.Stats(), Sessions: s.sessions.Stats(),
		Dot1XAccepted: s.dot1x.accepted.Load(), Dot1XRejected: s.dot1x.rejected.Load(), Dot1XPassed: s.dot1x.passed.Load(),
	}
}
