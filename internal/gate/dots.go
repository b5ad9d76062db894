package gate

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/internal/service"
)

// errWrongDecision means that a decision does not fit the request as it stands.
var errWrongDecision = errors.New("nothing was decided")

// DOTS is how the blockers and the call-home providers stand.
type DOTS struct {
	Enabled bool
	// Leader is false on a node that knows only their settings.
	Leader    bool
	Blockers  []Blocker
	Providers []Provider
}

// Blocker is a device that filters for DOTS.
type Blocker struct {
	Name, Type string
	// State is ok, failed, or unknown on a node that does not lead.
	State          string
	Load, Capacity int
	Error          string
}

// Provider is a call-home provider.
type Provider struct {
	Name string
	// State is connected, disconnected, or unknown on a node that does not lead.
	State, Peer string
	Since       time.Time
	Error       string
}

func dotsPath() nacm.Path { return access.Path("dots") }

func dotsEntry(list, key, value string) nacm.Path {
	return dotsPath().Child(list, nacm.Key{Name: key, Value: value})
}

// SpeaksDOTS reports whether the site has turned DOTS on.
func (v *View) SpeaksDOTS() bool { return v.gate.service.DOTS() != nil }

// DOTS returns the readable blockers and providers.
func (v *View) DOTS() (DOTS, error) {
	if err := v.Reading(); err != nil {
		return DOTS{}, err
	}
	server := v.gate.service.DOTS()
	if server == nil {
		return DOTS{}, nil
	}
	d, s := DOTS{Enabled: true, Leader: v.gate.service.Store().Leading()}, v.sight()
	state := func(isWell bool, well, unwell string) string {
		switch {
		case !d.Leader:
			return "unknown"
		case isWell:
			return well
		}
		return unwell
	}
	for _, one := range server.Registry().Blockers() {
		b := Blocker{one.Name, one.Type, state(one.Error == "", "ok", "failed"), one.Load, one.Capacity, s.scrub(one.Error)}
		if v.visible(dotsEntry("blocker", "name", b.Name)) {
			v.hideInBlocker(&b)
			d.Blockers = append(d.Blockers, b)
		}
	}
	for _, one := range server.Home().Providers() {
		p := Provider{one.Name, state(one.Peer != "", "connected", "disconnected"), one.Peer, one.Since.UTC(), one.Error}
		if path := dotsEntry("provider", "name", p.Name); v.visible(path) {
			v.hide(path, parts{"state": blank(&p.State), "peer": blank(&p.Peer), "since": blank(&p.Since), "error": blank(&p.Error)})
			d.Providers = append(d.Providers, p)
		}
	}
	return d, nil
}

func (v *View) hideInBlocker(b *Blocker) (partial bool) {
	return v.hide(dotsEntry("blocker", "name", b.Name), parts{
		"type": blank(&b.Type), "state": blank(&b.State), "load": blank(&b.Load), "capacity": blank(&b.Capacity), "error": blank(&b.Error),
	})
}

func noRequest(id string) error {
	return fmt.Errorf("%w: no mitigation or ACL has the ID %.80q; it may have ended", service.ErrNotFound, id)
}

// DecideDOTS runs OpDOTSApprove or OpDOTSReject on a call-home request, or
// OpDOTSEnd on any mitigation or ACL. An approval takes no reason.
func (v *View) DecideDOTS(ctx context.Context, operation, id, reason string) error {
	if err := v.running(operation); err != nil {
		return err
	}
	if err := v.dotsSight().checkDecision(operation, id); err != nil {
		if errors.Is(err, ErrDenied) {
			v.DeniedOperation()
		}
		return err
	}
	registry := v.gate.service.DOTS().Registry()
	if operation == OpDOTSApprove {
		return registry.Approve(ctx, v.User().Name, id)
	}
	return registry.Revoke(ctx, v.User().Name, id, reason)
}

// MayDecideDOTS returns a quick test, for one goroutine, of whether DecideDOTS would take a decision now.
func (v *View) MayDecideDOTS() func(operation, id string) bool {
	s := v.dotsSight()
	return func(operation, id string) bool { return v.MayRun(operation) && s.checkDecision(operation, id) == nil }
}

func (s *dotsSight) checkDecision(operation, id string) error {
	v := s.view
	if !v.SpeaksDOTS() {
		return fmt.Errorf("%w: DOTS is off; the key dots in the site file turns it on", service.ErrNotFound)
	}
	registry := v.gate.service.DOTS().Registry()
	m, err := registry.MitigationByID(id)
	path, permitted := aclPath(id), true
	if err == nil {
		if _, readable := s.mitigation(m); !readable {
			return noRequest(id)
		}
		path, permitted = mitigationPath(id), s.mayActOnHosts(m)
	} else if !v.visible(path) || !s.isACL(id) {
		return noRequest(id)
	}
	switch {
	case !permitted || !v.rights.Action(path).Permit:
		return v.refusal(fmt.Sprintf("run %s on %s", operation, id), "")
	case operation != OpDOTSEnd && !m.Client.Party.CallHome:
		return fmt.Errorf("%w: %s is a customer's, and only call-home requests are approved or rejected; it can be ended", errWrongDecision, id)
	case operation == OpDOTSApprove && !m.Waiting:
		return fmt.Errorf("%w: %s does not wait for approval", errWrongDecision, id)
	case registry.HasEnded(id):
		return fmt.Errorf("%w: %s has ended already", errWrongDecision, id)
	}
	return nil
}
