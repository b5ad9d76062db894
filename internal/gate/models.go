package gate

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
)

func noModel(u mudurl.URL) error { return fmt.Errorf("%w: %q", refresh.ErrUnknownModel, u) }

func (v *View) seesModel(u mudurl.URL) bool { return v.visible(access.ModelPath(u.String())) }

// seesAllOf is the test for prose and reports, from which no leaf can be cut.
func (v *View) seesAllOf(u mudurl.URL) bool {
	if sees := v.seesModel(u); !sees || !v.hidesParts() {
		return sees
	}
	m, err := v.gate.service.Model(u)
	return err != nil || !v.hideInModel(&m)
}

func (v *View) readingModel(u mudurl.URL) error {
	if err := v.Reading(); err != nil {
		return err
	}
	if !v.seesModel(u) {
		return noModel(u)
	}
	return nil
}

// Models returns the readable models. Each counts only readable things.
func (v *View) Models() ([]service.Model, error) {
	if err := v.Reading(); err != nil {
		return nil, err
	}
	return v.pruneModels(slices.DeleteFunc(v.gate.service.Models(), func(m service.Model) bool { return !v.seesModel(m.URL) })...), nil
}

// Model returns one model, or refresh.ErrUnknownModel.
func (v *View) Model(u mudurl.URL) (service.Model, error) {
	if err := v.readingModel(u); err != nil {
		return service.Model{}, err
	}
	m, err := v.gate.service.Model(u)
	if err != nil {
		return service.Model{}, err
	}
	return v.pruneModels(m)[0], nil
}

// ModelFiles is Model without the count of things, which costs a restricted user a pass over the site.
func (v *View) ModelFiles(u mudurl.URL) (refresh.Model, error) {
	if err := v.readingModel(u); err != nil {
		return refresh.Model{}, err
	}
	m, err := v.gate.service.Model(u)
	v.hideInModel(&m)
	return m.Model, err
}

func (v *View) pruneModels(models ...service.Model) []service.Model {
	if filter := v.sight().filter(urlLeaf); filter != nil && len(models) > 0 {
		counts := v.gate.service.Overview(filter).Models
		for i, m := range models {
			models[i].Things = counts[m.URL]
		}
	}
	for i := range models {
		v.hideInModel(&models[i])
	}
	return models
}

// Versions returns a model's stored versions, the oldest first, or none while the database is down.
func (v *View) Versions(ctx context.Context, u mudurl.URL) ([]store.Version, error) {
	if _, err := v.ModelFiles(u); err != nil || !v.seesAllOf(u) {
		return nil, err
	}
	versions, err := v.gate.service.Store().Versions(ctx, u)
	if v.IsCutOff() && errors.Is(err, store.ErrUnavailable) {
		return nil, nil
	}
	return versions, err
}

// MayDecide reports whether the user may run an operation on a model.
func (v *View) MayDecide(operation string, u mudurl.URL) bool {
	return v.MayRun(operation) && v.seesModel(u) && v.rights.Action(access.ModelPath(u.String())).Permit
}

// ApproveModel enforces the version that waits.
func (v *View) ApproveModel(ctx context.Context, r refresh.Ruling) (service.Model, error) {
	return v.decideModel(ctx, OpApprove, v.gate.service.ApproveModel, r)
}

// RejectModel drops the version that waits.
func (v *View) RejectModel(ctx context.Context, r refresh.Ruling) (service.Model, error) {
	return v.decideModel(ctx, OpReject, v.gate.service.RejectModel, r)
}

// RollbackModel enforces the version before the present one.
func (v *View) RollbackModel(ctx context.Context, r refresh.Ruling) (service.Model, error) {
	return v.decideModel(ctx, OpRollback, v.gate.service.RollbackModel, r)
}

func (v *View) decideModel(ctx context.Context, operation string, act func(context.Context, refresh.Ruling) (service.Model, error), r refresh.Ruling) (service.Model, error) {
	if err := v.running(operation); err != nil {
		return service.Model{}, err
	}
	if !v.seesModel(r.URL) {
		return service.Model{}, noModel(r.URL)
	}
	if !v.MayDecide(operation, r.URL) {
		v.DeniedOperation()
		return service.Model{}, v.refusal(fmt.Sprintf("%s %q", operation, r.URL), "")
	}
	if err := store.CheckText("reason", r.Reason); err != nil {
		return service.Model{}, err
	}
	r.Actor = v.User().Name
	m, err := act(ctx, r)
	if err != nil {
		return service.Model{}, err
	}
	return v.pruneModels(m)[0], nil
}
