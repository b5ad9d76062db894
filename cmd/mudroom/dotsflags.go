package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mudroom/mudroom/internal/dots/client"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/names"
	"github.com/mudroom/mudroom/internal/pipeline"
	"github.com/mudroom/mudroom/internal/site"
)

// providerFlags are the flags of every command that asks a provider for help.
type providerFlags struct {
	flags    *pflag.FlagSet
	sitePath string
	timeout  time.Duration
	json     bool
}

func (f *providerFlags) add(cmd *cobra.Command, timeout time.Duration) {
	f.flags = cmd.Flags()
	f.flags.StringVar(&f.sitePath, "site", "", "read the provider's settings from this YAML `FILE`")
	f.flags.DurationVar(&f.timeout, "timeout", timeout, "give up after this `TIME` without an answer")
	f.flags.BoolVar(&f.json, "json", false, "print JSON")
	_ = cmd.MarkFlagFilename("site", "yaml", "yml") // It fails only for a flag that does not exist.
}

func (f *providerFlags) given(names ...string) bool {
	return slices.ContainsFunc(names, f.flags.Changed)
}

// load returns the site, which always has a DOTS.
func (f *providerFlags) load() (s *site.Site, err error) {
	// An unset shell variable must not silently turn the call to another provider, or widen it.
	f.flags.Visit(func(flag *pflag.Flag) {
		list, isList := flag.Value.(pflag.SliceValue)
		if flag.Value.String() == "" || isList && (len(list.GetSlice()) == 0 || slices.Contains(list.GetSlice(), "")) {
			err = wrongCall("--%s is empty", flag.Name)
		}
	})
	if f.timeout <= 0 {
		err = wrongCall("--timeout must be above zero, such as 30s")
	}
	if s = new(site.Site); err == nil && f.sitePath != "" {
		s, err = site.Load(f.sitePath)
	}
	if err == nil && s.DOTS == nil {
		s.DOTS = new(site.DOTS)
	}
	return s, err
}

// upstreamFlags are the flags of a command that asks an upstream DOTS server.
type upstreamFlags struct {
	providerFlags
	flagged site.Upstream
	cuid    string
}

func (f *upstreamFlags) add(cmd *cobra.Command) {
	f.providerFlags.add(cmd, time.Minute)
	flags, proof := f.flags, &f.flagged.TLS
	flags.StringVar(&f.flagged.Address, "upstream", "", "ask the DOTS server at `HOST[:PORT]`; the port defaults to 4646")
	flags.StringVar(&f.flagged.Transport, "transport", "auto", "use `dtls`, tls, or auto, which tries both and prefers dtls")
	flags.StringArrayVar(&proof.CA, "ca", nil, "trust a server under the CAs in `FILE` (repeatable)")
	flags.StringVar(&proof.ServerName, "server-name", "", "expect this `NAME` in the server's certificate (default its host)")
	flags.StringVar(&proof.Cert, "cert", "", "show the certificate in `FILE`")
	flags.StringVar(&proof.Key, "key", "", "read its key from `FILE`")
	flags.StringVar(&proof.PSKIdentity, "psk-identity", "", "use a pre-shared key, under this `NAME`")
	flags.StringVar(&proof.PSKFile, "psk-file", "", "read the pre-shared key from `FILE`")
	flags.StringVar(&f.cuid, "cuid", "", "use this `TEXT` as the client's identifier (default a hash of its key)")
}

// settings returns the site's upstream, with each flag that was given in the place of its key.
func (f *upstreamFlags) settings(d *site.DOTS) (site.Upstream, error) {
	u := site.Upstream{TLS: site.DialTLS{Cert: d.Cert, Key: d.Key}}
	if d.Upstream != nil {
		u = *d.Upstream
	}
	byKey, byCertificate := f.given("psk-identity", "psk-file"), f.given("ca", "server-name", "cert", "key")
	proof, flagged := &u.TLS, f.flagged.TLS
	if byCertificate {
		proof.PSKIdentity, proof.PSKFile = "", ""
	}
	override(f.given("upstream"), &u.Address, f.flagged.Address)
	override(f.given("transport"), &u.Transport, strings.ToLower(f.flagged.Transport))
	override(f.given("ca"), &proof.CA, flagged.CA)
	override(f.given("server-name"), &proof.ServerName, flagged.ServerName)
	override(f.given("cert"), &proof.Cert, flagged.Cert)
	override(f.given("key"), &proof.Key, flagged.Key)
	override(f.given("psk-identity"), &proof.PSKIdentity, flagged.PSKIdentity)
	override(f.given("psk-file"), &proof.PSKFile, flagged.PSKFile)

	keyed := proof.PSKIdentity+proof.PSKFile != ""
	switch _, _, err := transport.SplitAddress(u.Address); {
	case u.Address == "":
		return u, wrongCall("no server is named; give --upstream, or a --site with upstream under dots")
	case err != nil:
		return u, wrongCall("--upstream: %w", err)
	case !slices.Contains([]string{"", "auto", "dtls", "tls"}, u.Transport):
		return u, wrongCall("--transport is %.80q; write auto, dtls or tls", u.Transport)
	case byKey && byCertificate:
		return u, wrongCall("a pre-shared key proves both ends; leave out either it, or --ca, --cert, --key and --server-name")
	case keyed && (proof.PSKIdentity == "" || proof.PSKFile == ""):
		return u, wrongCall("--psk-identity and --psk-file go together; give both")
	case keyed && u.Transport == "tls":
		return u, wrongCall("a pre-shared key works only over DTLS; give --transport dtls, or a certificate")
	case !keyed && (proof.Cert == "" || proof.Key == ""):
		return u, wrongCall("give --cert and --key, or --psk-identity and --psk-file")
	case !keyed && len(proof.CA) == 0:
		return u, wrongCall("nothing would prove that %s is itself; give the CA of its certificate with --ca", u.Address)
	}
	return u, nil
}

// upstream is one run of a command that asks an upstream DOTS server.
type upstream struct {
	*client.Client
	stdout, stderr io.Writer
	json           bool
}

// withUpstream makes a command's RunE. run's context ends at the timeout.
func (f *upstreamFlags) withUpstream(run func(context.Context, upstream) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, _ []string) error {
		s, err := f.load()
		if err != nil {
			return err
		}
		u, err := f.settings(s.DOTS)
		if err != nil {
			return err
		}
		server, err := transport.Reach(u.Address, u.Transport, u.TLS, time.Now, nil)
		if err != nil {
			return err
		}
		hosts, err := names.ReadHosts(s.Hosts)
		if err != nil {
			return fmt.Errorf("hosts: %w", err)
		}
		// An attack may have cut off DNS.
		server.Lookup = pipeline.Network{}.HostsFirst(hosts)
		c, err := client.New(client.Config{Server: server, CUID: f.cuid, Now: time.Now, Note: func(text string) { say(cmd.ErrOrStderr(), "%s", text) }})
		if err != nil {
			return usageError{err}
		}
		defer c.Close()
		ctx, cancel := context.WithTimeout(cmd.Context(), f.timeout)
		defer cancel()
		return run(ctx, upstream{c, cmd.OutOrStdout(), cmd.ErrOrStderr(), f.json})
	}
}
