package doctor

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/mudroom/mudroom/internal/names"
	"github.com/mudroom/mudroom/internal/report"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/resolve"
)

// publicName is reserved by RFC 2606. Only a resolver that looks beyond the campus, as makers' names need, settles it.
const publicName = "example.com"

func checkResolvers(ctx context.Context, s *sheet) {
	servers := s.Site.Resolvers
	switch {
	case s.Offline:
		s.add(Skipped, "resolvers", "--offline asks none", "")
		return
	case len(servers) == 0:
		s.add(Skipped, "resolvers", "the site names none, and the system's are not asked", "to have them checked, list them under resolvers")
		return
	}
	failures := make([]error, len(servers))
	var asking sync.WaitGroup
	for i := range servers {
		asking.Go(func() {
			failures[i] = s.lookUp(ctx, names.Resolver{Servers: servers[i : i+1]}, []string{publicName})[publicName].Err
		})
	}
	asking.Wait()
	var working []netip.AddrPort
	for i, server := range servers {
		if failures[i] != nil {
			s.add(Error, server.String(), fmt.Sprintf("did not resolve %s: %v", publicName, failures[i]),
				"let this machine ask it for any name, over UDP and TCP, or name another under resolvers")
		} else {
			s.ok(server.String(), "answers")
			working = append(working, server)
		}
	}
	if len(working) > 0 {
		checkNames(ctx, s, working)
	}
}

func (s *sheet) lookUp(ctx context.Context, r names.Resolver, asked []string) map[string]resolve.Answer {
	ctx, cancel := context.WithTimeoutCause(ctx, s.patience(), fmt.Errorf("no answer in %v", s.patience()))
	defer cancel()
	return r.LookupAll(ctx, asked)
}

func checkNames(ctx context.Context, s *sheet, servers []netip.AddrPort) {
	hosts, _ := names.ReadHosts(s.Site.Hosts) // The site's area reports a bad file.
	answers := s.lookUp(ctx, names.Resolver{Hosts: hosts, Servers: servers}, namesIn(s.Site))
	before := len(s.checks)
	for _, name := range slices.Sorted(maps.Keys(answers)) {
		const mend = "correct the name in the site file, or add it to DNS or to the hosts file"
		if answer := answers[name]; answer.Err != nil {
			s.add(Error, name, "cannot be looked up: "+answer.Err.Error(), mend)
		} else if len(answer.Addresses) == 0 {
			s.add(Warning, name, "has no address, so rules that name it match nothing", mend)
		}
	}
	if len(answers) > 0 && s.soundSince(before) {
		s.ok("names", "found %s of the site file", report.Count(len(answers), "name"))
	}
}

func namesIn(at *site.Site) (all []string) {
	for _, hosts := range at.Servers() {
		all = append(all, hosts.Names...)
	}
	for _, rule := range at.Facts.Rules {
		all = append(all, rule.Peers.Names...)
	}
	return all
}
