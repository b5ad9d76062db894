package dots

import (
	"context"
	"time"

	"github.com/mudroom/mudroom/internal/store"
)

// revokedTime is the longest that an operator's refusal is remembered, so that a
// client's refresh does not undo it.
const revokedTime = time.Hour

func unknownID(id string) error {
	return Refuse(NotFound, "there is nothing with the ID %.100q; it may have ended", id)
}

// Approve lets a waiting call-home request start. It returns NotFound, or Invalid if that does not wait.
func (r *Registry) Approve(ctx context.Context, actor, id string) error {
	return r.decide(ctx, actor, func(p *plan) error {
		old, ok := r.live[id].(*mitigation)
		if !ok {
			return unknownID(id)
		}
		if old.Phase != waiting {
			return Refuse(Invalid, "the request does not wait for approval; it is %s", r.view(old).Status)
		}
		m := *old
		m.Phase, m.Start = active, r.now
		p.put(&m)
		p.log(store.MitigationApproved, &m, "was approved")
		return nil
	})
}

// Revoke is the operator's end to a mitigation, with no wind-down, or to an ACL. To a
// call-home request, waiting or not, it is the rejection. It returns NotFound for an unknown ID.
func (r *Registry) Revoke(ctx context.Context, actor, id, reason string) error {
	if len(reason) > store.MaxText/2 {
		return tooMany("bytes in the reason", len(reason), store.MaxText/2)
	}
	if reason = store.Clean(reason); reason != "" {
		reason = ": " + reason
	}
	return r.decide(ctx, actor, func(p *plan) error {
		switch old := r.live[id].(type) {
		case *storedACL:
			p.delete(old)
			p.logFilters(old.Head.Client, "the ACL %q was deleted by an operator%s", old.ACL.Name, reason)
		case *mitigation:
			if old.Phase.final() {
				return nil
			}
			kind, verb := store.MitigationEnded, "withdrawn"
			if old.Head.Client.Party.CallHome {
				kind, verb = store.MitigationRejected, "rejected"
			}
			m := *old
			m.Phase, m.Reason = revoked, verb+" by an operator"+reason
			m.endBy(r.now.Add(revokedTime))
			p.put(&m)
			p.log(kind, &m, "was "+m.Reason)
		default:
			return unknownID(id)
		}
		return nil
	})
}
