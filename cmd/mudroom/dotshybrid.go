package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mudroom/mudroom/internal/dots/openhybrid"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/pipeline"
	"github.com/mudroom/mudroom/internal/report"
	"github.com/mudroom/mudroom/internal/site"
)

// hybridFlags are the flags of a command that calls a provider's OpenHybrid API.
type hybridFlags struct {
	providerFlags
	flagged    site.OpenHybrid
	url, cache string
}

func (f *hybridFlags) add(cmd *cobra.Command) {
	f.providerFlags.add(cmd, 2*time.Minute)
	flags, o := f.flags, &f.flagged
	flags.StringVar(&f.url, "url", "", "post to this `URL`")
	flags.StringVar(&o.SourceID, "source-id", "", "the `NAME` that the provider has for this site")
	flags.StringVar(&o.APIKeyFile, "api-key-file", "", "read the API key from `FILE`")
	flags.StringVar(&o.APIKeyHeader, "api-key-header", "X-API-Key", "send the API key in the header of this `NAME`")
	flags.StringVar(&o.TokenFile, "oauth-token-file", "", "read an OAuth 2.0 token from `FILE`, in the place of a key")
	flags.StringArrayVar(&o.TLSCAs, "tls-ca", nil, "also trust a provider under the CAs in `FILE` (repeatable)")
	flags.IntVar(&o.RequestsPerMinute, "requests-per-minute", 100, "make at most this `NUMBER` of calls in a minute, over all runs")
	flags.StringVar(&f.cache, "cache", "", "keep the times of recent calls in `DIR`")
	cmd.MarkFlagsMutuallyExclusive("api-key-file", "oauth-token-file")
}

// settings returns the site's openhybrid, with each flag that was given in the place of its key.
func (f *hybridFlags) settings(forAlert bool) (config openhybrid.Config, err error) {
	s, err := f.load()
	if err != nil {
		return config, err
	}
	o := *cmp.Or(s.DOTS.OpenHybrid, &f.flagged)
	override(f.given("source-id"), &o.SourceID, f.flagged.SourceID)
	override(f.given("api-key-file", "oauth-token-file"), &o.APIKeyFile, f.flagged.APIKeyFile)
	override(f.given("api-key-file", "oauth-token-file"), &o.TokenFile, f.flagged.TokenFile)
	override(f.given("api-key-header"), &o.APIKeyHeader, f.flagged.APIKeyHeader)
	override(f.given("tls-ca"), &o.TLSCAs, f.flagged.TLSCAs)
	override(f.given("requests-per-minute"), &o.RequestsPerMinute, f.flagged.RequestsPerMinute)
	override(f.given("cache"), &s.Cache, f.cache)
	to, key := &o.IPListURL, "ip-list-url"
	if forAlert {
		to, key = &o.AlertURL, "alert-url"
	}
	if f.given("url") {
		if *to, err = openhybrid.ParseURL(f.url); err != nil {
			return config, wrongCall("--url: %w", err)
		}
	}
	config = openhybrid.Config{OpenHybrid: o, Folder: pipeline.CacheFolder(s)}
	switch {
	case *to == nil:
		return config, wrongCall("no URL is named; give --url, or a --site with %s under dots and openhybrid", key)
	case o.APIKeyFile == "" && o.TokenFile == "":
		return config, wrongCall("give --api-key-file or --oauth-token-file")
	case forAlert && o.SourceID == "":
		return config, wrongCall("an alert needs the provider's name for this site; give --source-id")
	case o.RequestsPerMinute < 1:
		return config, wrongCall("--requests-per-minute must be at least 1")
	case config.Folder == "":
		return config, errors.New("there is no folder in which to count calls against the rate; name one with --cache")
	case s.Proxy != "":
		if config.Proxy, err = url.Parse(s.Proxy); err != nil {
			// The parser's message would show the password.
			return config, errors.New("proxy: it is not a URL")
		}
	}
	return config, nil
}

// call makes one call, and returns the provider's name for what it made.
func (f *hybridFlags) call(cmd *cobra.Command, forAlert bool, post func(context.Context, *openhybrid.Client) (string, error)) (string, error) {
	config, err := f.settings(forAlert)
	if err != nil {
		return "", err
	}
	config.Waiting = func(wait time.Duration) {
		say(cmd.ErrOrStderr(), "Waiting %v, to keep to %d a minute.", wait.Round(time.Second), config.RequestsPerMinute)
	}
	c, err := openhybrid.New(config)
	if err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), f.timeout)
	defer cancel()
	return post(ctx, c)
}

func (f *hybridFlags) print(cmd *cobra.Command, value map[string]string, format string, args ...any) error {
	return (&serverFlags{json: f.json}).print(cmd.OutOrStdout(), value, func(s *sheet) { s.line(format, args...) })
}

func newDOTSAlertCommand() *cobra.Command {
	var f hybridFlags
	var alert openhybrid.Alert
	var start moment
	var sources, ports, protocols []string
	cmd := &cobra.Command{
		Use:     "alert TARGET",
		Short:   "Tell the provider of an attack on an address, a prefix or a name",
		Example: `  mudroom dots alert --site site.yaml 203.0.113.0/24 --type "DNS flood" --protocol udp --port 53`,
		Args: func(cmd *cobra.Command, args []string) (err error) {
			if len(args) != 1 {
				return errors.New("name what is under attack: one address, prefix or DNS name")
			}
			if alert.Destination, err = parseDestination(args[0]); err != nil {
				return err
			}
			if alert.Sources, err = openhybrid.ParseList(strings.Join(sources, " ")); err != nil {
				return fmt.Errorf("--source: %w", err)
			}
			if err := narrowAlert(&alert, ports, protocols); err != nil {
				return err
			}
			alert.Start = cmp.Or(start.Time, time.Now())
			if !cmd.Flag("incident").Changed {
				alert.Incident = alert.Start.UTC().Format("20060102T150405-") + rand.Text()[:8]
			}
			return alert.Check()
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			id, err := f.call(cmd, true, func(ctx context.Context, c *openhybrid.Client) (string, error) { return c.Alert(ctx, alert) })
			if errors.Is(err, openhybrid.ErrUnanswered) {
				return fmt.Errorf("%w; it may have the alert, so repeat it with --incident %s", err, alert.Incident)
			}
			if err != nil {
				return err
			}
			return f.print(cmd, map[string]string{"alert_id": id, "incident_id": alert.Incident}, "The provider has taken incident %s as alert %s.", alert.Incident, id)
		},
	}
	f.add(cmd)
	f.flags.StringVar(&alert.Incident, "incident", "", "the site's own `ID` for the incident (default a new one)")
	f.flags.Var(&start, "start", "the `TIME` at which the attack began (RFC 3339; default now)")
	f.flags.StringVar(&alert.Type, "type", "", "the kind of attack, as `TEXT`")
	f.flags.StringSliceVar(&sources, "source", nil, "an `ADDRESS` or prefix that attacks (repeatable)")
	f.flags.StringSliceVar(&ports, "port", nil, "the `PORT` under attack")
	f.flags.StringSliceVar(&protocols, "protocol", nil, "the `PROTOCOL`: one of IP such as udp, or a word that the provider knows")
	f.flags.StringArrayVar(&alert.Info, "note", nil, "add a `NAME:VALUE` pair (repeatable)")
	return cmd
}

// narrowAlert takes lists, as dots request does, so that a second value is refused and not lost.
func narrowAlert(alert *openhybrid.Alert, ports, protocols []string) error {
	if len(ports) > 1 || len(protocols) > 1 {
		return errors.New("an alert holds one --port and one --protocol; leave them out, or send an alert for each")
	}
	for _, text := range ports {
		port, err := strconv.ParseUint(text, 10, 16)
		if err != nil || port == 0 {
			return fmt.Errorf("--port %.80q: write one number from 1 to 65535", text)
		}
		alert.Port = uint16(port)
	}
	for _, alert.Protocol = range protocols {
		if protocol, ok := parseProtocol(alert.Protocol); ok {
			alert.Protocol = strconv.Itoa(int(protocol))
		}
	}
	return nil
}

func parseDestination(text string) (string, error) {
	var target wire.Target
	switch err := addTargets(&target, text); {
	case err != nil:
		return "", err
	case len(target.Prefixes)+len(target.FQDNs) > 1:
		return "", errors.New("an alert is for one target; send an alert for each")
	case target.URIs != nil:
		return "", errors.New("an alert takes no URI; give its host, with --port")
	case target.FQDNs != nil:
		return target.FQDNs[0], nil
	}
	return openhybrid.Spell(target.Prefixes[0]), nil
}

func newDOTSIPListCommand() *cobra.Command {
	var f hybridFlags
	var kind openhybrid.ListType
	var listed []netip.Prefix
	var files []string
	var column string
	cmd := &cobra.Command{
		Use:   "ip-list block|allow [ADDRESS ...]",
		Short: "Give the provider addresses and prefixes to block, or to let through",
		Example: `  mudroom dots ip-list --site site.yaml block 198.51.100.0/24 192.0.2.7
  mudroom dots ip-list --site site.yaml allow --file partners.txt`,
		Args: func(_ *cobra.Command, args []string) (err error) {
			if len(args) > 0 {
				kind = map[string]openhybrid.ListType{"block": openhybrid.Block, "allow": openhybrid.Allow}[strings.ToLower(args[0])]
			}
			if kind == "" || len(args) == 1 && len(files) == 0 {
				return errors.New("write block or allow, and then addresses, prefixes or a --file of them")
			}
			if column != "" && len(files) == 0 {
				return errors.New("--column needs a --file")
			}
			if slices.Contains(files, "") {
				return errors.New("--file is empty")
			}
			listed, err = openhybrid.ParseList(strings.Join(args[1:], " "))
			return err
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			for _, file := range files {
				more, err := openhybrid.ReadList(file, column)
				if err != nil {
					return err
				}
				listed = append(listed, more...)
			}
			listed = withoutRepeats(listed)
			id, err := f.call(cmd, false, func(ctx context.Context, c *openhybrid.Client) (string, error) { return c.List(ctx, kind, listed) })
			if err != nil {
				return err
			}
			return f.print(cmd, map[string]string{"iplist_id": id, "type": string(kind)},
				"The provider has taken %s to %s as list %s.", report.Count(len(listed), "entry", "entries"), strings.ToLower(args[0]), id)
		},
	}
	f.add(cmd)
	f.flags.StringArrayVar(&files, "file", nil, "also read addresses and prefixes from `FILE`, a plain list or a CSV table (repeatable)")
	f.flags.StringVar(&column, "column", "", "take a table's addresses from the column of this `NAME`")
	return cmd
}

func withoutRepeats(listed []netip.Prefix) []netip.Prefix {
	slices.SortFunc(listed, netip.Prefix.Compare)
	return slices.Compact(listed)
}
