package doctor

import (
	"cmp"
	"context"
	"crypto/x509"
	"fmt"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/dots/server"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/site"
)

func checkDOTS(ctx context.Context, s *sheet) {
	d := s.Site.DOTS
	if d == nil {
		return
	}
	checkDOTSCertificates(s, d)
	for _, c := range d.Customers {
		if len(c.RequestBlockers)+len(c.ACLBlockers) == 0 {
			s.add(Note, c.Name, "has no blocker, so its requests are only recorded", "to filter, add one under blockers")
		}
	}
	for _, provider := range d.CallHome {
		if len(provider.Blockers) == 0 {
			s.add(Note, provider.Name, "has no blocker, so its requests are only recorded", "to filter, add one under blockers that is no blackhole")
		}
	}
	if d.Redirect != nil {
		s.add(Note, "redirect", "sends clients to "+d.Redirect.Server, "remove it when this server should take their requests")
	}
	checkEach(ctx, s, d.Blockers, len(d.Blockers), checkBlocker)
}

// dialled returns how Mudroom proves itself to each peer and daemon, and they to it.
func dialled(d *site.DOTS) (all []site.DialTLS) {
	for _, provider := range d.CallHome {
		all = append(all, provider.TLS)
	}
	if d.Upstream != nil {
		all = append(all, d.Upstream.TLS)
	}
	for _, b := range d.Blockers {
		all = append(all, b.TLS)
	}
	return all
}

func checkDOTSCertificates(s *sheet, d *site.DOTS) {
	read := map[string][]*x509.Certificate{}
	certificates := func(key string, paths ...string) (all []*x509.Certificate) {
		for _, path := range paths {
			if _, done := read[path]; !done {
				read[path] = checkCertificates(s, key, path, func(*x509.Certificate) {})
			}
			all = append(all, read[path]...)
		}
		return all
	}
	paired := map[[2]string]bool{}
	// own returns the first certificate of a file that is Mudroom's, or nil.
	own := func(cert, key string, usage x509.ExtKeyUsage, role string) *x509.Certificate {
		if cert == "" || len(certificates("cert", cert)) == 0 {
			return nil
		}
		if pair := [2]string{cert, key}; !paired[pair] {
			paired[pair] = true
			if _, err := transport.Load(transport.Files{Cert: cert, Key: key}, func() time.Time { return s.Now }, nil); err != nil {
				s.fail("key", err, mendPath("key"))
			}
		}
		leaf := read[cert][max(0, slices.IndexFunc(read[cert], func(c *x509.Certificate) bool { return !c.IsCA }))]
		allowed := len(leaf.ExtKeyUsage) == 0 || slices.Contains(leaf.ExtKeyUsage, usage) || slices.Contains(leaf.ExtKeyUsage, x509.ExtKeyUsageAny)
		if !allowed {
			s.add(Error, cert, nameOf(leaf)+" lacks the extended key usage "+role, "get a certificate that has it")
		}
		return leaf
	}

	if len(d.Signal)+len(d.Data) > 0 {
		if leaf := own(d.Cert, d.Key, x509.ExtKeyUsageServerAuth, "serverAuth"); leaf != nil && len(leaf.DNSNames)+len(leaf.IPAddresses) == 0 {
			s.add(Warning, d.Cert, nameOf(leaf)+" has no subject alternative name, so most clients refuse it", "get a certificate for the name or address that clients dial")
		}
	}
	clientCAs := certificates("client-ca", d.ClientCA...)
	for _, path := range d.CRLs {
		checkRevocations(s, "crls", path, clientCAs)
	}
	for _, t := range dialled(d) {
		own(t.Cert, t.Key, x509.ExtKeyUsageClientAuth, "clientAuth")
		certificates("ca", t.CA...)
	}
	if d.OpenHybrid != nil {
		certificates("tls-ca", d.OpenHybrid.TLSCAs...)
	}
}

// checkDOTSSecrets hands check each secret of DOTS. The area dots says whether a private key is sound.
func checkDOTSSecrets(d *site.DOTS, check func(key, path string, read func(string) error)) {
	if d == nil {
		return
	}
	for _, c := range d.Customers {
		check("psk-file", c.PSKFile, readLine)
	}
	for _, t := range append(dialled(d), site.DialTLS{Key: d.Key}) {
		check("psk-file", t.PSKFile, readLine)
		check("key", t.Key, unread)
	}
	if o := d.OpenHybrid; o != nil {
		check("api-key-file", o.APIKeyFile, readLine)
		check("token-file", o.TokenFile, readLine)
	}
}

func checkBlocker(ctx context.Context, s *sheet, b site.Blocker) {
	subject := "blocker " + b.Name
	b.Switch.Timeout = cmp.Or(s.Timeout, b.Switch.Timeout, DefaultTimeout)
	made, err := server.NewBlocker(b, nil)
	if err != nil {
		s.fail(subject, err, mendPath("its key"))
		return
	}
	// The area privileges says whether this user may change the kernel.
	remote, isRemote := made.(interface{ Probe(context.Context) error })
	if !isRemote {
		return
	}
	if s.Offline {
		s.add(Skipped, subject, "--offline dials none", "")
		return
	}
	defer func() { _ = made.Close() }() // Nothing was changed.
	whole, mend := s.patience(), "check its address and its TLS keys, and that gobgpd 4 runs there"
	if b.Type == site.BlockerArista {
		whole, mend = answersPerVisit*b.Switch.Timeout, "check its interface, and the login of its switch"
	}
	ctx, cancel := context.WithTimeoutCause(ctx, whole, fmt.Errorf("it was not read in %v", whole))
	defer cancel()
	if err := remote.Probe(ctx); err != nil {
		s.fail(subject, err, mend)
		return
	}
	s.ok(subject, "was reached at %s and read", cmp.Or(b.Address, b.Switch.Address))
}
