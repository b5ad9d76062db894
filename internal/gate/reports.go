package gate

import (
	"context"
	"slices"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/audit"
	"github.com/mudroom/mudroom/internal/explain"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/render"
)

// reportable passes the things that a report may tell all of, their models included. It is nil if all pass.
func (v *View) reportable() service.Visible {
	whole := v.sight().whole()
	hidden := map[mudurl.URL]bool{}
	for _, m := range v.gate.service.Models() {
		if !v.seesAllOf(m.URL) {
			hidden[m.URL] = true
		}
	}
	if len(hidden) == 0 {
		return whole
	}
	return func(d *store.Device) bool { return admits(whole, d) && !hidden[d.URL] && !hidden[d.Kept] }
}

// reports show a site rule as part of a policy, but its reason and owner only to a reader of those.
func (v *View) reports() service.Reports {
	for _, r := range v.gate.service.SiteRules() {
		if r.Reason+r.Owner != "" && (!v.seesRule(r) || v.hideInRule(&r)) {
			return v.gate.service.Terse()
		}
	}
	return v.gate.service.Reports
}

func (v *View) reporting(operation string) error {
	if err := v.running(operation); err != nil {
		return err
	}
	return v.Reading()
}

// Audit audits the readable things.
func (v *View) Audit(ctx context.Context, options audit.Options) (*audit.Report, error) {
	if err := v.reporting(OpAudit); err != nil {
		return nil, err
	}
	return v.reports().Audit(ctx, options, v.reportable())
}

// AuditCached is Audit with the default options. The report must not be changed.
func (v *View) AuditCached(ctx context.Context) (*audit.Report, error) {
	if err := v.reporting(OpAudit); err != nil {
		return nil, err
	}
	return v.reports().AuditCached(ctx, v.reportable())
}

// Explain judges a packet as if unreadable things were absent.
func (v *View) Explain(ctx context.Context, q explain.Question) (Explanation, error) {
	if err := v.reporting(OpExplain); err != nil {
		return Explanation{}, err
	}
	return v.withFilters(v.reports().Explain(ctx, q, v.reportable()))
}

// ExplainViolation says why a flow was blocked.
func (v *View) ExplainViolation(blocked store.Violation) (Explanation, error) {
	if err := v.reporting(OpExplain); err != nil {
		return Explanation{}, err
	}
	if !v.mayAskAbout(blocked.MAC) {
		return Explanation{}, noThing(blocked.MAC)
	}
	return v.withFilters(v.reports().ExplainViolation(blocked, v.reportable()))
}

// DeviceRules returns a thing's rules, or none if its model is unreadable.
func (v *View) DeviceRules(mac acl.MAC) ([]audit.Conversation, error) {
	if err := v.readingThing(mac); err != nil {
		return nil, err
	}
	d := v.facts(mac)
	if !v.sees(d, urlLeaf) || slices.ContainsFunc([]mudurl.URL{d.URL, d.Kept}, func(u mudurl.URL) bool { return !u.IsZero() && !v.seesModel(u) }) {
		return nil, nil
	}
	return v.reports().DeviceRules(mac)
}

// ModelReport returns a model's peers, findings and signature.
func (v *View) ModelReport(u mudurl.URL) (*audit.Model, error) {
	if err := v.readingModel(u); err != nil {
		return nil, err
	}
	if !v.seesAllOf(u) {
		return nil, v.refusal("read all of this model", "")
	}
	return v.reports().ModelReport(u)
}

// ModelACL renders a model's policy. Its classes hold only readable things.
func (v *View) ModelACL(u mudurl.URL, format render.Format) (text, warnings string, err error) {
	if err := v.readingModel(u); err != nil {
		return "", "", err
	}
	if !v.seesAllOf(u) {
		return "", "", v.refusal("read all of this model", "")
	}
	members := v.sight().withValues(addressLeaf, learnedLeaf, urlLeaf)
	if text, warnings, err = v.reports().ModelACL(u, format, members); err == nil && members != nil {
		warnings += "note: its classes hold only the things that you may read\n"
	}
	return text, warnings, err
}
