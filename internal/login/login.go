// Package login tells who sent a request, by token, cookie or client
// certificate, and starts and ends the console's logins. It refuses what another
// site makes a browser send, and slows down guessing. It has no routes or pages,
// and leaves what a user may do to the access rules.
package login

import (
	"cmp"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

// Config holds what logins rest on.
type Config struct {
	Store     *store.Store
	Directory *access.Directory
	// Site returns the current site. When it returns another, the next request
	// reads the files that it names and reloads the Directory.
	Site func() *site.Site
	// BehindProxy says that browsers use HTTPS though requests arrive plain.
	BehindProxy bool
	// Now and Log may be nil.
	Now func() time.Time
	Log *slog.Logger
}

// Logins identifies requests. Goroutines may share it, and nodes its store.
type Logins struct {
	config   Config
	failures limiter

	loading sync.Mutex
	site    *site.Site
	loaded  *settings

	served memory
	feed   *store.Subscription

	// redeeming makes a link work once.
	redeeming sync.Mutex
}

// New reads nothing yet. Give CheckSite each site as it is loaded.
func New(config Config) *Logins {
	if config.Now == nil {
		config.Now = time.Now
	}
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	l := &Logins{config: config, loaded: &settings{}}
	l.feed = config.Store.Subscribe(l.served.takeIn, loginKind.Topic())
	return l
}

// Close stops following other nodes' logouts.
func (l *Logins) Close() { l.feed.Close() }

// Identify returns who sent a request: the Authorization header decides if
// there is one, else a login's cookie, else a client certificate. Its error is a *Refusal.
func (l *Logins) Identify(r *http.Request) (access.User, error) {
	if token, given := bearer(r); given {
		return l.byToken(r, token, "the token is missing or wrong; "+tokenAdvice)
	}
	if found, err := l.find(r); err == nil {
		if err := fromOwnPage(r); err != nil {
			return access.User{}, err
		}
		l.noteUse(r, found)
		return found.User, nil
	} else if !offersCertificate(r) {
		return access.User{}, err
	}
	user, err := l.byCertificate(r)
	if err == nil {
		err = notFromOtherSite(r)
	}
	if err != nil {
		return access.User{}, err
	}
	return user, nil
}

// Holds reports whether what identified a request is still good, so that a
// stream can end with it. Asking does not keep an idle login alive.
func (l *Logins) Holds(r *http.Request) bool {
	if token, given := bearer(r); given {
		_, ok := l.config.Directory.ByToken(token)
		return ok
	}
	_, err := l.find(r)
	if l.cookie(r, loginCookie) == "" && offersCertificate(r) {
		_, err = l.byCertificate(r)
	}
	return err == nil
}

// LogIn starts a login as the token's user, which ends at the latest with the token.
func (l *Logins) LogIn(w http.ResponseWriter, r *http.Request, token string) error {
	if err := notFromOtherSite(r); err != nil {
		return err
	}
	// A token that was copied from a file may bring a byte order mark along.
	token = strings.TrimSpace(strings.TrimPrefix(token, "\uFEFF"))
	user, err := l.byToken(r, token, "the token is wrong, revoked or expired; the first administrator's is in admin.token in the state folder")
	if err != nil {
		return err
	}
	return l.start(w, r, user)
}

// LogOut ends the request's login, if it has one, on every node.
func (l *Logins) LogOut(w http.ResponseWriter, r *http.Request) error {
	if err := notFromOtherSite(r); err != nil {
		return err
	}
	if err := l.end(r); err != nil {
		return err
	}
	l.clearCookie(w, r, loginCookie)
	return nil
}

const tokenAdvice = "send the header Authorization: Bearer TOKEN, with your own token, the content of admin.token in the state folder, or for FreeRADIUS of radius.token; each node takes only its own two files, so give all the same"

// bearer passes over other schemes, which a proxy in front may use for itself.
func bearer(r *http.Request) (token string, given bool) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.TrimSpace(token), strings.EqualFold(scheme, "Bearer")
}

func (l *Logins) byToken(r *http.Request, token, ifWrong string) (access.User, error) {
	user, ok := l.config.Directory.ByToken(token)
	if err := l.attempt(r, "token", token, ok); err != nil {
		return access.User{}, err
	}
	if !ok {
		return access.User{}, unauthorized(ifWrong)
	}
	return user, nil
}
