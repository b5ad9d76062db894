package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/atomicfile"
	"github.com/mudroom/mudroom/internal/capture"
	"github.com/mudroom/mudroom/internal/diff"
	"github.com/mudroom/mudroom/internal/learn"
	"github.com/mudroom/mudroom/internal/names"
	"github.com/mudroom/mudroom/internal/pipeline"
	"github.com/mudroom/mudroom/internal/report"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/textfile"
	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/resolve"
)

type learnFlags struct {
	runFlags
	mac, url, update string
	inPlace          bool
	oneWay           []string
}

func newLearnCommand() *cobra.Command {
	var f learnFlags
	cmd := &cobra.Command{
		Use:   "learn CAPTURE ... --mac MAC (--url URL | --update FILE)",
		Short: "Write a MUD file from a thing's captured traffic",
		Long: `Learn prints a MUD file that permits what one thing did in the captures, and was
answered in. Peers are written by the names that the thing used or, with --site,
by the site's classes. Standard error lists what was left out, such as scans,
and who may reach the thing. Read both before you use the file.

A CAPTURE is pcap or pcapng, gzipped or not, and - is standard input. Name them
oldest first. Capture on the thing's own network, from before it starts up.

With --update, what FILE does not yet permit is added to it, and the difference
goes to standard error. FILE itself changes only with --in-place.

Exit status: 0 done, 1 failed and nothing was written, 2 wrong call.`,
		Example: `  mudroom learn week.pcap --mac 02:17:88:00:00:01 --url https://campus.example/mud/bridge.json > bridge.json
  mudroom learn today.pcap --mac 02:17:88:00:00:01 --site site.yaml --update bridge.json --in-place`,
		RunE: f.run,
	}
	f.add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.mac, "mac", "", "the thing's `MAC`")
	flags.StringVar(&f.url, "url", "", "the https `URL` that the file is to have; it need not be served")
	flags.StringVar(&f.update, "update", "", "add to this MUD `FILE`, and print the result")
	flags.BoolVar(&f.inPlace, "in-place", false, "with --update, replace the file and print nothing")
	flags.StringSliceVar(&f.oneWay, "one-way", nil, "also permit the thing's unanswered UDP to this `PORT`, such as 514 for syslog (repeatable)")
	cmd.Flag("at").Usage = "write this `TIME` (RFC 3339) as last-update, and not the captures' end"
	cmd.Flag("offline").Usage = "ask no DNS server for the names in the site file"
	cmd.Flag("verbose").Usage = "list all that was left out, not just the first few of each kind"
	// Nothing is downloaded. They are accepted so that all commands can be given the same flags.
	for _, name := range []string{"mirror", "cache", "trust", "tls-ca", "allow-network", "allow-unsigned"} {
		cmd.Flag(name).Hidden = true
	}
	return cmd
}

// readCall checks the flags before any capture is read.
func (f *learnFlags) readCall(cmd *cobra.Command, captures []string) (mac acl.MAC, req learn.Request, err error) {
	switch i := slices.Index(captures, "-"); {
	case len(captures) == 0:
		return mac, req, errors.New("name a capture, or - for standard input")
	case i >= 0 && slices.Contains(captures[i+1:], "-"):
		return mac, req, errors.New("standard input can be read only once")
	case f.mac == "":
		return mac, req, errors.New("give the thing's MAC with --mac")
	case cmd.Flag("update").Changed && f.update == "":
		return mac, req, errors.New("--update is empty; name a file")
	case f.url == "" && f.update == "":
		return mac, req, errors.New("give the file's URL with --url, such as https://campus.example/mud/bridge.json; or --update FILE")
	case f.inPlace && f.update == "":
		return mac, req, errors.New("--in-place needs --update FILE")
	}
	if mac, err = acl.ParseMAC(f.mac); err != nil {
		return mac, req, fmt.Errorf("--mac: %w", err)
	} else if !mac.IsUnicast() {
		return mac, req, fmt.Errorf("--mac: %s is not one host's address", mac)
	}
	if f.url != "" {
		if req.URL, err = mudurl.Parse(f.url); err != nil {
			return mac, req, fmt.Errorf("--url: %w", err)
		}
	}
	for _, text := range f.oneWay {
		port, err := strconv.ParseUint(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(text)), "udp/"), 10, 16)
		if err != nil || port == 0 {
			return mac, req, fmt.Errorf("--one-way: %q is not a UDP port from 1 to 65535", text)
		}
		req.OneWay = append(req.OneWay, uint16(port))
	}
	req.At = f.at.Time
	return mac, req, nil
}

func (f *learnFlags) run(cmd *cobra.Command, captures []string) error {
	mac, req, err := f.readCall(cmd, captures)
	if err != nil {
		return usageError{err}
	}
	s, err := f.load()
	if err != nil {
		return err
	}
	if err := f.readOld(&req); err != nil {
		return err
	}
	var notes report.Report
	result, err := f.learn(cmd, captures, mac, req, s, &notes)
	f.printReport(cmd, &notes, s)
	if err != nil {
		return err
	}
	if !f.inPlace {
		_, err = cmd.OutOrStdout().Write(result.Data)
	} else if result.Added > 0 {
		err = atomicfile.Write(f.update, result.Data, 0o644)
	}
	if err != nil || req.Old == nil {
		return err
	}
	changes := diff.Files(resolve.Subject{URL: req.URL, File: req.Old.File}, resolve.Subject{URL: req.URL, File: result.File}, s.Facts.AllowReplies)
	say(cmd.ErrOrStderr(), "%s", strings.TrimSuffix(diff.Text(changes), "\n"))
	if result.Added > 0 {
		say(cmd.ErrOrStderr(), "\nnote: a signature over the old file, or its hash under accept, no longer holds; sign the new one, or keep it in own-files")
	}
	return nil
}

func (f *learnFlags) readOld(req *learn.Request) error {
	if f.update == "" {
		return nil
	}
	old, err := pipeline.ReadFile(f.update)
	switch {
	case err != nil:
		return err
	case old.URL.IsZero() && req.URL.IsZero():
		return fmt.Errorf("%s: its mud-url %q is not an https URL; give the one that the things have with --url", f.update, old.File.URL)
	case req.URL.IsZero():
		req.URL = old.URL
	case !old.URL.IsZero() && req.URL != old.URL:
		return wrongCall("%s is for %q, not %q; leave --url out", f.update, old.URL, req.URL)
	}
	req.Old = &learn.Profile{Source: f.update, Data: old.Data, File: old.File}
	return nil
}

func (f *learnFlags) learn(cmd *cobra.Command, captures []string, mac acl.MAC, req learn.Request, s *site.Site, notes *report.Report) (*learn.Result, error) {
	hosts, err := names.ReadHosts(s.Hosts)
	if err != nil {
		return nil, err
	}
	req.Site, req.Names = s.Facts, names.Resolver{Hosts: hosts, Servers: s.Resolvers, Offline: f.offline}
	things, err := s.ReadInventory()
	if err != nil {
		return nil, err
	}
	for _, problem := range things.Problems {
		notes.Add(report.Item{Severity: report.Warning, Code: "inventory", Source: problem.File, Line: problem.Line, Message: problem.Message})
	}
	for _, device := range things.Devices {
		req.Things = append(req.Things, resolve.Thing{MAC: device.MAC, URL: device.URL, Addresses: device.Addresses})
	}
	traffic := learn.NewTraffic(mac)
	for _, path := range captures {
		err := withCapture(path, cmd.InOrStdin(), traffic.Read, func(message string) {
			notes.Add(report.Item{Severity: report.Warning, Code: "capture", Source: path, Message: message})
		})
		if err != nil {
			return nil, err
		}
	}
	return traffic.Learn(cmd.Context(), req, notes)
}

// withCapture gives read the capture at path, where "-" is standard input.
func withCapture(path string, in io.Reader, read func(*capture.Reader) error, warn func(message string)) error {
	if path != "-" {
		file, _, err := textfile.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		in = file
	}
	reader, err := capture.NewReader(in, warn)
	if err == nil {
		err = read(reader)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}
