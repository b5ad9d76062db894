package doctor

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/internal/inventory"
	"github.com/mudroom/mudroom/internal/names"
	"github.com/mudroom/mudroom/internal/pipeline"
	"github.com/mudroom/mudroom/internal/report"
	"github.com/mudroom/mudroom/internal/site"
)

// maxProblems is how many of the inventory's problems are listed.
const maxProblems = 10

func mendPath(key string) string {
	return "mend the file and let this user read it, or correct " + key + " in the site file"
}

func checkSite(_ context.Context, s *sheet) {
	if s.Site.Path == "" {
		s.add(Note, "site file", "none is given, so the defaults are checked", "name yours with --site, or write one with mudroom init")
	} else {
		s.ok(s.Site.Path, "is valid")
	}
	checkSettings(s)
	checkInventory(s)
	if _, err := names.ReadHosts(s.Site.Hosts); err != nil {
		s.fail("hosts", err, mendPath("hosts"))
	}
	checkFolders(s)
	if err := s.CheckAccess(s.Site); err != nil {
		s.fail("webhooks and access", err, mendPath("its key"))
	}
}

func checkSettings(s *sheet) {
	at := s.Site
	if len(at.Facts.LocalNetworks) == 0 {
		s.add(Note, "local-networks", "is not set, so entries for that class match nothing", "list the site's prefixes under local-networks")
	}
	if at.Unknown != site.UnknownAllow && len(at.ThingNetworks) == 0 {
		s.add(Warning, "unknown", "applies to no host", "list the things' prefixes under thing-networks")
	}
	for _, server := range at.ConfinedServers() {
		s.add(Warning, "unknown", fmt.Sprintf("cuts off the server %s, unless that is this machine or has a MUD URL", server), "take it out of thing-networks")
	}
	var expired []string
	for _, rule := range at.Facts.Rules {
		if !rule.Expires.IsZero() && !s.Now.Before(rule.Expires) && !slices.Contains(expired, rule.Name) {
			expired = append(expired, rule.Name)
			s.add(Note, "rules", rule.Name+" has expired", "remove it, or give it a later date")
		}
	}
	if len(at.Enforcers)+len(at.Radius.Listen)+len(pushedTo(at)) == 0 {
		s.add(Note, "enforcing", "the service would enforce no MUD policy", "to enforce, add enforcers, radius, or a switch with an address")
	} else if at.Mode == site.Monitor {
		s.add(Note, "mode", "is monitor, so what policies deny is only reported", "write mode: enforce once the reports are clean")
	}
}

func checkInventory(s *sheet) {
	if len(s.Site.Inventory) == 0 {
		return
	}
	listed, err := s.Site.ReadInventory()
	if err != nil {
		s.fail("inventory", err, mendPath("inventory"))
		return
	}
	before := len(s.checks)
	for _, p := range listed.Problems[:min(len(listed.Problems), maxProblems)] {
		status, place := Warning, p.File
		if p.Lost {
			status = Error
		}
		if p.Line > 0 {
			place = fmt.Sprintf("%s:%d", p.File, p.Line)
		}
		s.add(status, place, p.Message, "correct that in the inventory")
	}
	if more := len(listed.Problems) - maxProblems; more > 0 {
		s.add(Warning, "inventory", "has "+report.Count(more, "more problem"), "list them with mudroom audit -v")
	}
	if strangers := unlistedSwitches(s.Site, listed); len(strangers) > 0 {
		s.add(Warning, "inventory", fmt.Sprintf("names %s that the site file lacks, first %q", report.Count(len(strangers), "switch", "switches"), strangers[0]),
			"add each under switches, or correct its name")
	}
	if s.soundSince(before) {
		s.ok("inventory", "has %s", report.Count(len(listed.Devices), "entry", "entries"))
	}
}

// unlistedSwitches matter only at a site that pushes.
func unlistedSwitches(at *site.Site, listed *inventory.Inventory) (strangers []string) {
	if len(pushedTo(at)) == 0 {
		return nil
	}
	for i := range listed.Devices {
		if name := listed.Devices[i].Switch; name != "" && at.Switches[strings.ToLower(name)].Name == "" {
			strangers = append(strangers, name)
		}
	}
	slices.Sort(strangers)
	return slices.Compact(strangers)
}

func checkFolders(s *sheet) {
	before := len(s.checks)
	for _, folder := range [][2]string{{"mirror", s.Site.Mirror}, {"own-files", s.Site.OwnFiles}} {
		if key, path := folder[0], folder[1]; path != "" {
			if _, err := os.ReadDir(path); err != nil {
				s.fail(key, err, "make the folder and let this user read it, or correct "+key+" in the site file")
			}
		}
	}
	if s.Site.OwnFiles != "" && s.soundSince(before) {
		// The trust's files are checked apart.
		own := &site.Site{OwnFiles: s.Site.OwnFiles}
		fetcher, err := pipeline.NewFetcher(own, names.Hosts{}, true, func() time.Time { return s.Now })
		if err != nil {
			s.fail("own-files", err, mendPath("own-files"))
			return
		}
		for _, leftOut := range fetcher.Warnings() {
			s.add(Warning, "own-files", leftOut.Error(), "see what is wrong with mudroom check, or move the file out of the folder")
		}
	}
	if s.Site.Cache != "" {
		if _, err := writable(s.Site.Cache); err != nil {
			s.fail("cache", err, "give the folder to the user that runs Mudroom, or name another as cache")
		}
	}
}
