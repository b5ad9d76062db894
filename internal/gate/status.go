package gate

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/audit"
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/fleet"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store"
)

// ErrDenied means that the rules refuse a request.
var ErrDenied = errors.New("access denied")

// Status returns the HTTP status for an error of a View.
func Status(err error) int {
	is := func(kinds ...error) bool {
		return slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) })
	}
	_, misused := errors.AsType[audit.UsageError](err)
	var refused dots.Reason
	if refusal, ok := errors.AsType[*dots.Refusal](err); ok {
		refused = refusal.Reason
	}
	switch {
	case err == nil:
		return http.StatusOK
	case is(ErrDenied, service.ErrRejected):
		return http.StatusForbidden
	case refused == dots.NotFound, is(identity.ErrUnknownThing, refresh.ErrUnknownModel, fleet.ErrUnknownSwitch, store.ErrNotFound, service.ErrNotFound, access.ErrNotFound):
		return http.StatusNotFound
	case misused, refused == dots.Invalid, is(identity.ErrInvalid, refresh.ErrBadHash, store.ErrInvalid, access.ErrInvalid):
		return http.StatusUnprocessableEntity
	case is(identity.ErrConflict, identity.ErrLimit, refresh.ErrNothingWaits, refresh.ErrOtherVersion, refresh.ErrNoPrevious, access.ErrReadOnly, errWrongDecision):
		return http.StatusConflict
	case is(service.ErrChanged):
		return http.StatusPreconditionFailed
	case is(store.ErrFull):
		return http.StatusInsufficientStorage
	case refused == dots.Unavailable, is(store.ErrUnavailable, store.ErrUncertain, store.ErrClosed, store.ErrConflict, store.ErrNotLeader, context.Canceled, context.DeadlineExceeded):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}
