package login

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"time"

	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/store"
)

// LinkPath is where FollowLink belongs.
const LinkPath = "/login/link"

const (
	linkKind     store.RecordKind = "login-link"
	linkLifetime                  = time.Hour
)

type link struct {
	User    access.User `json:"user"`
	Expires time.Time   `json:"expires"`
}

// NewLink returns a path and query that logs a user in once, within an hour.
func NewLink(ctx context.Context, s *store.Store, user access.User, now time.Time) (string, error) {
	links, err := store.Records[link](ctx, s, linkKind)
	if err != nil {
		return "", err
	}
	code := rand.Text()
	err = s.Write(ctx, user.Name, func(tx *store.Tx) error {
		for key, old := range links {
			if !now.Before(old.Expires) {
				tx.DeleteRecord(linkKind, key)
			}
		}
		tx.PutRecord(linkKind, keyOf(code), link{user, now.Add(linkLifetime)})
		return nil
	})
	if err != nil {
		return "", err
	}
	return LinkPath + "?code=" + code, nil
}

// FollowLink starts a login from a link of NewLink's. A spent link is no error
// in a browser that is logged in, and HEAD spends none.
func (l *Logins) FollowLink(w http.ResponseWriter, r *http.Request) error {
	err := l.config.Store.Retry(r.Context(), func(at store.Position) error { return l.spendLink(w, r, at) })
	if _, refused := errors.AsType[*Refusal](err); err != nil && !refused {
		return l.unavailable(storeFailure, err)
	}
	return err
}

func (l *Logins) spendLink(w http.ResponseWriter, r *http.Request, at store.Position) error {
	code := r.URL.Query().Get("code")
	l.redeeming.Lock()
	defer l.redeeming.Unlock()
	followed, found, err := store.Record[link](r.Context(), l.config.Store, linkKind, keyOf(code))
	if err != nil {
		return l.unavailable(storeFailure, err)
	}
	good := found && l.config.Now().Before(followed.Expires) && l.config.Directory.Valid(followed.User)
	if !good && l.Holds(r) {
		return nil
	}
	switch err := l.attempt(r, "link", code, good); {
	case err != nil:
		return err
	case !good:
		return unauthorized("the link was used already, or is more than an hour old; sign in with a token")
	case r.Method == http.MethodHead:
		return nil
	}
	err = l.config.Store.Write(r.Context(), followed.User.Name, func(tx *store.Tx) error {
		tx.RestsOn(at)
		tx.DeleteRecord(linkKind, keyOf(code))
		return nil
	})
	if errors.Is(err, store.ErrConflict) {
		return err
	} else if err != nil {
		return l.unavailable(storeFailure, err)
	}
	return l.start(w, r, followed.User)
}
