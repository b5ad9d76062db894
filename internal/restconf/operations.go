package restconf

import (
	"context"

	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/restconf/protocol"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

func (s *session) Invoke(ctx context.Context, name string, input, _ *yangdata.Node) (err error) {
	v, reason, onThing := s.view, input.Get("reason"), input.Get("mac") != ""
	thing := identity.Ruling{MAC: macOf(input), URL: urlOf(input), Reason: reason}
	model := refresh.Ruling{URL: urlOf(input), Hash: input.Get("sha256"), Reason: reason}
	switch {
	case name == gate.OpStopRollout:
		err = v.StopRollout(ctx, reason)
	case name == gate.OpResumeRollout:
		err = v.ResumeRollout(ctx, reason)
	case name == gate.OpDOTSApprove, name == gate.OpDOTSReject, name == gate.OpDOTSEnd:
		err = v.DecideDOTS(ctx, name, input.Get("id"), reason)
	case name == gate.OpQuarantine:
		_, err = v.Quarantine(ctx, thing)
	case name == gate.OpRelease:
		_, err = v.Release(ctx, thing)
	case name == gate.OpRollback:
		_, err = v.RollbackModel(ctx, model)
	case !onThing && model.URL.IsZero():
		err = invalid("give mac for a thing, or mud-url for a model")
	case onThing && model.Hash != "":
		err = invalid("sha256 names a version of a model, and does not go with mac")
	case name == gate.OpApprove && onThing:
		_, err = v.ApproveDevice(ctx, thing)
	case name == gate.OpApprove:
		_, err = v.ApproveModel(ctx, model)
	case name == gate.OpReject && onThing:
		_, err = v.RejectDevice(ctx, thing)
	case name == gate.OpReject:
		_, err = v.RejectModel(ctx, model)
	default:
		err = protocol.NotFound()
	}
	return err
}
