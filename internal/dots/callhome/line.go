package callhome

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/agenda"
	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/transport"
	"github.com/mudroom/mudroom/internal/site"
)

// The pause before a redial doubles from firstPause to longestPause. A session
// that has lasted longestPause starts that again. The floor of a minute in RFC 9132
// section 4.7 binds a DOTS client, and RFC 9066 sets none for the server that dials.
const firstPause, longestPause = time.Second, time.Minute

var (
	errRedirected      = errors.New("the provider sent Mudroom to another of its hosts")
	errRedirectExpired = errors.New("the time of the provider's redirection is over")
)

// A line is the way to one provider.
type line struct {
	config Config
	name   string
	proof  site.DialTLS
	reach  transport.DialConfig

	mu            sync.Mutex
	peer, failure string
	since         time.Time
	// alternate, if set, is dialled in place of reach.
	alternate *alternate
	visits    []visit
}

func (l *line) party() dots.Party { return dots.Party{Name: l.name, CallHome: true} }

// keep dials, serves, and dials again, until ctx ends.
func (l *line) keep(ctx context.Context) {
	pause := firstPause
	for {
		lasted, err := l.call(ctx)
		if ctx.Err() != nil {
			l.noteEnd(nil)
			return
		}
		l.noteEnd(err)
		if lasted >= longestPause {
			pause = firstPause
		}
		if errors.Is(err, errRedirected) || errors.Is(err, errRedirectExpired) {
			continue
		}
		select {
		case <-ctx.Done():
			l.noteEnd(nil)
			return
		// Sites that lost one provider at the same moment should not all return at once.
		case <-time.After(pause + rand.N(pause/4)):
			pause = min(2*pause, longestPause)
		}
	}
}

// call makes one connection, and serves it for as long as it lasts.
func (l *line) call(ctx context.Context) (lasted time.Duration, err error) {
	reach, alt := l.next()
	conn, err := transport.Dial(ctx, reach)
	if err != nil {
		l.forget(alt)
		return 0, err
	}
	start := l.config.Now()
	here := l.noteStart(reach, conn)
	session, end := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer end(nil)
	if alt != nil && alt.ttl > 0 {
		watching.Go(func() { l.endOnExpiry(session, alt, end) })
	}
	err = l.config.Signal.ServeCallHome(session, conn, l.party(), l.redirection(here, func() { end(errRedirected) }))
	if alt != nil && alt.ttl == 0 {
		l.forget(alt)
	}
	return l.config.Now().Sub(start), cmp.Or(context.Cause(session), err, errors.New("the provider closed the connection"))
}

// endOnExpiry goes back to the site file's address, but not during an attack (RFC 9132 section 4.6).
func (l *line) endOnExpiry(session context.Context, alt *alternate, end context.CancelCauseFunc) {
	agenda.NewBell().Loop(session, func() time.Duration {
		if alt.hasExpired(l.config.Now()) && !l.config.Registry.Mitigating(dots.Client{Party: l.party()}) {
			end(errRedirectExpired)
		}
		return time.Second
	})
}

func (l *line) noteStart(reach transport.DialConfig, conn *transport.Conn) visit {
	peer := conn.RemoteAddr().String()
	l.config.Log.Info("connected to a call-home provider", "provider", l.name, "address", peer, "dtls", conn.Datagram())
	l.mu.Lock()
	defer l.mu.Unlock()
	l.peer, l.failure, l.since = peer, "", l.config.Now()
	return visitTo(reach, peer)
}

// noteEnd logs a failure once, however often it is repeated. err is nil when the node stops calling.
func (l *line) noteEnd(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	isNews := l.failure == ""
	if isNews {
		l.since = l.config.Now()
	}
	l.peer, l.failure = "", ""
	switch {
	case err == nil:
	case errors.Is(err, errRedirected) || errors.Is(err, errRedirectExpired):
		l.config.Log.Info(err.Error(), "provider", l.name)
	default:
		if l.failure = err.Error(); isNews {
			l.config.Log.Warn("no connection to a call-home provider; dialling again", "provider", l.name, "error", err)
		}
	}
}
