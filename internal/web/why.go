package web

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/explain"
	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/internal/violations"
)

const maxPermitHours = 90 * 24

type violationRow struct {
	store.Violation
	// Why is the page that explains it, or "" if it stands for many flows.
	Words, Why string
}

func violationRows(found []store.Violation) []violationRow {
	var rows []violationRow
	for _, v := range found {
		row := violationRow{Violation: v, Words: violations.Describe(v.Flow)}
		if !v.Flow.Other && v.MAC != (acl.MAC{}) {
			row.Why = link(thingPath(v.MAC)+"/why", "flow", flowID(v.Flow))
		}
		rows = append(rows, row)
	}
	return rows
}

func flowID(f store.Flow) string {
	hash := sha256.Sum256(fmt.Append(nil, f))
	return fmt.Sprintf("%x", hash[:8])
}

type whyPage struct {
	thingHead
	// Seen is the violation that is asked about, or nil for a packet that the user described.
	Seen      *violationRow
	Answer    *gate.Explanation
	MayPermit bool
}

func showWhy(r *request) error {
	p, err := r.judge()
	if err != nil {
		return err
	}
	return r.showJudged(p)
}

func (r *request) showJudged(p whyPage) error {
	r.form.Default("protocol", "tcp")
	r.form.Default("hours", "168")
	return r.show("why", "Why was this blocked?", p)
}

// judge answers the question that the form asks, if it asks one.
func (r *request) judge() (whyPage, error) {
	head, err := r.thing()
	if err != nil {
		return whyPage{}, err
	}
	if !r.view.MayRun(gate.OpExplain) {
		return whyPage{}, statusError{http.StatusForbidden, "you may not run explain; ask an administrator for that right"}
	}
	p := whyPage{thingHead: head, MayPermit: r.view.May(nacm.Create, access.Path("site-rules", "rule"))}
	var answer gate.Explanation
	switch {
	case r.form.Get("flow") != "":
		if p.Seen, err = r.violation(head); err != nil {
			return p, err
		}
		answer, err = r.view.ExplainViolation(p.Seen.Violation)
	case r.form.values.Has("peer"):
		question := questionOf(r.form, head)
		if r.form.Failed() {
			return p, nil
		}
		answer, err = r.view.Explain(r.Context(), question)
	default:
		return p, nil
	}
	if r.refuse(err) {
		return p, nil
	}
	p.Answer = &answer
	return p, err
}

func (r *request) violation(of thingHead) (*violationRow, error) {
	found, err := r.view.Violations(r.Context(), store.TallyQuery{MAC: of.MAC, Limit: store.MaxLimit})
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(found, func(v store.Violation) bool { return flowID(v.Flow) == r.form.Get("flow") })
	if i < 0 {
		return nil, statusError{http.StatusNotFound, "that violation is no longer on record; the thing's page lists those that are"}
	}
	return &violationRows(found[i : i+1])[0], nil
}

func questionOf(f *form, thing thingHead) explain.Question {
	q := explain.Question{Protocol: strings.ToLower(f.Get("protocol")), Source: thing.MAC.String(), Destination: f.Get("peer")}
	if q.Destination == "" {
		f.Fail("peer", errors.New("give an address, a DNS name, or another thing's name or MAC"))
	}
	if f.Get("opener") == "peer" {
		q.Source, q.Destination = q.Destination, q.Source
	}
	if q.Protocol == "tcp" || q.Protocol == "udp" {
		if _, err := strconv.ParseUint(f.Get("port"), 10, 16); err != nil {
			f.Fail("port", errors.New("give a port from 0 to 65535"))
		}
		q.Destination = net.JoinHostPort(strings.Trim(q.Destination, "[]"), f.Get("port"))
	}
	return q
}

// permitFlow makes the site rule from the question again, and takes only its term and reason from the form.
func permitFlow(r *request) error {
	p, err := r.judge()
	if err != nil {
		return err
	}
	if !p.MayPermit {
		r.view.DeniedWrite()
		return statusError{http.StatusForbidden, "you may not add site rules; ask an administrator for that right"}
	}
	f := r.form
	if p.Answer == nil || p.Answer.Remedy == nil {
		f.Fail("", errors.New("no rule was added: the packet is permitted already, or no site rule would help"))
		return r.showJudged(p)
	}
	rule := *p.Answer.Remedy
	if f.Get("shown") != p.Draft() {
		f.Fail("", errors.New("no rule was added, since it is no longer the one that you saw; check it below and send it again"))
	}
	hours, err := strconv.Atoi(f.Get("hours"))
	if err != nil || hours < 1 || hours > maxPermitHours {
		f.Fail("hours", errors.New("choose a term from the menu"))
	}
	if f.Get("reason") == "" {
		f.Fail("reason", errors.New("say why, for whoever finds this rule later"))
	}
	if f.Failed() {
		return r.showJudged(p)
	}
	expires := r.now.UTC().Add(time.Duration(hours) * time.Hour)
	rule.Expires, rule.Reason, rule.Owner = expires.Format(time.RFC3339), f.Get("reason"), cmp.Or(f.Get("owner"), r.user.Name)
	if _, _, err := r.view.PutSiteRule(r.Context(), rule, nil); r.refuse(err) {
		return r.showJudged(p)
	} else if err != nil {
		return err
	}
	return r.done(p.Path, "A site rule permits this until "+expires.Format("2006-01-02 15:04 UTC")+".")
}

// step is a line of an explanation. Within says that it is about the sender or receiver above it.
type step struct {
	Name, Text string
	Within     bool
}

// Steps returns the answer's lines, so that a narrow screen can wrap each by itself.
func (p whyPage) Steps() (steps []step) {
	for line := range strings.Lines(p.Answer.Text) {
		s := step{Text: strings.TrimSpace(line), Within: strings.HasPrefix(line, "    ")}
		if name, text, named := strings.Cut(s.Text, ": "); named && len(steps) > 0 {
			s.Name, s.Text = name, text
		}
		steps = append(steps, s)
	}
	return steps
}

// Draft says in words what the remedy would permit.
func (p whyPage) Draft() string {
	rule := p.Answer.Remedy
	opener := map[string]string{"thing": ", opened by the thing", "peer": ", opened by the peer"}[rule.OpenedBy]
	return fmt.Sprintf("Permit %s between %s and %s%s.", strings.Join(rule.Services, ", "), strings.Join(rule.For, ", "), strings.Join(rule.Peers, ", "), opener)
}
