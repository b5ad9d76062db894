package audit

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/mudroom/mudroom/fetch"
	"github.com/mudroom/mudroom/internal/cms"
	"github.com/mudroom/mudroom/internal/learn"
	"github.com/mudroom/mudroom/internal/pipeline"
	"github.com/mudroom/mudroom/internal/report"
	"github.com/mudroom/mudroom/mud"
)

// expiryWarningDays is how far ahead signers and site rules are warned of.
const expiryWarningDays = 30

// modelAudit is a Model in the making.
type modelAudit struct {
	*Model
	source *pipeline.Model
	// profile is nil if there is no file.
	profile *pipeline.Profile
	// ofFile holds for every thing of the model, ofPolicy for those with its profile.
	ofFile, ofPolicy []*Finding
	// named says that the file was given by its path, and is none of own-files.
	named bool
	// ended says that the operator's date has passed.
	ended bool
}

func (m *modelAudit) add(code, format string, args ...any) *Finding {
	f := newFinding(code, format, args...)
	m.ofFile = append(m.ofFile, f)
	return f
}

// examine does all the work of one model.
func (b *builder) examine(m *modelAudit) {
	source := m.source
	m.named = !pipeline.IsURL(source.Source) && !isUnder(b.result.Site.OwnFiles, source.Source)
	m.Model = &Model{
		Key: source.Key, URL: source.URL.String(), Origin: source.Origin(), Maker: source.URL.Authority(),
		Name: strings.TrimSuffix(path.Base(cmp.Or(source.URL.String(), source.Key)), ".json"),
	}
	if doc := documentOf(source); doc == nil {
		m.noteFailure(source.Err)
	} else {
		m.describe(doc.File)
		m.noteFreshness(doc)
		m.noteSignature(doc, b.Now)
		m.noteSupport(doc)
		m.noteAge(doc.File, b.Now, b.MaxAgeDays)
		m.noteRemarks()
		m.Conversations, m.ofPolicy = b.examinePolicy(m.profile)
	}
	if end, known := b.result.Site.EndOfSupport[source.URL]; known {
		m.noteEndOfSupport(end, b.Now, b.WarnAheadDays)
	}
	if m.Status == Unsupported {
		m.add("unsupported", "%s", m.Reason)
	}
	m.ofFile = append(m.ofFile, b.expiring.forModel(source.URL)...)
	m.Findings = worstFirst(m.ofFile, m.ofPolicy)
	_, m.Severity = summary(m.Findings)
}

// documentOf marks as stale a file that only stands in for one that failed.
func documentOf(source *pipeline.Model) *fetch.Document {
	if _, failed := errors.AsType[*fetch.Error](source.Recalled); !failed {
		return source.Document
	}
	doc := *source.Document
	doc.Stale = source.Recalled
	if doc.Signer != nil && doc.SignerExpires.IsZero() {
		doc.SignerExpires = doc.Signer.NotAfter
	}
	if doc.Signer == nil && doc.Unverified == nil {
		doc.Unverified = source.Recalled
	}
	return &doc
}

func (m *modelAudit) describe(file *mud.File) {
	m.Maker, m.Name = cmp.Or(file.Manufacturer, m.Maker), cmp.Or(file.Model, m.Name)
	m.Description, m.Documentation = file.SystemInfo, file.Documentation
	m.Firmware, m.Software = file.FirmwareRevision, file.SoftwareRevision
	m.Links, m.TLS = links(file.Transparency), tlsProfiles(file)
	for _, profile := range m.TLS {
		if len(profile.Weak) > 0 {
			m.add("weak-tls", "the TLS profile %q offers %s", profile.Name, strings.Join(profile.Weak, "; "))
		}
	}
}

func links(t mud.Transparency) (all []Link) {
	add := func(kind, version, url string) {
		if url != "" {
			all = append(all, Link{kind, version, url})
		}
	}
	for _, sbom := range t.SBOMs {
		add("sbom", sbom.Version, sbom.URL)
	}
	if t.SBOMLocalScheme != "" {
		add("sbom-on-thing", "", "/.well-known/sbom over "+t.SBOMLocalScheme)
	}
	add("sbom-contact", "", t.SBOMContact)
	add("sbom-archive", "", t.SBOMArchiveList)
	for _, url := range t.VulnerabilityURLs {
		add("vulnerabilities", "", url)
	}
	add("vulnerability-contact", "", t.VulnerabilityContact)
	return all
}

// cause returns an error without its origin, which the model has.
func cause(err error) *fetch.Error {
	if refusal, ok := errors.AsType[*fetch.Error](err); ok {
		return refusal
	}
	return &fetch.Error{Kind: fetch.ErrUnusable, Cause: err}
}

// signatureFault returns a failure's signature state and code, or "" for one
// that says nothing of a signature.
func signatureFault(refusal *fetch.Error) (state, code string) {
	for _, fault := range []struct {
		kind        error
		state, code string
	}{
		{fetch.ErrUnsigned, "unsigned", "unsigned"},
		{fetch.ErrWrongSignature, "wrong", "bad-signature"},
		{fetch.ErrKeyUsage, "key-usage", "bad-signature"},
		{fetch.ErrUntrusted, "untrusted", "untrusted-signer"},
		{fetch.ErrRevoked, "revoked", "revoked-signer"},
		{fetch.ErrExpired, "expired", "expired-signer"},
		{fetch.ErrNotYetValid, "not-yet-valid", "expired-signer"},
	} {
		if errors.Is(refusal.Kind, fault.kind) {
			return fault.state, fault.code
		}
	}
	return "", ""
}

func (m *modelAudit) noteFailure(err error) {
	refusal := cause(err)
	state, code := signatureFault(refusal)
	m.File, m.Signature.State = File{State: "refused"}, cmp.Or(state, "unknown")
	reason := "the file is neither verified nor approved"
	switch {
	case errors.Is(refusal.Kind, fetch.ErrUnreachable):
		m.File, code, reason = File{State: "unreachable", FailingSince: refusal.FailingSince}, "unreachable", "the file cannot be fetched"
	case code == "":
		code, reason = "unusable", "the file cannot be used"
	}
	m.Support = Support{Unknown, Nobody, reason}
	f := m.add(code, "%v%s", refusal.Cause, m.File.since())
	if f.Severity != High { // The remedy is to accept the file, which is no advice for a forged one.
		f.advise(refusal.Remedy)
	}
}

func (f File) since() string {
	if f.FailingSince.IsZero() {
		return ""
	}
	return "; failing since " + minute(f.FailingSince)
}

func (m *modelAudit) noteFreshness(doc *fetch.Document) {
	m.File = File{State: "fresh", SHA256: fmt.Sprintf("%x", sha256.Sum256(doc.Data))}
	if pipeline.IsURL(doc.Origin) {
		m.File.Retrieved = doc.Retrieved.UTC().Truncate(time.Second)
	}
	if doc.Stale == nil {
		return
	}
	m.File.State, m.File.FailingSince = "stale", doc.FailingSince
	refusal := cause(doc.Stale)
	m.add("stale", "last confirmed on %s%s: %v", date(doc.Retrieved), m.File.since(), refusal.Cause)
	if _, code := signatureFault(refusal); code != "" {
		m.add(code, "the server's present file is refused: %v", refusal.Cause)
	}
}

// isUnder reports whether a file is in a folder, at any depth. Nothing is under "".
func isUnder(folder, file string) bool {
	base, baseErr := filepath.Abs(folder)
	target, targetErr := filepath.Abs(file)
	rest, err := filepath.Rel(base, target)
	return folder != "" && errors.Join(baseErr, targetErr, err) == nil && filepath.IsLocal(rest)
}

func (m *modelAudit) noteSignature(doc *fetch.Document, now time.Time) {
	s := &m.Signature
	switch {
	case m.named:
		*s = Signature{State: "not-checked", Approval: "command-line"}
		m.add("not-checked", "naming the file approves it, and nothing shows that it is the maker's")
	case doc.Approval == fetch.OwnFile:
		*s = Signature{State: "not-needed", Approval: doc.Approval.String()}
	case doc.Approval != fetch.Signed:
		state, code := signatureFault(cause(doc.Unverified))
		*s = Signature{State: cmp.Or(state, "unknown"), Approval: doc.Approval.String()}
		m.add(cmp.Or(code, "unsigned"), "approved by %s: %v", s.Approval, cause(doc.Unverified).Cause)
	default:
		left := daysBetween(now, doc.SignerExpires)
		*s = Signature{
			State: "valid", Signer: cms.Name(doc.Signer.RawSubject), Issuer: cms.Name(doc.Signer.RawIssuer),
			KeySHA256: fmt.Sprintf("%x", sha256.Sum256(doc.Signer.RawSubjectPublicKeyInfo)), Expires: doc.SignerExpires.UTC(), DaysLeft: &left,
		}
		if doc.Unverified != nil {
			s.State = "expired"
			m.add("expired-signer", "%v; the signature held when the file was cached", cause(doc.Unverified).Cause)
		} else if left <= expiryWarningDays {
			m.add("signer-expiring", "the chain of the signer %q ends on %s, in %s", s.Signer, date(s.Expires), report.Count(left, "day"))
		}
	}
}

func (m *modelAudit) noteSupport(doc *fetch.Document) {
	says, learned := doc.File.Support, learn.Wrote(doc.File)
	word, who := MakerUnverified, "the maker's unverified file (approved by "+m.Signature.Approval+")"
	switch {
	case doc.Approval == fetch.OwnFile && (learned || !m.named):
		word, who = Operator, "the operator's own file"
	case learned:
		word, who = Operator, "the operator's learned file"
	case doc.Approval == fetch.Signed:
		word, who = Maker, "the maker's signed file"
	}
	if says != mud.SupportUnstated {
		m.Stated = new(says == mud.Supported)
	}
	switch {
	case says == mud.Unsupported && doc.Stale != nil:
		m.Support = Support{Unsupported, word, who + " said that support has ended, when last fetched on " + date(doc.Retrieved)}
	case says == mud.Unsupported:
		m.Support = Support{Unsupported, word, who + " says that support has ended"}
	case learned:
		m.Support = Support{Unknown, Nobody, "the file was learned from traffic"}
		m.add("learned", "its is-supported is only there because the leaf is mandatory")
	case says == mud.SupportUnstated:
		m.Support = Support{Unknown, Nobody, who + " does not say"}
		m.add("unstated", "the file has no readable is-supported")
	case doc.Stale != nil:
		m.Support = Support{Unknown, Nobody, "the file cannot be refreshed; on " + date(doc.Retrieved) + " " + who + " said that the model is supported"}
	default:
		m.Support = Support{Supported, word, who + " says that the model is supported"}
	}
}

func (m *modelAudit) noteAge(file *mud.File, now time.Time, maxDays int) {
	if file.LastUpdate.IsZero() {
		m.add("bad-date", "the file has no readable last-update")
		return
	}
	age := daysBetween(file.LastUpdate, now)
	if age == -1 { // A clock or a time zone that is a little off.
		age = 0
	}
	m.LastUpdate, m.AgeDays = file.LastUpdate.UTC(), &age
	if year := m.LastUpdate.Year(); year < 1 || year > 9999 { // An offset can lead past what RFC 3339 can write.
		m.LastUpdate = file.LastUpdate
	}
	switch {
	case age < 0:
		m.add("bad-date", "its last-update, %s, is in the future", date(m.LastUpdate))
	case maxDays > 0 && age > maxDays:
		m.add("old-file", "last updated on %s, %s ago", date(m.LastUpdate), span(age))
	}
}

// noteRemarks passes on what the pipeline says of a file that it has.
func (m *modelAudit) noteRemarks() {
	for _, item := range m.source.Items() {
		switch item.Code {
		case "dns-failure":
			m.add("dns-failure", "%s", item.Message)
		case "file-findings":
			m.add("file-flaws", "line %d: %s", item.Line, item.Message)
		case "fetch":
			// These two repeat the signature's finding.
			if !strings.Contains(item.Message, "passes only by allow-unsigned") && !strings.Contains(item.Message, "the file stays in use") {
				m.add("fetch-warning", "%s", item.Message)
			}
		}
	}
}

func (m *modelAudit) noteEndOfSupport(end, now time.Time, warnDays int) {
	m.EndOfSupport, m.ended = lastDay(end), !now.Before(end)
	if m.ended {
		m.Support = Support{Unsupported, Operator, "the operator's end-of-support date, " + m.EndOfSupport + ", has passed"}
	} else if left := daysBetween(now, end.Add(-time.Second)); left <= warnDays && m.Status != Unsupported {
		m.add("support-ending", "the operator's end-of-support date is %s, in %s", m.EndOfSupport, report.Count(max(left, 0), "day"))
	}
}
