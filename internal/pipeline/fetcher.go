package pipeline

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/mudroom/mudroom/fetch"
	"github.com/mudroom/mudroom/internal/cms"
	"github.com/mudroom/mudroom/internal/names"
	"github.com/mudroom/mudroom/internal/site"
)

// Network is how downloads find and reach their servers. A nil field is the system's.
type Network struct {
	Lookup func(ctx context.Context, host string) ([]netip.Addr, error)
	Dial   func(ctx context.Context, network, address string) (net.Conn, error)
}

// HostsFirst returns a lookup that asks a hosts file before this network.
func (n Network) HostsFirst(hosts names.Hosts) func(context.Context, string) ([]netip.Addr, error) {
	return func(ctx context.Context, host string) ([]netip.Addr, error) {
		if addrs, ok := hosts.Lookup(host); ok {
			return addrs, nil
		}
		if n.Lookup != nil {
			return n.Lookup(ctx, host)
		}
		return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	}
}

// NewFetcher reads the files that the site's trust rests on, and returns its Fetcher.
func NewFetcher(s *site.Site, hosts names.Hosts, offline bool, now func() time.Time) (*fetch.Fetcher, error) {
	return Network{}.NewFetcher(s, hosts, offline, now)
}

// NewFetcher returns a site's Fetcher on this network.
func (n Network) NewFetcher(s *site.Site, hosts names.Hosts, offline bool, now func() time.Time) (*fetch.Fetcher, error) {
	config := fetch.Config{
		OwnFiles:      s.OwnFiles,
		Mirror:        s.Mirror,
		Cache:         CacheFolder(s),
		Offline:       offline,
		AllowUnsigned: s.AllowUnsigned,
		AllowNetworks: s.AllowNetworks,
		Now:           now,
		Lookup:        n.HostsFirst(hosts),
	}
	if n.Dial != nil {
		config.Dial = func(ctx context.Context, address netip.AddrPort) (net.Conn, error) {
			return n.Dial(ctx, "tcp", address.String())
		}
	}
	for _, accept := range s.Accept {
		config.Accept = append(config.Accept, fetch.Accept(accept))
	}
	var err error
	for _, trust := range s.Trust {
		var anchors []*x509.Certificate
		if !trust.System {
			if anchors, err = readEach("trust", []string{trust.File}, cms.ParseCertificates); err != nil {
				return nil, err
			}
		}
		config.Trust = append(config.Trust, fetch.Trust{Anchors: anchors, System: trust.System, For: trust.For})
	}
	if config.CRLs, err = readEach("crls", s.CRLs, cms.ParseRevocationLists); err != nil {
		return nil, err
	}
	if config.TLSCAs, err = readEach("tls-ca", s.TLSCAs, cms.ParseCertificates); err != nil {
		return nil, err
	}
	if s.Proxy != "" {
		if config.Proxy, err = url.Parse(s.Proxy); err != nil {
			// The parser's message would show the password.
			return nil, errors.New("proxy: it is not a URL")
		}
	}
	return fetch.New(config)
}

// CacheFolder returns "", for no cache, if the user has no folder for one.
func CacheFolder(s *site.Site) string {
	if s.Cache != "" {
		return s.Cache
	}
	dir, err := os.UserCacheDir()
	if err != nil {
		return ""
	}
	return filepath.Join(dir, "mudroom")
}

// readEach joins what the files of one site key hold.
func readEach[T any](key string, paths []string, parse func([]byte) ([]T, error)) ([]T, error) {
	var all []T
	for _, path := range paths {
		found, err := cms.ReadFile(path, parse)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", key, err)
		}
		all = append(all, found...)
	}
	return all, nil
}
