package service

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"layeh.com/radius"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/radius/grant"
	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/radius/rlmrest"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
)

// ErrRejected means that a thing is not to be admitted.
var ErrRejected = errors.New("rejected")

// Together these stay under the 4 seconds after which rlm_rest gives up.
const (
	firstFilePatience = 1500 * time.Millisecond
	stepPatience      = 2 * time.Second
)

// Authorize returns the attributes for a thing that has passed 802.1X at the
// site's FreeRADIUS, which had the request from source. It returns nil for a
// host that is none of Mudroom's business.
func (s *Service) Authorize(ctx context.Context, source netip.Addr, r rlmrest.Request) (rlmrest.Reply, error) {
	if s.grants == nil {
		return nil, fmt.Errorf("%w: the site has no clients under radius, or its mode is accounting-only", identity.ErrConflict)
	}
	if s.pauses.Wait(ctx); ctx.Err() != nil {
		return nil, fmt.Errorf("this node is catching up after a pause: %w", ctx.Err())
	}
	reply, err := s.authorize(ctx, source, r)
	switch {
	case err != nil:
		s.dot1x.rejected.Add(1)
	case reply != nil:
		s.dot1x.accepted.Add(1)
	default:
		s.dot1x.passed.Add(1)
	}
	return reply, err
}

func (s *Service) authorize(ctx context.Context, source netip.Addr, r rlmrest.Request) (rlmrest.Reply, error) {
	request, requestErr := r.Packet()
	cert, certErr := r.Certificate()
	if err := errors.Join(requestErr, certErr); err != nil {
		return nil, fmt.Errorf("%w: %w", identity.ErrInvalid, err)
	}
	// User-Name will not do: under 802.1X it is whatever the supplicant likes.
	mac, hasMAC := packet.ParseMAC(request.Get(packet.CallingStationID))
	if cert.URL.IsZero() && !s.confines(mac) {
		return nil, nil
	}
	if !hasMAC {
		return nil, fmt.Errorf("%w: Calling-Station-Id is %.80q; have the switch send the thing's MAC in it", identity.ErrInvalid, request.Get(packet.CallingStationID))
	}
	from, client := switchOf(&s.Site().Radius, source, request)
	if client == nil {
		return nil, fmt.Errorf("%w: the switch %s is not among the clients under radius, so its dialect is unknown", identity.ErrInvalid, from)
	}
	lookUp := s.grants.For
	if !cert.URL.IsZero() {
		if err := s.certify(ctx, mac, cert); err != nil {
			return nil, err
		}
		lookUp = s.grants.ForCertified
		// By this the sessions know to compare it with the certified grant.
		request.Add(packet.EAPMessage, nil)
	}
	g := lookUp(mac, client)
	if err := refusal(mac, g); err != nil {
		return nil, err
	}
	reply, err := rlmrest.NewReply(request, g.Attributes)
	if errors.Is(err, rlmrest.ErrTooLarge) {
		return nil, fmt.Errorf("%w: %s: %w", ErrRejected, mac, err)
	} else if err != nil {
		return nil, err
	}
	s.sessions.Granted(from, client, request, mac, g)
	return reply, nil
}

func refusal(mac acl.MAC, g *grant.Grant) error {
	switch {
	case g == nil:
		return fmt.Errorf("%w: %s has no policy", ErrRejected, mac)
	case g.Refusal != "":
		return fmt.Errorf("%w: %s: %s", ErrRejected, mac, g.Refusal)
	}
	return nil
}

func (s *Service) confines(mac acl.MAC) bool {
	d := s.things.Get(mac)
	return d != nil && (!d.URL.IsZero() || !d.Quarantine.IsZero() || identity.Unsettled(d))
}

// switchOf finds the client that a request is from. One that came through a
// proxy, such as Mudroom's own, names it only in its attributes.
func switchOf(r *site.Radius, source netip.Addr, request *radius.Packet) (netip.Addr, *site.RadiusClient) {
	var candidates []netip.Addr
	for _, t := range []radius.Type{packet.NASIPAddress, packet.NASIPv6Address} {
		if addr, ok := netip.AddrFromSlice(request.Get(t)); ok {
			candidates = append(candidates, addr)
		}
	}
	if _, proxied := request.Lookup(packet.ProxyState); !proxied || len(candidates) == 0 {
		candidates = slices.Insert(candidates, 0, source)
	}
	for _, addr := range candidates {
		if c := r.ClientAt(addr); c != nil {
			return addr.Unmap(), c
		}
	}
	return candidates[0], nil
}

// certify returns once the grants follow from the certificate.
func (s *Service) certify(ctx context.Context, mac acl.MAC, cert mudurl.Announcement) error {
	before := s.things.Get(mac)
	if err := s.things.Certify(mac, cert.URL, cert.Signer); err != nil {
		return err
	}
	s.awaitFirstFile(ctx, cert.URL)
	ctx, cancel := context.WithTimeout(ctx, stepPatience)
	defer cancel()
	// A long step must not shut out a thing whose certificate is no news.
	isNews := before == nil || before.Trust != store.Certified || before.URL != cert.URL || before.Signer.String() != cert.Signer.String()
	if s.reconciler.Await(ctx); ctx.Err() != nil && isNews {
		return fmt.Errorf("the policy of %s is still being worked out: %w", mac, ctx.Err())
	}
	return nil
}

// awaitFirstFile spares a model's first thing the fallback policy and a change
// of authorization, where its maker's server is quick.
func (s *Service) awaitFirstFile(ctx context.Context, u mudurl.URL) {
	poll(ctx, firstFilePatience, func() bool {
		m, _ := s.files.Get(u)
		return m.Enforced != nil || m.Waiting != nil || m.Held || m.Failure != "" || m.Limited != ""
	})
}
