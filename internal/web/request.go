package web

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store"
)

// request is one user's request, and the ways to answer it.
type request struct {
	*http.Request
	w       http.ResponseWriter
	console *Console
	now     time.Time
	limit   int64
	// view is nil on the pages that are open to all.
	view *gate.View
	user access.User
	// form holds the body of a POST, and otherwise the query.
	form *form
}

// statusError is a refusal by the console itself.
type statusError struct {
	status  int
	message string
}

func (e statusError) Error() string { return e.message }

func statusOf(err error) int {
	if e, ok := errors.AsType[statusError](err); ok {
		return e.status
	}
	return gate.Status(err)
}

func (r *request) readForm() error {
	r.Body = http.MaxBytesReader(r.w, r.Body, r.limit)
	err := r.ParseForm()
	if err == nil && strings.HasPrefix(r.Header.Get("Content-Type"), "multipart/") {
		// All of it fits in memory, so no temporary file is left.
		err = r.ParseMultipartForm(r.limit)
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return statusError{http.StatusRequestEntityTooLarge, fmt.Sprintf("this form takes up to %s KiB; go back and send less at a time", number(r.limit>>10))}
	}
	if err != nil {
		return statusError{http.StatusBadRequest, fmt.Sprintf("the request is malformed: %.200s", err)}
	}
	r.form.values = r.Form
	return nil
}

// unlessDenied drops a refusal, for a part of a page that is left out if the user may not see it.
func unlessDenied(err error) error {
	if errors.Is(err, gate.ErrDenied) {
		return nil
	}
	return err
}

// unlessOutOfReach is unlessDenied for history, which a page also does without while the database is down.
func (r *request) unlessOutOfReach(err error) error {
	if r.view.IsCutOff() && errors.Is(err, store.ErrUnavailable) {
		return nil
	}
	return unlessDenied(err)
}

// refuse notes an error in the form, if other input could mend it, and says whether it did.
func (r *request) refuse(err error) bool {
	if e, ok := errors.AsType[*service.FieldError](err); ok && r.form.values.Has(e.Field) {
		r.form.Fail(e.Field, errors.New(e.Message))
		return true
	}
	if err == nil {
		return false
	}
	switch statusOf(err) {
	case http.StatusBadRequest, http.StatusConflict, http.StatusPreconditionFailed, http.StatusUnprocessableEntity:
		r.form.Fail("", err)
		return true
	}
	return false
}

// page is what a template is given.
type page struct {
	Title string
	Data  any
	Form  *form

	User   string
	Groups []string
	Menu   []menuEntry
	Flash  string
	// Self is where live updates fetch the page again, or "".
	Self string
	Demo bool
	// CutOff says that the node has only its memory.
	CutOff bool
	Styles []string
	Script string
	now    time.Time
}

// When prepares a time for the template "time".
func (p page) When(t time.Time) moment { return momentOf(t, p.now) }

// Offers says whether the user's menu has the section at a path.
func (p page) Offers(path string) bool {
	return slices.ContainsFunc(p.Menu, func(e menuEntry) bool { return e.Path == path })
}

// show answers with a page, and with status 422 if the form has a problem.
func (r *request) show(name, title string, data any) error {
	if r.form.Failed() {
		return r.showAs(http.StatusUnprocessableEntity, name, title, data)
	}
	return r.showAs(http.StatusOK, name, title, data)
}

func (r *request) showAs(status int, name, title string, data any) error {
	c := r.console
	p := page{Title: title, Data: data, Form: r.form, Demo: c.config.Demo, Styles: c.styles, Script: c.assets["console.js"].url, now: r.now}
	if r.view != nil {
		p.User, p.Groups, p.Menu = r.user.Name, r.view.Rights().Groups(), r.menu()
		p.CutOff = r.view.IsCutOff()
	}
	if r.Method == http.MethodGet && status == http.StatusOK {
		p.Self, p.Flash = r.URL.RequestURI(), r.takeFlash()
	}
	// A template that fails must not leave half a page.
	var out bytes.Buffer
	if err := c.pages[name].ExecuteTemplate(&out, "layout", p); err != nil {
		return err
	}
	r.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	r.w.WriteHeader(status)
	_, _ = r.w.Write(out.Bytes()) // This fails only if the browser has gone.
	return nil
}

func (r *request) showError(err error) {
	status, message := statusOf(err), sentence(fmt.Sprintf("%.2000s", err))
	if status == http.StatusInternalServerError {
		r.console.config.Log.Error("a page failed", "route", r.Pattern, "error", err)
		message = "The cause is in the service's log."
	}
	titles := map[int]string{
		http.StatusForbidden: "You may not do this", http.StatusNotFound: "Not found",
		http.StatusInternalServerError: "Something went wrong", http.StatusServiceUnavailable: "Not available just now",
	}
	if r.showAs(status, "error", cmp.Or(titles[status], "That did not work"), message) != nil {
		http.Error(r.w, message, status)
	}
}

const flashCookie = "mudroom-done"

// done sends the browser to a page of ours, which shows the message once.
func (r *request) done(path, message string) error {
	if message != "" {
		r.setFlash(url.QueryEscape(fmt.Sprintf("%.300s", message)), 60)
	}
	http.Redirect(r.w, r.Request, path, http.StatusSeeOther)
	return nil
}

func (r *request) takeFlash() string {
	cookie, err := r.Cookie(flashCookie)
	// A live update, perhaps of another tab, must not use it up.
	if err != nil || r.Header.Get("Sec-Fetch-Dest") == "empty" {
		return ""
	}
	r.setFlash("", -1)
	message, _ := url.QueryUnescape(cookie.Value)
	return message
}

func (r *request) setFlash(value string, seconds int) {
	http.SetCookie(r.w, &http.Cookie{
		Name: flashCookie, Value: value, Path: "/", MaxAge: seconds, HttpOnly: true, Secure: r.TLS != nil, SameSite: http.SameSiteStrictMode,
	})
}
