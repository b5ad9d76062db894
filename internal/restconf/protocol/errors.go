package protocol

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

// Error is a refusal as RFC 8040 §7 has it. An empty Tag follows from Status.
type Error struct {
	Status  int    `json:"-"`
	Type    string `json:"error-type"`
	Tag     string `json:"error-tag"`
	Path    string `json:"error-path,omitempty"`
	Message string `json:"error-message"`
}

func (e *Error) Error() string { return e.Message }

func refuse(status int, tag, format string, args ...any) error {
	return &Error{Status: status, Type: "protocol", Tag: tag, Message: fmt.Sprintf(format, args...)}
}

func badRequest(format string, args ...any) error {
	return refuse(http.StatusBadRequest, "invalid-value", format, args...)
}

// NotFound is the one answer for what is absent and for what may not be read.
func NotFound() error {
	return &Error{Status: http.StatusNotFound, Message: "there is no such resource"}
}

func (x *exchange) fail(err error) {
	e, ok := errors.AsType[*Error](err)
	if invalid, isData := errors.AsType[*yangdata.Error](err); isData {
		e = &Error{Status: http.StatusBadRequest, Tag: invalid.Tag, Path: invalid.Path, Message: invalid.Message}
	} else if !ok {
		e = &Error{Status: x.config.Status(err), Message: err.Error()}
	}
	if e.Status == http.StatusInternalServerError {
		x.config.Log.Error("a RESTCONF request failed", "method", x.r.Method, "error", err)
	}
	answer := *e
	answer.Tag = cmp.Or(x.config.Tags[e.Tag], e.Tag)
	WriteError(x.w, answer)
}

// WriteError sends an errors document.
func WriteError(w http.ResponseWriter, e Error) {
	if e.Status == http.StatusUnprocessableEntity {
		e.Status = http.StatusBadRequest
	}
	e.Type, e.Tag = cmp.Or(e.Type, "application"), cmp.Or(e.Tag, tagOf(e.Status))
	e.Message = yangdata.Legal(e.Message)
	w.Header().Del("ETag")
	writeJSON(w, e.Status, map[string]any{"ietf-restconf:errors": map[string]any{"error": []Error{e}}})
}

func tagOf(status int) string {
	switch status {
	case http.StatusBadRequest, http.StatusNotFound:
		return "invalid-value"
	case http.StatusUnauthorized, http.StatusForbidden, http.StatusTooManyRequests:
		return "access-denied"
	case http.StatusConflict:
		return "resource-denied"
	case http.StatusRequestEntityTooLarge:
		return "too-big"
	}
	return "operation-failed"
}

func writeJSON(w http.ResponseWriter, status int, value any) {
	w.Header().Set("Content-Type", mediaType)
	w.WriteHeader(status)
	// This fails only if the client has gone.
	_ = json.MarshalEncode(jsontext.NewEncoder(w, jsontext.AllowInvalidUTF8(true)), value, json.Deterministic(true))
}
