package web

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/gate"
)

const requestsOnPage = 50

func (c *Console) addDOTSPages() {
	c.handle("GET /dots", withDOTS(showMitigations))
	c.handle("GET /dots/mitigations/{id}", withDOTS(showMitigation))
	c.handle("GET /dots/acls", withDOTS(showACLs))
	c.handle("GET /dots/acls/{id}", withDOTS(showACL))
	c.handle("POST /dots/approve", decideDOTS(gate.OpDOTSApprove, "Approved the request. Its status says when a blocker holds it."))
	c.handle("POST /dots/reject", decideDOTS(gate.OpDOTSReject, "Rejected the request."))
	c.handle("POST /dots/end", decideDOTS(gate.OpDOTSEnd, "Ended it. Its rules are being withdrawn."))
}

func withDOTS(h handler) handler {
	return func(r *request) error {
		if err := r.view.Reading(); err != nil {
			return err
		}
		if !r.view.SpeaksDOTS() {
			return statusError{http.StatusNotFound, "DOTS is off; the key dots in the site file turns it on"}
		}
		return h(r)
	}
}

func (r *request) readsDOTS() bool {
	return r.view.SpeaksDOTS() && r.view.MayRead(access.Path("dots"))
}

// mitigationRow is a mitigation with the buttons that it gets.
type mitigationRow struct {
	gate.Mitigation
	MayApprove, MayReject, MayEnd bool
	// Next is the page that a decision leads to.
	Next string
}

func (r *request) mitigationRows(all []gate.Mitigation) (rows []mitigationRow) {
	may := r.view.MayDecideDOTS()
	for _, m := range all {
		row := mitigationRow{Mitigation: m, Next: r.URL.RequestURI()}
		row.MayApprove, row.MayReject = may(gate.OpDOTSApprove, m.ID), may(gate.OpDOTSReject, m.ID)
		// To a provider's request, the two are the same.
		row.MayEnd = !row.MayReject && may(gate.OpDOTSEnd, m.ID)
		rows = append(rows, row)
	}
	return rows
}

// blockRows shows the whole of a request that can be approved, since it may block other things too.
func (r *request) blockRows(blocks []gate.Mitigation) []mitigationRow {
	rows := r.mitigationRows(blocks)
	for i, row := range rows {
		if row.MayApprove {
			if whole, err := r.view.Mitigation(row.ID); err == nil {
				rows[i].Mitigation = whole
			}
		}
	}
	return rows
}

// IsWithdrawn reports whether its end is only the time at which it is forgotten.
func (m mitigationRow) IsWithdrawn() bool { return m.Status == "withdrawn" }

// MayDecide reports whether it has any button.
func (m mitigationRow) MayDecide() bool { return m.MayApprove || m.MayReject || m.MayEnd }

// standingOf sorts the statuses into the few that an operator tells apart.
func standingOf(m gate.Mitigation) string {
	switch {
	case m.Waiting:
		return "waiting"
	case m.Status == "beyond-capability":
		return "failing"
	case m.Status == "mitigating", m.Status == "attack-stopped":
		return "enforced"
	}
	return "other"
}

type standingCount struct {
	Standing, Label string
	Count           int
}

type mitigationsPage struct {
	gate.DOTS
	sheet[gate.Mitigation]
	Rows      []mitigationRow
	Known     int
	Standings []standingCount
}

func showMitigations(r *request) error {
	all, mitigationsErr := r.view.Mitigations()
	state, err := r.view.DOTS()
	if err := errors.Join(mitigationsErr, err); err != nil {
		return err
	}
	page := mitigationsPage{DOTS: state, Known: len(all), Standings: []standingCount{
		{Standing: "waiting", Label: "Waiting for approval"}, {Standing: "failing", Label: "Not enforced"},
		{Standing: "enforced", Label: "Enforced"}, {Standing: "other", Label: "In another state"},
	}}
	query, chosen := r.form.Get("q"), r.form.Get("show")
	var found []gate.Mitigation
	for i, count := range page.Standings {
		for _, m := range all {
			if standingOf(m) != count.Standing {
				continue
			}
			page.Standings[i].Count++
			if (chosen == "" || chosen == count.Standing) && (query == "" || mentions(query, searchWords(m)...)) {
				found = append(found, m)
			}
		}
	}
	page.sheet = sheetOf(r.form, found, requestsOnPage, "/dots", "q", query, "show", chosen)
	page.Rows = r.mitigationRows(page.Items)
	return r.show("mitigations", "Mitigations", page)
}

func searchWords(m gate.Mitigation) []string {
	return slices.Concat([]string{m.ID, m.Party, m.CUID, m.Blocker}, m.Targets, m.Names, m.Hosts, m.Things)
}

func showMitigation(r *request) error {
	m, err := r.view.Mitigation(r.PathValue("id"))
	if err != nil {
		return err
	}
	return r.show("mitigation", "Mitigation", r.mitigationRows([]gate.Mitigation{m})[0])
}

func showACLs(r *request) error {
	all, err := r.view.ACLs()
	if err != nil {
		return err
	}
	query := r.form.Get("q")
	all = slices.DeleteFunc(all, func(a gate.ACL) bool { return !mentions(query, a.ID, a.Party, a.CUID, a.Name, a.Blocker) })
	return r.show("acls", "Customers' ACLs", sheetOf(r.form, all, requestsOnPage, "/dots/acls", "q", query))
}

type aclPage struct {
	gate.ACL
	MayEnd bool
}

func showACL(r *request) error {
	a, err := r.view.ACL(r.PathValue("id"))
	if err != nil {
		return err
	}
	return r.show("acl", "ACL", aclPage{a, r.view.MayDecideDOTS()(gate.OpDOTSEnd, a.ID)})
}

func decideDOTS(operation, done string) handler {
	return func(r *request) error {
		if err := r.view.DecideDOTS(r.Context(), operation, r.form.Get("id"), r.form.Get("reason")); err != nil {
			return err
		}
		return r.done(r.next(), done)
	}
}

// few lists the first values, and counts the others.
func few(values []string) string {
	const shown = 3
	if len(values) <= shown {
		return strings.Join(values, ", ")
	}
	return strings.Join(values[:shown], ", ") + " and " + number(len(values)-shown) + " more"
}
