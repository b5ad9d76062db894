package login

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	loginKind store.RecordKind = "login"
	// useKind is apart from loginKind, so that noting a use cannot undo a logout that crosses it.
	useKind store.RecordKind = "login-use"

	defaultLifetime = 12 * time.Hour
	defaultIdle     = 2 * time.Hour

	// Past these, the oldest logins end.
	maxLoginsEach = 50
	maxLogins     = 10_000

	storeFailure = "the store of logins is not available"
)

// A record is a login as it is stored, under the hash of its cookie.
type record struct {
	User    access.User `json:"user"`
	Started time.Time   `json:"started"`
	Expires time.Time   `json:"expires"`

	key  string
	used time.Time
}

type use struct {
	At time.Time `json:"at"`
}

func keyOf(secret string) string {
	hash := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(hash[:])
}

func (s *settings) lifetime() time.Duration { return cmp.Or(s.loginLifetime, defaultLifetime) }
func (s *settings) idle() time.Duration     { return cmp.Or(s.loginIdle, defaultIdle) }

func (l *Logins) alive(login record) bool {
	return l.inTime(login) && l.config.Directory.Valid(login.User)
}

func (l *Logins) inTime(login record) bool {
	s, now := l.settings(), l.config.Now()
	return now.Before(login.Expires) && now.Sub(login.Started) < s.lifetime() && now.Sub(login.used) < s.idle()
}

// find asks the store each time, so that a logout on one node holds on all at once.
func (l *Logins) find(r *http.Request) (record, error) {
	secret := l.cookie(r, loginCookie)
	if secret == "" {
		return record{}, unauthorized("the token is missing or wrong; " + tokenAdvice)
	}
	key := keyOf(secret)
	served, known, endings := l.served.recall(key)
	login, found, err := store.Record[record](r.Context(), l.config.Store, loginKind, key)
	var last use
	if found {
		last, _, err = store.Record[use](r.Context(), l.config.Store, useKind, key)
	}
	login.key, login.used = key, last.At
	switch {
	case known && errors.Is(err, store.ErrUnavailable):
		login, found = served, true
	case err != nil:
		return record{}, l.unavailable(storeFailure, err)
	case found && l.config.Store.Shared():
		l.served.keep(login, endings)
	}
	if !found || !l.alive(login) {
		return record{}, unauthorized("the login has ended; sign in again")
	}
	return login, nil
}

// noteUse keeps a login from going idle, unless a page is only refreshing itself.
func (l *Logins) noteUse(r *http.Request, login record) {
	now := l.config.Now()
	if !changes(r) && r.Header.Get("Sec-Fetch-Dest") == "empty" || now.Sub(login.used) < min(time.Minute, l.settings().idle()/10) {
		return
	}
	// No page waits for this write. The store logs its own failures.
	l.config.Store.Start(context.WithoutCancel(r.Context()), login.User.Name, func(tx *store.Tx) error {
		tx.PutRecord(useKind, login.key, use{now})
		return nil
	})
}

// start always makes a new cookie, and ends the login that the browser had.
func (l *Logins) start(w http.ResponseWriter, r *http.Request, user access.User) error {
	ended, err := l.ended(r.Context(), user.Name)
	if err != nil {
		return l.unavailable(storeFailure, err)
	}
	ended = append(ended, keyOf(l.cookie(r, loginCookie)))
	secret, now, lifetime := rand.Text()+rand.Text(), l.config.Now(), l.settings().lifetime()
	login := record{User: user, Started: now, Expires: now.Add(lifetime)}
	err = l.config.Store.Write(r.Context(), login.User.Name, func(tx *store.Tx) error {
		remove(tx, ended...)
		tx.PutRecord(loginKind, keyOf(secret), login)
		tx.PutRecord(useKind, keyOf(secret), use{now})
		return nil
	})
	if l.served.forget(false, ended...); err != nil {
		return l.unavailable(storeFailure, err)
	}
	l.setCookie(w, r, loginCookie, secret, lifetime)
	l.config.Log.Info("logged in", "user", login.User.Name, "via", login.User.Via, "address", l.clientAddress(r))
	return nil
}

func (l *Logins) end(r *http.Request) error {
	key := keyOf(l.cookie(r, loginCookie))
	login, found, err := store.Record[record](r.Context(), l.config.Store, loginKind, key)
	if found {
		err = l.config.Store.Write(r.Context(), login.User.Name, func(tx *store.Tx) error {
			remove(tx, key)
			return nil
		})
	}
	if l.served.forget(false, key); err != nil {
		return l.unavailable(storeFailure, err)
	}
	if found {
		l.config.Log.Info("logged out", "user", login.User.Name)
	}
	return nil
}

func remove(tx *store.Tx, keys ...string) {
	for _, key := range keys {
		tx.DeleteRecord(loginKind, key)
		tx.DeleteRecord(useKind, key)
	}
}

// ended lists the logins that are over, and those that must give way to a user's new one.
func (l *Logins) ended(ctx context.Context, newcomer string) ([]string, error) {
	// Uses come first: a login that starts between the two reads then looks unused, and not absent.
	uses, err := store.Records[use](ctx, l.config.Store, useKind)
	if err != nil {
		return nil, err
	}
	logins, err := store.Records[record](ctx, l.config.Store, loginKind)
	if err != nil {
		return nil, err
	}
	var ended []string
	for key := range uses {
		if _, ok := logins[key]; !ok {
			ended = append(ended, key)
		}
	}
	newestFirst := func(a, b string) int { return logins[b].Started.Compare(logins[a].Started) }
	kept, keptOf := 1, map[string]int{newcomer: 1}
	for _, key := range slices.SortedFunc(maps.Keys(logins), newestFirst) {
		login := logins[key]
		login.used = cmp.Or(uses[key].At, login.Started)
		// Another node may have another admin.token.
		isOver := !l.inTime(login) || !login.User.Recovery && !l.alive(login)
		if isOver || kept == maxLogins || keptOf[login.User.Name] == maxLoginsEach {
			ended = append(ended, key)
			continue
		}
		kept++
		keptOf[login.User.Name]++
	}
	return ended, nil
}
