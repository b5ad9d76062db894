package transport

import (
	"cmp"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/cms"
)

// Files names one end's certificate and key, and what it trusts. With no CAs a
// server admits no certificate, and a client trusts the system's roots.
type Files struct {
	Cert, Key string
	CAs, CRLs []string
}

// Credentials follows its files, so that a renewal or a new revocation list needs
// no restart. While a file is unusable, what was last read from it stays in force.
// Goroutines may share it.
type Credentials struct {
	files Files
	now   func() time.Time
	log   *slog.Logger

	mu    sync.Mutex
	pair  followed[*tls.Certificate]
	roots followed[*x509.CertPool]
	// Each list is followed alone, so that a damaged one holds up no other's news.
	lists []followed[map[issued]bool]
	// edition rises whenever roots or lists change.
	edition int
}

// Load reads the files. log, which may be nil, hears of those that later become unusable.
func Load(files Files, now func() time.Time, log *slog.Logger) (*Credentials, error) {
	if files.Cert == "" || files.Key == "" {
		return nil, errors.New("both a certificate and its key are needed")
	}
	log = cmp.Or(log, slog.New(slog.DiscardHandler))
	c := &Credentials{files: files, now: now, log: log, lists: make([]followed[map[issued]bool], len(files.CRLs))}
	if err := c.refresh(); err != nil {
		return nil, err
	}
	return c, nil
}

// material is what the files held at one time.
type material struct {
	pair    *tls.Certificate
	roots   *x509.CertPool // nil if no CA is named
	revoked []map[issued]bool
	edition int
}

func (c *Credentials) current() material {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.refresh(); err != nil {
		c.log.Warn("DOTS keeps what it last read from a file", "error", err)
	}
	m := material{pair: c.pair.value, roots: c.roots.value, edition: c.edition}
	for _, list := range c.lists {
		m.revoked = append(m.revoked, list.value)
	}
	return m
}

func (c *Credentials) refresh() error {
	_, pairErr := c.pair.refresh([]string{c.files.Cert, c.files.Key}, readPair)
	changed, rootsErr := c.roots.refresh(c.files.CAs, ReadRoots)
	errs := []error{pairErr, rootsErr}
	for i := range c.lists {
		read, err := c.lists[i].refresh(c.files.CRLs[i:i+1], readRevoked)
		changed, errs = changed || read, append(errs, err)
	}
	if changed {
		c.edition++
	}
	return errors.Join(errs...)
}

// followed is a value that was read from files.
type followed[T any] struct {
	value T
	seen  []os.FileInfo // nil for a file that was missing
}

// refresh reads the files again if one has changed, and so reports a fault once.
func (f *followed[T]) refresh(paths []string, read func([]string) (T, error)) (changed bool, err error) {
	infos := make([]os.FileInfo, len(paths))
	for i, path := range paths {
		infos[i], _ = os.Stat(path) // read says what is wrong
	}
	if slices.EqualFunc(infos, f.seen, unchanged) {
		return false, nil
	}
	f.seen = infos
	value, err := read(paths)
	if err != nil {
		return false, err
	}
	f.value = value
	return true, nil
}

func unchanged(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == nil && b == nil
	}
	if !a.Mode().IsRegular() && !b.Mode().IsRegular() {
		return true // a pipe can be read only once
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.Mode() == b.Mode() && a.ModTime().Equal(b.ModTime())
}

func readPair(paths []string) (*tls.Certificate, error) {
	certPath, keyPath := paths[0], paths[1]
	chain, err := cms.ReadFile(certPath, cms.ParseCertificates)
	if err != nil {
		return nil, err
	}
	key, err := cms.ReadFile(keyPath, cms.ParseKey)
	if err != nil {
		return nil, err
	}
	public, ok := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	leaf := slices.IndexFunc(chain, func(c *x509.Certificate) bool { return ok && public.Equal(c.PublicKey) })
	if leaf < 0 {
		return nil, fmt.Errorf("%s is not the key of the certificate in %s", keyPath, certPath)
	}
	pair := &tls.Certificate{PrivateKey: key, Leaf: chain[leaf], Certificate: [][]byte{chain[leaf].Raw}}
	for _, c := range slices.Delete(chain, leaf, leaf+1) {
		pair.Certificate = append(pair.Certificate, c.Raw)
	}
	return pair, nil
}

// ReadRoots returns a pool of the certificates in some files.
func ReadRoots(paths []string) (*x509.CertPool, error) {
	roots := x509.NewCertPool()
	for _, path := range paths {
		certificates, err := cms.ReadFile(path, cms.ParseCertificates)
		if err != nil {
			return nil, err
		}
		for _, c := range certificates {
			roots.AddCert(c)
		}
	}
	return roots, nil
}

// issued names a certificate as a revocation list does.
type issued struct{ issuer, serial string }

func readRevoked(paths []string) (map[issued]bool, error) {
	lists, err := cms.ReadFile(paths[0], cms.ParseRevocationLists)
	if err != nil {
		return nil, err
	}
	revoked := map[issued]bool{}
	// The operator's own list can only shut out, so its signature and age do not matter.
	for _, list := range lists {
		issuer := list.Issuer.String()
		for _, entry := range list.RevokedCertificateEntries {
			revoked[issued{issuer, entry.SerialNumber.String()}] = true
		}
	}
	return revoked, nil
}
