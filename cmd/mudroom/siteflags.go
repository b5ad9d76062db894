package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mudroom/mudroom/internal/site"
)

// siteFlags are the flags that name the site file or override its keys.
type siteFlags struct {
	offline bool

	given                func(flag string) bool
	path                 string
	hosts, mirror, cache string
	inventory            []string
	trust, tlsCAs        []string
	allowNetworks        []string
	allowUnsigned        bool
	at                   moment
}

// addFetchFlags adds the flags of a command that obtains MUD files.
func (f *siteFlags) addFetchFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	f.given = flags.Changed
	flags.StringVar(&f.path, "site", "", "read the site's facts and settings from this YAML `FILE`")
	flags.StringVar(&f.hosts, "hosts", "", "look names up in this hosts `FILE` before asking DNS")
	flags.StringVar(&f.mirror, "mirror", "", "look for files in `DIR`/HOST/PATH before downloading")
	flags.StringVar(&f.cache, "cache", "", "keep downloaded files in `DIR`")
	flags.StringArrayVar(&f.trust, "trust", nil, "trust signers under the CAs in `FILE`, or \"system\" for the system's (repeatable)")
	flags.StringArrayVar(&f.tlsCAs, "tls-ca", nil, "also trust HTTPS servers under the CAs in `FILE` (repeatable)")
	flags.StringSliceVar(&f.allowNetworks, "allow-network", nil, "let downloads reach this non-public `CIDR` (repeatable)")
	flags.BoolVar(&f.allowUnsigned, "allow-unsigned", false, "use files that have no signature; a wrong one still fails")
	flags.BoolVar(&f.offline, "offline", false, "download nothing and ask no DNS server")
	flags.Var(&f.at, "at", "judge certificates, the cache and rules as at this `TIME` (RFC 3339)")
	// These fail only for a flag that does not exist.
	_ = cmd.MarkFlagFilename("site", "yaml", "yml")
	_ = cmd.MarkFlagDirname("mirror")
	_ = cmd.MarkFlagDirname("cache")
}

// addSiteFlags adds the flags of a command that also needs the site's things.
func (f *siteFlags) addSiteFlags(cmd *cobra.Command) {
	f.addFetchFlags(cmd)
	cmd.Flags().StringArrayVar(&f.inventory, "inventory", nil, "read things from this CSV, capture or certificate `FILE` (repeatable)")
}

// load returns the site file's settings, or the defaults, with each flag that
// was given in the place of its key.
func (f *siteFlags) load() (*site.Site, error) {
	flagged, err := f.asSite()
	if err != nil || f.path == "" {
		return flagged, err
	}
	s, err := site.Load(f.path)
	if err != nil {
		return nil, err
	}
	override(f.given("inventory"), &s.Inventory, flagged.Inventory)
	override(f.given("hosts"), &s.Hosts, flagged.Hosts)
	override(f.given("mirror"), &s.Mirror, flagged.Mirror)
	override(f.given("cache"), &s.Cache, flagged.Cache)
	override(f.given("trust"), &s.Trust, flagged.Trust)
	override(f.given("tls-ca"), &s.TLSCAs, flagged.TLSCAs)
	override(f.given("allow-network"), &s.AllowNetworks, flagged.AllowNetworks)
	override(f.given("allow-unsigned"), &s.AllowUnsigned, flagged.AllowUnsigned)
	return s, nil
}

func override[T any](given bool, key *T, flag T) {
	if given {
		*key = flag
	}
}

// asSite returns what the flags alone say.
func (f *siteFlags) asSite() (*site.Site, error) {
	// An unset shell variable must not silently drop the site's rules or things.
	if f.given("site") && f.path == "" {
		return nil, wrongCall("--site is empty; name a file")
	}
	for _, flag := range []struct {
		name  string
		files []string
	}{{"inventory", f.inventory}, {"trust", f.trust}, {"tls-ca", f.tlsCAs}} {
		if slices.Contains(flag.files, "") {
			return nil, wrongCall("--%s is empty; name a file", flag.name)
		}
	}
	s := &site.Site{
		Inventory: f.inventory, Hosts: f.hosts, Mirror: f.mirror, Cache: f.cache,
		TLSCAs: f.tlsCAs, AllowUnsigned: f.allowUnsigned,
	}
	for _, file := range f.trust {
		s.Trust = append(s.Trust, site.TrustIn(file))
	}
	for _, text := range f.allowNetworks {
		prefix, err := site.ParsePrefix(strings.TrimSpace(text))
		if err != nil {
			return nil, wrongCall("--allow-network: %w", err)
		}
		s.AllowNetworks = append(s.AllowNetworks, prefix)
	}
	return s, nil
}

// now returns the time that --at gives, or the present.
func (f *siteFlags) now() time.Time {
	if f.at.IsZero() {
		return time.Now()
	}
	return f.at.Time
}

// moment is a flag's value in the form of RFC 3339.
type moment struct{ time.Time }

func (m *moment) Set(text string) error {
	// RFC 3339 §5.6 allows lower case, and a space for the T.
	parsed, err := time.Parse(time.RFC3339, strings.ToUpper(strings.Replace(text, " ", "T", 1)))
	if err != nil || parsed.IsZero() {
		return errors.New("write the time as in RFC 3339, such as 2027-06-30T12:00:00Z")
	}
	m.Time = parsed
	return nil
}

func (m *moment) String() string {
	if m.IsZero() {
		return ""
	}
	return m.Format(time.RFC3339)
}

func (*moment) Type() string { return "time" }

// onlyFlags is the Args of a command whose site file is easily given as an argument.
func onlyFlags(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s takes no argument; if %q is the site file, put --site before it", cmd.Name(), args[0])
	}
	return nil
}
