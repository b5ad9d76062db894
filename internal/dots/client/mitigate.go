package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/dots/wire"
)

// maxContests bounds how often a request yields its mid to another from the same cuid.
const maxContests = 10

// ErrUnknown says that the server has no such mitigation.
var ErrUnknown = errors.New("the server has no such mitigation")

func (c *Client) about(method codes.Code, mid *uint32) request {
	r := request{method: method, path: []string{"mitigate", "cuid=" + c.config.CUID}}
	if mid != nil {
		r.path = append(r.path, fmt.Sprint("mid=", *mid))
	}
	return r
}

// Grant is a server's answer to a request. It has a MID.
type Grant struct {
	wire.Scope
	// Replaced holds the active requests that shared a target with it, as far as
	// the server had listed them. The server deletes those (RFC 9132 §4.4.1.3).
	Replaced []wire.Scope
}

// Request asks for a mitigation.
// If mid is nil, it is the time in Unix seconds, or else the next above all that
// the server holds. A mid that is given refreshes that request.
func (c *Client) Request(ctx context.Context, scope wire.Scope, mid *uint32) (Grant, error) {
	body := wire.Encode(wire.Scoped(scope))
	if _, err := wire.Decode(body); err != nil {
		return Grant{}, fmt.Errorf("the request cannot be sent: %w", err)
	}
	// In an attack the list is worth one short wait, and no more.
	held, err := c.glance(ctx)
	if err != nil {
		return Grant{}, err
	}
	next := max(freeMID(held), min(c.config.Now().Unix(), math.MaxUint32))
	if mid != nil {
		next = int64(*mid)
	}
	for contest := 1; ; contest++ {
		if next > math.MaxUint32 {
			return Grant{}, errors.New("a mitigation has the highest mid that there is; withdraw it, or name a mid with --mid")
		}
		granted, err := c.put(ctx, body, uint32(next))
		if err == nil {
			return Grant{granted, slices.DeleteFunc(held, func(old wire.Scope) bool { return int64(*old.MID) >= next || !givesWay(old, scope) })}, nil
		}
		if mid != nil || !refusedWith(err, codes.BadRequest) && !refusedWith(err, conflict) || contest == maxContests {
			return Grant{}, err
		}
		// These are also the answers to a mid that is taken, or too low (RFC 9132 §4.4.1).
		free := c.midPast(ctx, uint32(next), err)
		if free <= next {
			return Grant{}, err
		}
		// Those that raced for it must not meet again, and a run of taken mids is soon passed.
		next = free + rand.Int64N(max(min(2<<contest, math.MaxUint32-free), 1))
	}
}

// midPast returns the mid to try after one that was refused, or no higher one if
// the mid was not at fault. The list is asked for last: through loss, a long one is slow.
func (c *Client) midPast(ctx context.Context, mid uint32, refused error) int64 {
	r, _ := errors.AsType[*Refusal](refused)
	switch clash := r.conflict; {
	case clash == nil:
		if _, err := c.Status(ctx, &mid); err == nil {
			return int64(mid) + 1
		}
	case clash.Status != 0: // it is with another client
		return 0
	case clash.Scope != nil && clash.Scope.MID != nil:
		return int64(*clash.Scope.MID) + 1
	}
	held, _ := c.glance(ctx)
	return freeMID(held)
}

// glance returns the server's list, or nothing if that does not come in time. It
// fails only if there is no server to go on with.
func (c *Client) glance(ctx context.Context) ([]wire.Scope, error) {
	r := c.about(codes.GET, nil)
	r.tries = 1
	answer, err := c.ask(ctx, r)
	if c.session == nil || errors.Is(err, errEnded) {
		return nil, err
	}
	held, _ := c.statusIn(answer, err, nil)
	return held, nil
}

// freeMID returns the mid above all in a sorted list.
func freeMID(held []wire.Scope) int64 {
	if len(held) == 0 {
		return 0
	}
	return int64(*held[len(held)-1].MID) + 1
}

// givesWay reports whether an active request plainly shares a target with a new one.
func givesWay(old, scope wire.Scope) bool {
	shared := func(a, b []string) bool {
		return slices.ContainsFunc(a, func(text string) bool { return slices.Contains(b, text) })
	}
	return old.Status < wire.ClientWithdrawn && (shared(Targets(old.Target), Targets(scope.Target)) ||
		slices.ContainsFunc(old.Prefixes, func(p netip.Prefix) bool { return slices.ContainsFunc(scope.Prefixes, p.Overlaps) }))
}

func (c *Client) put(ctx context.Context, body []byte, mid uint32) (wire.Scope, error) {
	r := c.about(codes.PUT, &mid)
	r.body = body
	answer, err := c.ask(ctx, r)
	if errors.Is(err, errSilent) || errors.Is(err, errEnded) {
		return wire.Scope{}, fmt.Errorf("%w; it may still have taken the request, as mid %d", err, mid)
	}
	if err != nil {
		return wire.Scope{}, err
	}
	if answer.Code != codes.Created && answer.Code != codes.Changed {
		return wire.Scope{}, c.refusal(answer)
	}
	var granted wire.Scope
	if m := bodyOf(answer).Mitigation; m != nil && len(m.Scopes) > 0 {
		granted = m.Scopes[0]
	}
	granted.MID = &mid
	return granted, nil
}

// Status returns one mitigation, or all if mid is nil, in the order of their mids.
func (c *Client) Status(ctx context.Context, mid *uint32) ([]wire.Scope, error) {
	answer, err := c.ask(ctx, c.about(codes.GET, mid))
	return c.statusIn(answer, err, mid)
}

func (c *Client) statusIn(answer message.Message, err error, mid *uint32) ([]wire.Scope, error) {
	switch {
	case err == nil:
		return c.scopesIn(answer)
	case !refusedWith(err, codes.NotFound):
		return nil, err
	case mid != nil:
		return nil, fmt.Errorf("mid %d: %w", *mid, ErrUnknown)
	}
	return nil, nil // RFC 9132 §4.4.2: an empty list is 4.04 too
}

func (c *Client) scopesIn(answer message.Message) ([]wire.Scope, error) {
	body, err := wire.DecodeAnswer(answer.Payload)
	if err == nil && (body.Mitigation == nil || slices.ContainsFunc(body.Mitigation.Scopes, func(s wire.Scope) bool { return s.MID == nil })) {
		err = errors.New("it is no list of mitigations with their mids")
	}
	if err != nil {
		return nil, fmt.Errorf("the answer of %s cannot be read: %w", c.server.Address, err)
	}
	scopes := body.Mitigation.Scopes
	slices.SortFunc(scopes, func(a, b wire.Scope) int { return cmp.Compare(*a.MID, *b.MID) })
	return scopes, nil
}

// Withdraw ends a mitigation. A server confirms even a mid that it does not know
// (RFC 9132 §4.4.4), so it is first asked, once, whether it does.
func (c *Client) Withdraw(ctx context.Context, mid uint32) error {
	r := c.about(codes.GET, &mid)
	r.tries = 1
	switch _, err := c.ask(ctx, r); {
	case refusedWith(err, codes.NotFound):
		return fmt.Errorf("mid %d: %w", mid, ErrUnknown)
	case c.session == nil:
		return err
	}
	return c.WithdrawListed(ctx, mid)
}

// WithdrawListed is Withdraw for a mid that the server has just listed.
func (c *Client) WithdrawListed(ctx context.Context, mid uint32) error {
	_, err := c.ask(ctx, c.about(codes.DELETE, &mid))
	if errors.Is(err, errSilent) || errors.Is(err, errEnded) {
		return fmt.Errorf("%w; mid %d may or may not be withdrawn", err, mid)
	}
	return err
}
