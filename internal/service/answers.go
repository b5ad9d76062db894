package service

import (
	"context"
	"crypto/rand"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/identity"
	"github.com/mudroom/mudroom/internal/store"
)

// answers are DNS's, as the store has them. The leader looks names up and stores
// what it finds, for a restart and for the other nodes, which use just that: two
// resolvers often answer differently. A node with no database looks up its own.
type answers struct {
	changed, unsaved agenda.Bell

	// mu is held during a write, so that stored never goes back.
	mu        sync.Mutex
	stored    map[string][]netip.Addr
	following bool

	passing sync.Mutex
	unsent  []overheard
}

// overheard is an answer to a thing, on its way from a follower to the leader.
type overheard struct {
	Name      string       `json:"name"`
	Addresses []netip.Addr `json:"addresses"`
	Seconds   int64        `json:"ttl"`
}

const overheardRecords store.RecordKind = "overheard"

const (
	maxUnsent = 256
	// answerPause spaces the writes; the enforcer is told at once.
	answerPause = 250 * time.Millisecond
	// rejoinWait lets a leader store what it found during an outage, before a node gives up its own.
	rejoinWait = 10 * time.Second
)

func addressesOf(answers []store.Answer) map[string][]netip.Addr {
	all := make(map[string][]netip.Addr, len(answers))
	for _, answer := range answers {
		addresses := make([]netip.Addr, len(answer.Addresses))
		for i, a := range answer.Addresses {
			addresses[i] = a.Addr
		}
		all[answer.Name] = addresses
	}
	return all
}

func (s *Service) followAnswers(follow bool) {
	s.answers.mu.Lock()
	defer s.answers.mu.Unlock()
	if follow = follow && !s.store.Leading(); follow != s.answers.following {
		s.answers.following = follow
		s.pointNames()
	}
}

// pointNames is called under answers.mu.
func (s *Service) pointNames() {
	if s.answers.following {
		s.names.Follow(s.answers.stored)
	} else {
		s.names.Follow(nil)
	}
}

func (s *Service) takeInAnswers(_ context.Context, c *store.Changes) error {
	a := &s.answers
	a.mu.Lock()
	defer a.mu.Unlock()
	if c.All {
		clear(a.stored)
	}
	maps.Copy(a.stored, addressesOf(c.Answers))
	for _, name := range c.GoneAnswers {
		delete(a.stored, name)
	}
	// Only a leader writes answers, so there is another.
	a.following = a.following || !c.All && len(c.Answers) > 0 && !s.store.Leading()
	s.pointNames()
	a.unsaved.Ring()
	return nil
}

// tendAnswers has identity hold claims to the answers, passes on what is
// overheard, and chooses whose answers count.
func (s *Service) tendAnswers(ctx context.Context) {
	together(ctx, []func(context.Context){s.chooseAnswers, func(ctx context.Context) {
		s.answers.changed.Loop(ctx, spaced(func() time.Duration {
			s.things.NamesChanged()
			s.sendOverheard(ctx)
			return time.Hour
		}))
	}})
}

func (s *Service) chooseAnswers(ctx context.Context) {
	if !s.store.Shared() {
		return
	}
	var lastAlone time.Time
	agenda.NewBell().Loop(ctx, func() time.Duration {
		if s.store.Leading() || s.store.Down() != nil {
			lastAlone = time.Now()
			s.followAnswers(false)
		} else if time.Since(lastAlone) > rejoinWait {
			s.followAnswers(true)
		}
		return time.Second
	})
}

// spaced keeps a loop's steps answerPause apart.
func spaced(step func() time.Duration) func() time.Duration {
	var last time.Time
	return func() time.Duration {
		if wait := answerPause - time.Since(last); wait > 0 {
			return wait
		}
		last = time.Now()
		return step()
	}
}

func (a *answers) passOn(heard overheard) {
	a.passing.Lock()
	defer a.passing.Unlock()
	if len(a.unsent) < maxUnsent {
		heard.Addresses = slices.Clone(heard.Addresses)
		a.unsent = append(a.unsent, heard)
	}
	a.changed.Ring()
}

func (s *Service) sendOverheard(ctx context.Context) {
	s.answers.passing.Lock()
	unsent := s.answers.unsent
	s.answers.unsent = nil
	s.answers.passing.Unlock()
	// If this fails, the addresses still hold on this node, and the store has logged why.
	_ = s.store.Write(ctx, identity.Actor, func(tx *store.Tx) error {
		for _, heard := range unsent {
			tx.PutRecord(overheardRecords, rand.Text(), heard)
		}
		return nil
	})
}

// saveAnswers is the leader's.
func (s *Service) saveAnswers(ctx context.Context) {
	const retryWait = 3 * time.Second
	s.followAnswers(false)
	var failed bool
	save := func() time.Duration {
		err := s.writeAnswers(context.WithoutCancel(ctx))
		if err != nil && !failed && store.Leads(ctx) {
			s.config.Log.Warn("DNS answers are not stored yet", "error", err)
		}
		if failed = err != nil; failed {
			return retryWait
		}
		return time.Hour
	}
	s.answers.unsaved.Loop(ctx, spaced(save))
	save()
}

func (s *Service) writeAnswers(ctx context.Context) (err error) {
	var passedOn map[string]overheard
	if s.store.Shared() {
		if passedOn, err = store.Records[overheard](ctx, s.store, overheardRecords); err != nil {
			return err
		}
	}
	for _, heard := range passedOn {
		s.names.Overhear(heard.Name, heard.Addresses, time.Duration(heard.Seconds)*time.Second)
	}
	a := &s.answers
	a.mu.Lock()
	defer a.mu.Unlock()
	present := s.names.LastGood()
	err = s.store.Write(ctx, identity.Actor, func(tx *store.Tx) error {
		for key := range passedOn {
			tx.DeleteRecord(overheardRecords, key)
		}
		for name := range a.stored {
			if _, used := present[name]; !used {
				tx.DeleteAnswer(name)
			}
		}
		for name, addresses := range present {
			if old, known := a.stored[name]; known && slices.Equal(old, addresses) {
				continue
			}
			answer := store.Answer{Name: name, Resolved: s.config.Now()}
			for _, addr := range addresses {
				answer.Addresses = append(answer.Addresses, store.Address{Addr: addr})
			}
			tx.PutAnswer(answer)
		}
		return nil
	})
	if err == nil {
		a.stored = present
	}
	return err
}
