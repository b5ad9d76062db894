package doctor

import (
	"bytes"
	"context"
	"crypto/x509"
	"fmt"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/cms"
	"github.com/mudroom/mudroom/internal/report"
	"github.com/mudroom/mudroom/internal/site"
)

// notice is how long before its end a certificate is a finding.
const notice = 30 * 24 * time.Hour

func checkTrust(_ context.Context, s *sheet) {
	at := s.Site
	var anchors, userCAs []*x509.Certificate
	for _, trust := range at.Trust {
		anchors = append(anchors, checkAnchors(s, trust)...)
	}
	if len(at.Trust) == 0 && !at.AllowUnsigned {
		s.add(Note, "trust", "no signer is trusted, so only own-files and accepted files count", "list the signers' CAs under trust; mudroom verify URL shows a file's signer")
	}
	if at.AllowUnsigned {
		s.add(Note, "allow-unsigned", "files with no signature are used", "to approve only some, list them under accept")
	}
	for _, path := range at.CRLs {
		checkRevocations(s, "crls", path, anchors)
	}
	serverCAs := slices.Clone(at.TLSCAs)
	for _, listed := range pushedTo(at) {
		if listed.TLSCA != "" {
			serverCAs = append(serverCAs, listed.TLSCA)
		}
	}
	slices.Sort(serverCAs)
	for _, path := range slices.Compact(serverCAs) {
		checkCertificates(s, "tls-ca", path, func(*x509.Certificate) {})
	}
	for _, path := range at.Access.ClientCA {
		userCAs = append(userCAs, checkCertificates(s, "client-ca", path, func(*x509.Certificate) {})...)
	}
	for _, path := range at.Access.ClientCRLs {
		checkRevocations(s, "client-crls", path, userCAs)
	}
}

func checkAnchors(s *sheet, trust site.Trust) []*x509.Certificate {
	if trust.System {
		s.add(Note, "system", "anyone can get a certificate under the system's roots, and sign with it", "list the makers' own CAs under trust instead")
		return nil
	}
	return checkCertificates(s, "trust", trust.File, func(cert *x509.Certificate) {
		// A version 1 certificate has no extensions, and counts as a CA when it is an anchor.
		switch isCA := cert.IsCA || cert.Version < 3; {
		case isCA && cert.KeyUsage != 0 && cert.KeyUsage&x509.KeyUsageCertSign == 0:
			s.add(Error, trust.File, nameOf(cert)+" is a CA whose key usage forbids signing certificates", "ask its owner for the right CA certificate")
		case isCA:
		case cms.CheckKeyUsage(cert) != nil:
			s.add(Error, trust.File, nameOf(cert)+" is not a CA, and may not sign files either", "put the CA that issued the signer in its place")
		case len(trust.For) == 0:
			s.add(Warning, trust.File, nameOf(cert)+" is not a CA, so it vouches only for files that it signs itself",
				"put the CA that issued it in its place or, if it is one maker's signer, write the item as {file: FILE, for: [HOST]}")
		}
	})
}

func nameOf(cert *x509.Certificate) string { return fmt.Sprintf("%q", cms.Name(cert.RawSubject)) }

func day(t time.Time) string { return t.UTC().Format(time.DateOnly) }

// checkCertificates checks the dates of a file's certificates, and calls also for each.
func checkCertificates(s *sheet, key, path string, also func(*x509.Certificate)) []*x509.Certificate {
	certs, err := cms.ReadFile(path, cms.ParseCertificates)
	if err != nil {
		s.fail(key, err, mendPath(key))
		return nil
	}
	before, firstEnd := len(s.checks), time.Time{}
	for _, cert := range certs {
		switch {
		case s.Now.After(cert.NotAfter):
			s.add(Error, path, nameOf(cert)+" expired on "+day(cert.NotAfter), "put its successor in its place, or remove it")
		case s.Now.Before(cert.NotBefore):
			s.add(Warning, path, nameOf(cert)+" is not valid before "+day(cert.NotBefore), "check this machine's clock, and keep the present certificate until then")
		case s.Now.Add(notice).After(cert.NotAfter):
			s.add(Warning, path, nameOf(cert)+" expires on "+day(cert.NotAfter), "add its successor before then")
		}
		if also(cert); firstEnd.IsZero() || cert.NotAfter.Before(firstEnd) {
			firstEnd = cert.NotAfter
		}
	}
	if s.soundSince(before) {
		s.ok(path, "%s, valid until %s", report.Count(len(certs), "certificate"), day(firstEnd))
	}
	return certs
}

func checkRevocations(s *sheet, key, path string, trusted []*x509.Certificate) {
	lists, err := cms.ReadFile(path, cms.ParseRevocationLists)
	if err != nil {
		s.fail(key, err, mendPath(key))
		return
	}
	before := len(s.checks)
	for _, list := range lists {
		name := fmt.Sprintf("the list of %q", cms.Name(list.RawIssuer))
		named, signed := false, false
		for _, cert := range trusted {
			if bytes.Equal(cert.RawSubject, list.RawIssuer) {
				named, signed = true, signed || cert.CheckSignature(list.SignatureAlgorithm, list.RawTBSRevocationList, list.Signature) == nil
			}
		}
		if named && !signed {
			s.add(Error, path, name+" is not signed by that CA, and revokes nothing", "get the list from the CA again")
			continue
		}
		if !named {
			s.add(Note, path, name+" is not from a listed CA, so its signature was not checked", "if that is not an intermediate CA, remove the list")
		}
		if !list.NextUpdate.IsZero() && s.Now.After(list.NextUpdate) {
			s.add(Warning, path, name+" was due for an update on "+day(list.NextUpdate), "get the CA's present list")
		}
		for _, cert := range trusted {
			revokes := func(e x509.RevocationListEntry) bool { return e.SerialNumber.Cmp(cert.SerialNumber) == 0 }
			if bytes.Equal(cert.RawIssuer, list.RawIssuer) && slices.ContainsFunc(list.RevokedCertificateEntries, revokes) {
				s.add(Error, path, name+" revokes the trusted certificate "+nameOf(cert), "put that certificate's successor in its place, or remove it")
			}
		}
	}
	if s.soundSince(before) {
		s.ok(path, "%s, up to date", report.Count(len(lists), "revocation list"))
	}
}
