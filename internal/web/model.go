package web

import (
	"cmp"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/audit"
	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mud"
	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/render"
)

// maxListed bounds the lists whose length a maker's file decides.
const maxListed = 200

type modelPage struct {
	namedModel
	Report        *audit.Model
	Maps          []peerMap
	Conversations []audit.Conversation
	FileFindings  []mud.Finding
	Versions      []modelVersion
	Decisions     []store.Decision
	MayRollBack   bool

	Formats []render.Format
	// Format is "" until the user asks for the ACL, which can be long.
	Format        render.Format
	ACL, Warnings string
}

type modelVersion struct {
	Number                 int
	Hash, Signer, Standing string
	Retrieved              time.Time
}

// modelURL reads the field "url". No model has one that is malformed.
func modelURL(r *request) (mudurl.URL, error) {
	u, err := mudurl.Parse(r.form.Get("url"))
	if err != nil {
		return u, fmt.Errorf("%w: %w", refresh.ErrUnknownModel, err)
	}
	return u, nil
}

func showModel(r *request) error {
	u, err := modelURL(r)
	if err != nil {
		return err
	}
	m, err := r.view.Model(u)
	if err != nil {
		return err
	}
	page := modelPage{namedModel: named(m), Formats: render.Formats()}
	if page.Report, err = r.view.ModelReport(u); err != nil {
		return err
	}
	if m.Enforced != nil {
		all := page.Report.Conversations
		page.Maps, page.Conversations = peerMaps(all), all[:min(len(all), maxListed)]
		page.FileFindings = m.Enforced.Findings[:min(len(m.Enforced.Findings), maxListed)]
	}
	if err := page.addHistory(r); err != nil {
		return err
	}
	if name := r.form.Get("format"); name != "" {
		if page.Format, err = render.ParseFormat(name); err == nil {
			page.ACL, page.Warnings, err = r.view.ModelACL(u, page.Format)
		}
		r.form.Fail("format", err)
	}
	return r.show("model", page.Name, page)
}

func (p *modelPage) addHistory(r *request) error {
	versions, err := r.view.Versions(r.Context(), p.URL)
	if err != nil {
		return err
	}
	slices.SortFunc(versions, func(a, b store.Version) int { return b.Number - a.Number })
	for _, v := range versions {
		shown := modelVersion{Number: v.Number, Hash: hex.EncodeToString(v.SHA256[:]), Retrieved: v.Retrieved}
		if signer, err := x509.ParseCertificate(v.Signer); err == nil {
			shown.Signer = shorten(cmp.Or(signer.Subject.CommonName, signer.Subject.String()))
		}
		switch {
		case p.Enforced != nil && v.Number == p.Enforced.Number:
			shown.Standing = "enforced"
		case p.Waiting != nil && v.Number == p.Waiting.Number:
			shown.Standing = "waiting"
		case p.Enforced != nil && v.Number < p.Enforced.Number:
			p.MayRollBack = r.view.MayDecide(gate.OpRollback, p.URL)
		}
		p.Versions = append(p.Versions, shown)
	}
	p.Decisions, err = r.view.Decisions(r.Context(), store.Query{URL: p.URL, Newest: true, Limit: 50})
	p.Decisions = slices.DeleteFunc(p.Decisions, func(d store.Decision) bool { return d.Version == 0 })
	return r.unlessOutOfReach(err)
}

// modelRuling binds a decision to the version that the page showed.
func modelRuling(r *request) (refresh.Ruling, error) {
	u, err := modelURL(r)
	if err == nil && r.form.Get("sha256") == "" {
		err = fmt.Errorf("%w: the form names no version", refresh.ErrBadHash)
	}
	return refresh.Ruling{URL: u, Hash: r.form.Get("sha256"), Reason: r.form.Get("reason")}, err
}

func rollBackModel(r *request) error {
	ruling, err := modelRuling(r)
	if err != nil {
		return err
	}
	m, err := r.view.RollbackModel(r.Context(), ruling)
	if err != nil {
		return r.refuseWith(err, showModel)
	}
	return r.done(link("/model", "url", m.URL), fmt.Sprintf("Version %d is enforced again. Updates now wait for approval.", m.Enforced.Number))
}
