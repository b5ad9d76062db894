package service

import (
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/watch"
)

// followServers keeps the servers' names known, so that no thing can claim their
// addresses, even before a policy names them.
func (s *Service) followServers(next *site.Site) {
	var names []string
	for _, hosts := range identity.Servers(next) {
		names = append(names, hosts.Names...)
	}
	s.names.Use("the site", names)
}

func (s *Service) overhear(answer watch.Answer) {
	for _, name := range answer.Names {
		if s.names.Overhear(name, answer.Addresses, answer.TTL) {
			s.answers.passOn(overheard{name, answer.Addresses, int64(answer.TTL.Seconds())})
		}
	}
}

func (s *Service) namesChanged(names []string) {
	s.reconciler.NamesChanged(names)
	s.answers.changed.Ring()
	s.answers.unsaved.Ring()
}
