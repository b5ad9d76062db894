// Package gate is the only way from a door to the service. A View is the
// service as one user may see and change it, under one snapshot of the NACM
// rules. What the user may not read is answered exactly as if it were absent.
package gate

import (
	"context"
	"sync/atomic"

	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/service"
)

// Gate hands out Views. Goroutines may share it.
type Gate struct {
	service   *service.Service
	directory *access.Directory
}

// New returns the Gate before a service.
func New(s *service.Service, d *access.Directory) *Gate {
	return &Gate{service: s, directory: d}
}

// View serves one request. Goroutines may share it.
type View struct {
	gate   *Gate
	rights *access.Rights
	grain  access.Grain
	// cutOff says that the node could not catch up for this request.
	cutOff bool
	// NACM's counters count requests, however many checks one fails.
	deniedOperation, deniedWrite atomic.Bool
}

// For returns a user's View under the rules in force now.
func (g *Gate) For(user access.User) *View {
	rights := g.directory.For(user)
	return &View{gate: g, rights: rights, grain: rights.Grain()}
}

// User is who asks, and the actor of the View's writes.
func (v *View) User() access.User { return v.rights.User }

// Groups are those that count for the user.
func (v *View) Groups() []string { return v.rights.Groups() }

// Rights are for a door that checks nodes itself, as RESTCONF does.
func (v *View) Rights() *access.Rights { return v.rights }

// Again returns the same user's View under the rules in force now, for a
// request that lasts. It fails once the user's credential is revoked.
func (v *View) Again() (*View, error) {
	if !v.gate.directory.Valid(v.User()) {
		return nil, v.refusal("go on", "the credential is no longer valid")
	}
	return v.gate.For(v.User()), nil
}

type viewKey struct{}

// With returns a context that carries a View.
func With(ctx context.Context, v *View) context.Context {
	return context.WithValue(ctx, viewKey{}, v)
}

// From returns a request's View, or nil if nobody has logged in.
func From(ctx context.Context) *View {
	v, _ := ctx.Value(viewKey{}).(*View)
	return v
}
