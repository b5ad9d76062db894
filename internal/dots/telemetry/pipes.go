package telemetry

import (
	"slices"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/wire"
	"github.com/mudroom/mudroom/internal/site"
)

// livePipes checks pipes, and leaves out those that a capacity of 0 deletes (RFC 9244 section 7.2.1).
func livePipes(pipes []wire.Pipe) (live []wire.Pipe, err error) {
	for i, a := range pipes {
		for _, b := range pipes[:i] {
			switch {
			case samePipe(a, b):
				return nil, invalid("the link %.60q has two units of the class %s", a.Link, classOf(a.Unit))
			case contradict(a, b):
				return nil, disagreement(a.Capacity, a.Unit, b.Capacity, b.Unit)
			}
		}
		if a.Capacity > 0 {
			live = append(live, a)
		}
	}
	if live == nil {
		return nil, invalid("every capacity is 0: use DELETE to remove all links")
	}
	return live, nil
}

// samePipe goes by the class, since a link that grows is given in a larger unit.
func samePipe(a, b wire.Pipe) bool { return a.Link == b.Link && classOf(a.Unit) == classOf(b.Unit) }

// contradict reports whether two pipes give one link different capacities.
func contradict(a, b wire.Pipe) bool {
	return a.Link == b.Link && isPackets(a.Unit) == isPackets(b.Unit) && min(a.Capacity, b.Capacity) > 0 && !agree(a.Capacity, a.Unit, b.Capacity, b.Unit)
}

// checkRivalPipes refuses pipes that contradict another client of the same domain (RFC 9244 section 7.5).
func (s *Service) checkRivalPipes(client dots.Client, pipes []wire.Pipe) error {
	settings := s.config.Registry.Settings()
	if len(pipes) == 0 || settings == nil || settings.Conflicts == site.ConflictsAllow {
		return nil
	}
	// A gateway speaks for a domain of each cdid.
	isGateway := slices.Contains(settings.Gateways, client.Party.Name)
	for _, other := range s.setups.clients() {
		if other.Party != client.Party || other.CUID == client.CUID || isGateway && other.CDID != client.CDID {
			continue
		}
		if slices.ContainsFunc(s.setups.of(other), func(f filed) bool { return anyPair(pipes, f.setup().Pipes, contradict) }) {
			refusal := dots.Refuse(dots.Conflicting, "another of your clients has given one of these links another capacity")
			refusal.Conflict = &dots.Conflict{Status: dots.ConflictOtherActive, Cause: dots.CauseOverlappingPipes}
			return refusal
		}
	}
	return nil
}
