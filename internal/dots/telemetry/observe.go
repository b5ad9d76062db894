package telemetry

import (
	"maps"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/dots"
)

// maxLooks bounds the work for one client in one second.
const maxLooks = 8

// An audience is the observers of one client. They share its notify interval,
// which is a limit for the peer (RFC 9244 section 8), and so take turns.
type audience struct {
	client dots.Client
	// observers has the one that has waited longest first.
	observers []*observer
	notified  time.Time
}

type observer struct {
	bell agenda.Bell
	// look returns the present answer, and whether that is worth sending unchanged.
	look func() (answer string, live bool)
	// told is the answer at the last ring. Only notify touches it.
	told string
}

func (s *Service) watch(client dots.Client, look func() (string, bool)) (changed <-chan struct{}, stop func()) {
	o := &observer{bell: agenda.NewBell(), look: look}
	o.told, _ = look()
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.audiences[client.Key()]
	if a == nil {
		// The answer to the registration counts as the first notification.
		a = &audience{client: client, notified: s.config.Now()}
		s.audiences[client.Key()] = a
	}
	a.observers = append(a.observers, o)
	return o.bell, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if a.remove(o) && len(a.observers) == 0 {
			delete(s.audiences, client.Key())
		}
	}
}

func (a *audience) remove(o *observer) bool {
	i := slices.Index(a.observers, o)
	if i >= 0 {
		a.observers = slices.Delete(a.observers, i, i+1)
	}
	return i >= 0
}

// notify wakes one observer of each client whose interval has passed.
func (s *Service) notify() {
	s.mu.Lock()
	audiences := slices.Collect(maps.Values(s.audiences))
	s.mu.Unlock()
	for _, a := range audiences {
		interval := time.Duration(*s.configOf(a.client).NotifyInterval) * time.Second
		s.mu.Lock()
		since, observers := s.config.Now().Sub(a.notified), slices.Clone(a.observers)
		s.mu.Unlock()
		if since >= 0 && since < interval {
			continue
		}
		for _, o := range observers[:min(len(observers), maxLooks)] {
			answer, live := o.look()
			due := live || answer != o.told
			o.told = answer
			s.endTurn(a, o, due)
			if due {
				break
			}
		}
	}
}

func (s *Service) endTurn(a *audience, o *observer, due bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !a.remove(o) {
		return
	}
	if a.observers = append(a.observers, o); due {
		a.notified = s.config.Now()
		o.bell.Ring()
	}
}
