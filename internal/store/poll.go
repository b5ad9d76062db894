package store

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	// pollInterval is how often a node reads the feed though no bell has rung.
	pollInterval = time.Second
	// bellSpacing gathers the bells of a busy node into one poll.
	bellSpacing = 10 * time.Millisecond
	// A database that leaves a poll unanswered for answerTimeout counts as down, and
	// is tried again at each retryInterval.
	answerTimeout = 3 * time.Second
	retryInterval = 200 * time.Millisecond
	// catchUpTimeout bounds the wait for subscribers.
	catchUpTimeout = 10 * time.Second
)

// A poll is one reading of the feed, shared by all who asked before it began.
type poll struct {
	done    chan struct{}
	reached Position
	err     error
}

// A contact is a time during which the database answers. Its cause says why it ended.
type contact struct {
	context.Context
	lose context.CancelCauseFunc
}

func newContact() *contact {
	ctx, lose := context.WithCancelCause(context.Background())
	return &contact{ctx, lose}
}

// Shared reports whether other nodes may write to the store.
func (s *Store) Shared() bool { return s.postgres }

// Down returns nil, or an ErrUnavailable that says why the database is out of
// reach. While it is, reads and writes fail at once with that error.
func (s *Store) Down() error { return context.Cause(s.contact.Load()) }

// inContact returns a context that also ends when the database is found down.
func (s *Store) inContact(ctx context.Context) (context.Context, context.CancelFunc) {
	if !s.postgres {
		return ctx, func() {}
	}
	ctx, cancel := context.WithCancelCause(ctx)
	contact := s.contact.Load()
	if contact.Err() != nil {
		cancel(context.Cause(contact))
	}
	stop := context.AfterFunc(contact, func() { cancel(context.Cause(contact)) })
	return ctx, func() { stop(); cancel(nil) }
}

// CatchUp returns nil once each subscription has taken in all that was committed
// before the call. Callers share their queries. It fails with ErrUnavailable if
// the database is down or a subscriber does not keep up.
func (s *Store) CatchUp(ctx context.Context) error {
	_, err := s.catchUp(ctx, everySubscription)
	return err
}

func everySubscription(*Subscription) bool { return true }

func (s *Store) catchUp(ctx context.Context, wanted func(*Subscription) bool) (Position, error) {
	if !s.postgres {
		return Position{}, nil
	}
	if err := s.Down(); err != nil {
		return Position{}, err
	}
	reached, err := s.pollNow(ctx)
	if err == nil {
		err = s.awaitSubscriptions(ctx, reached, wanted)
	}
	return reached, err
}

func (s *Store) pollNow(ctx context.Context) (Position, error) {
	f := s.feed
	f.mu.Lock()
	if f.next == nil {
		f.next = &poll{done: make(chan struct{})}
		f.hurry.raise()
	}
	p := f.next
	f.mu.Unlock()
	select {
	case <-p.done:
		return p.reached, p.err
	case <-ctx.Done():
		return Position{}, ctx.Err()
	case <-s.life.Done():
		return Position{}, ErrClosed
	}
}

func (s *Store) awaitSubscriptions(ctx context.Context, target Position, wanted func(*Subscription) bool) error {
	limit := time.NewTimer(catchUpTimeout)
	defer limit.Stop()
	for f := s.feed; ; {
		var behind bool
		var err error
		f.mu.Lock()
		for sub := range f.subscriptions {
			if wanted(sub) && sub.at.before(target) {
				behind, err = true, errors.Join(err, sub.failure)
			}
		}
		moved := f.moved
		f.mu.Unlock()
		if !behind {
			return nil
		}
		if err != nil {
			return fmt.Errorf("%w: this node cannot take in the other nodes' changes: %w", ErrUnavailable, err)
		}
		select {
		case <-moved:
		case <-limit.C:
			return fmt.Errorf("%w: this node is still taking in the other nodes' changes; try again", ErrUnavailable)
		case <-ctx.Done():
			return ctx.Err()
		case <-s.life.Done():
			return ErrClosed
		}
	}
}

// keepPolling reads the feed, and thereby learns whether the database is there.
func (s *Store) keepPolling() {
	f := s.feed
	timer := time.NewTimer(pollInterval)
	defer timer.Stop()
	var lastEvent int64
	for {
		select {
		case <-s.life.Done():
			return
		case <-f.hurry:
		case <-timer.C:
		case <-f.bell:
			select {
			case <-f.hurry:
			case <-time.After(bellSpacing):
			}
		}
		p := f.takePoll()
		events, err := s.pollPatiently()
		if s.life.Err() != nil {
			return
		}
		s.noteContact(err)
		f.finish(p, err)
		if err != nil {
			// Those who came meanwhile need not wait for a second timeout.
			f.finish(f.takePoll(), err)
			timer.Reset(retryInterval)
			continue
		}
		if events != lastEvent {
			lastEvent = events
			s.wakeFollowers()
		}
		timer.Reset(pollInterval)
	}
}

func (f *feed) takePoll() (p *poll) {
	f.mu.Lock()
	defer f.mu.Unlock()
	p, f.next = f.next, nil
	return p
}

func (f *feed) finish(p *poll, err error) {
	if p == nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	p.reached, p.err = f.polled, err
	close(p.done)
}

// pollPatiently tries a second time unless the database really let the time run
// out: the connection may be stale, or this process may have been paused.
func (s *Store) pollPatiently() (events int64, err error) {
	for range 2 {
		began := time.Now()
		// Making a connection has its own timeout, which a slow login may need.
		limit := answerTimeout
		if s.Down() != nil {
			limit = s.target.ConnectTimeout
		}
		ctx, cancel := context.WithTimeout(s.life, limit)
		events, err = s.readFeed(ctx)
		late := ctx.Err() != nil
		cancel()
		if err == nil {
			return events, nil
		}
		if late {
			err = fmt.Errorf("no answer within %v", limit)
			if !s.pauses.since(began) {
				break
			}
		}
	}
	return 0, fmt.Errorf("%s: %w: %w", s.name, ErrUnavailable, err)
}

func (s *Store) noteContact(err error) {
	switch down := s.Down() != nil; {
	case err != nil && !down:
		s.contact.Load().lose(err)
		s.log.Error("the database is out of reach; this node answers from memory and refuses changes", "error", err)
	case err == nil && down:
		s.dropIdleConnections()
		s.contact.Store(newContact())
		s.log.Info("the database answers again", "store", s.name)
		s.feed.mu.Lock()
		defer s.feed.mu.Unlock()
		for sub := range s.feed.subscriptions {
			sub.failure = nil
		}
		s.feed.stir()
	}
}
