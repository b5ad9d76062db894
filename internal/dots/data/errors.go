package data

import (
	"fmt"
	"math"
	"net/http"
	"strconv"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/restconf/protocol"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

// The tags of a bad request (RFC 8783 §6.1).
const (
	invalidTag = "invalid-value"
	missingTag = "missing-attribute"
	unknownTag = "unknown-element"
)

func invalid(at yangdata.Path, format string, args ...any) error {
	return badRequest(invalidTag, at, fmt.Sprintf(format, args...))
}

func missing(at yangdata.Path, format string, args ...any) error {
	return badRequest(missingTag, at, fmt.Sprintf(format, args...))
}

func unknown(at yangdata.Path, format string, args ...any) error {
	return badRequest(unknownTag, at, fmt.Sprintf(format, args...))
}

func badRequest(tag string, at yangdata.Path, message string) error {
	return &protocol.Error{Status: http.StatusBadRequest, Tag: tag, Path: at.String(), Message: message}
}

// errorOf gives a refusal its status and tag, and sets Retry-After where waiting helps.
func (s *Server) errorOf(header http.Header, err error) *protocol.Error {
	refusal := dots.RefusalOf(err)
	e := &protocol.Error{Status: http.StatusBadRequest, Message: refusal.Message}
	switch refusal.Reason {
	case dots.Invalid, dots.OutOfScope:
		e.Tag = invalidTag
	case dots.Missing:
		e.Tag = missingTag
	case dots.Unsupported:
		e.Tag = unknownTag
	case dots.Unauthorized:
		e.Status = http.StatusForbidden
	case dots.NotFound:
		e.Status = http.StatusNotFound
	case dots.Exists, dots.Conflicting, dots.OverLimit:
		e.Status = http.StatusConflict
	case dots.TooFast:
		e.Status, e.Tag = http.StatusTooManyRequests, "resource-denied"
	case dots.Unavailable:
		e.Status = http.StatusServiceUnavailable
	}
	if e.Status == http.StatusTooManyRequests || e.Status == http.StatusServiceUnavailable {
		header.Set("Retry-After", strconv.Itoa(int(math.Ceil(refusal.RetryAfter.Seconds()))))
	}
	if refusal.Err != nil {
		s.config.Log.Warn("a request on the DOTS data channel failed", "error", refusal.Err)
	}
	return e
}
