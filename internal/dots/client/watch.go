package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/dots/coap"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// These count in Config.Repeat.
const (
	// heartbeatInterval is the 30 s of RFC 9132 §4.5.
	heartbeatInterval = 10
	// redialInterval is the least that RFC 9132 §4.7 allows, 60 s.
	redialInterval = 20
)

// errOver ends the watch of a mitigation that has ended.
var errOver = errors.New("the mitigation is over")

// watch is the state of one call of Watch.
type watch struct {
	*Client
	mid  *uint32
	show func([]wire.Scope) error
	// begun is set once there has been an answer, and final once an error must end the watch.
	begun, final bool
	beaten       time.Time
}

// Watch shows what Status would return, and again whenever the server tells of it,
// until ctx or the one mitigation ends. The first answer must come within patience.
// After that, a session that is lost is made anew.
func (c *Client) Watch(ctx context.Context, mid *uint32, patience time.Duration, show func([]wire.Scope) error) error {
	w := &watch{Client: c, mid: mid, show: show, beaten: time.Now()}
	var redialled time.Time
	for {
		err := w.round(ctx, patience)
		if err == nil {
			continue
		}
		if ctx.Err() != nil || errors.Is(err, errOver) {
			return nil //nolint:nilerr // The user or the mitigation ended the watch.
		}
		if refusal, refused := errors.AsType[*Refusal](err); !w.begun || w.final || refused && refusal.code>>5 == 4 && refusal.retry == 0 {
			return err
		}
		wait := max(time.Until(redialled.Add(redialInterval*c.config.Repeat)), 0)
		c.config.Note(fmt.Sprintf("%v; connecting again in %v", err, wait.Round(time.Second)))
		c.Close()
		if agenda.Sleep(ctx, wait) != nil {
			return nil //nolint:nilerr // The user ended the watch.
		}
		// RFC 9132 §4.6: when an alternate server fails, the first is asked again.
		redialled, c.server, c.left = time.Now(), c.config.Server, nil
	}
}

// round registers, and follows the notifications until it is time to register
// again. That mends a lost notification, and shows whether the session lives.
func (w *watch) round(ctx context.Context, patience time.Duration) error {
	r := w.about(codes.GET, w.mid)
	r.observe = true
	if w.begun {
		r.tries, patience = 2*heartbeatInterval, 4*redialInterval*w.config.Repeat
	}
	asking, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	answer, err := w.ask(asking, r)
	if err := w.take(answer, err); err != nil {
		return err
	}
	if interval := heartbeatInterval * w.config.Repeat; time.Since(w.beaten) >= interval {
		w.session.heartbeat(interval)
		w.beaten = time.Now()
	}
	latest, err := answer.Options.Observe()
	if err != nil {
		// There is nothing to observe yet, or the server does not notify.
		return agenda.Sleep(ctx, w.config.Repeat)
	}
	until := time.After(time.Until(w.beaten.Add(heartbeatInterval * w.config.Repeat)))
	r.tries = heartbeatInterval
	for {
		notice, err := w.session.nextNotice(ctx, until)
		if errors.Is(err, errSilent) {
			return nil
		} else if err != nil {
			return w.failure(err)
		}
		sequence, err := notice.Options.Observe()
		if err != nil || !coap.Succeeded(notice.Code) {
			// The observation is over. Asking again shows why, and follows a redirect.
			return agenda.Sleep(ctx, w.config.Repeat/3)
		}
		if !isNewer(sequence, latest) {
			continue
		}
		latest = sequence
		if notice, err = w.session.complete(ctx, r, notice); errors.Is(err, errChanged) {
			return nil
		} else if err != nil {
			return w.failure(err)
		}
		if err := w.take(notice, nil); err != nil {
			return err
		}
	}
}

// isNewer compares sequence numbers of 24 bits (RFC 7641 §3.4).
func isNewer(a, b uint32) bool {
	ahead := (a - b) & (1<<24 - 1)
	return ahead > 0 && ahead < 1<<23
}

func (w *watch) take(answer message.Message, err error) error {
	scopes, err := w.statusIn(answer, err, w.mid)
	if err != nil && (!w.begun || !errors.Is(err, ErrUnknown)) {
		return err
	}
	w.begun = true
	if err := w.show(scopes); err != nil {
		w.final = true
		return err
	}
	if w.mid != nil && !slices.ContainsFunc(scopes, func(s wire.Scope) bool { return s.Status != wire.Terminated }) {
		return errOver
	}
	return nil
}

func (s *session) nextNotice(ctx context.Context, until <-chan time.Time) (message.Message, error) {
	if kept := s.notice; kept != nil {
		s.notice = nil
		return *kept, nil
	}
	return s.await(ctx, s.observing, until)
}
