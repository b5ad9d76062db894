package gate

import (
	"context"
	"fmt"
	"slices"

	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store"
)

type cutOffKey struct{}

// CatchUp takes in what other nodes have written, and returns the context for a
// request. It comes before the user is identified, so that a revocation holds at once.
func (g *Gate) CatchUp(ctx context.Context) context.Context {
	if g.service.CatchUp(ctx) != nil {
		return context.WithValue(ctx, cutOffKey{}, true)
	}
	return ctx
}

// ForRequest is For, with a View that only reads if CatchUp failed.
func (g *Gate) ForRequest(ctx context.Context, user access.User) *View {
	v := g.For(user)
	v.cutOff = ctx.Value(cutOffKey{}) != nil
	return v
}

// IsCutOff reports whether the View shows only what this node last knew.
func (v *View) IsCutOff() bool { return v.cutOff }

// errCutOff leaves out the cause, which can name hosts.
var errCutOff = fmt.Errorf("nothing was changed: %w, or this node is behind it; what is enforced stays, so try again shortly or on another node", store.ErrUnavailable)

// writing refuses even a write that seems to change nothing, since only old memory says so.
func (v *View) writing() error {
	if v.cutOff {
		return errCutOff
	}
	return nil
}

// levelWith catches up, and returns an event whose changes are then in memory.
func levelWith(ctx context.Context, log *store.Store) (seq int64, err error) {
	bounds, err := log.Bounds(ctx)
	if err != nil {
		return 0, err
	}
	return bounds.Head, log.CatchUp(ctx)
}

// Nodes returns the readable nodes.
func (v *View) Nodes(ctx context.Context) ([]service.Node, error) {
	if err := v.readingNode(statusPath()); err != nil {
		return nil, err
	}
	path := func(n service.Node) nacm.Path {
		return statusPath().Child("node", nacm.Key{Name: "name", Value: n.Name})
	}
	nodes := slices.DeleteFunc(v.gate.service.Nodes(ctx), func(n service.Node) bool { return !v.visible(path(n)) })
	for i := range nodes {
		n := &nodes[i]
		v.hide(path(*n), parts{
			"version": blank(&n.Version), "leader": blank(&n.Leader), "up": blank(&n.Up), "last-seen": blank(&n.LastSeen),
			"site": func() { n.Site, n.SameSite = "", true },
		})
	}
	return nodes, nil
}
