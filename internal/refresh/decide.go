package refresh

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
)

// Why a decision is refused, for errors.Is. Any other error is the store's.
var (
	ErrUnknownModel = errors.New("no such model")
	ErrNothingWaits = errors.New("no version waits")
	ErrOtherVersion = errors.New("that is another version")
	ErrNoPrevious   = errors.New("no earlier version was enforced")
	ErrBadHash      = errors.New("not a version's hash")
)

// minHash is too many digits for a maker to find a second file that has them.
const minHash = 16

// Ruling is an operator's decision about a model.
type Ruling struct {
	Actor string
	URL   mudurl.URL
	// Hash, unless "", is the hash of the version that the operator has seen,
	// or at least its first 16 digits. For any other the decision is refused.
	Hash string
	// Reason is for the log.
	Reason string
}

// Approve enforces the version that waits, and ends a hold. Given the hash of a
// version that was rejected or rolled back, it enforces that one.
func (f *Files) Approve(ctx context.Context, r Ruling) (Model, error) {
	return f.decide(ctx, r, store.Approve, func(s *state, hash string) (*Version, error) {
		v, err := s.waitingWith(hash)
		if err != nil && hash != "" {
			v, err = f.rejectedWith(ctx, s, hash, err)
		}
		if err != nil {
			return nil, err
		}
		if v.Number == s.record.Waiting {
			s.hold(nil)
		}
		s.advance(v)
		s.record.Held = false
		return v, nil
	})
}

// Reject drops the version that waits. It does not wait or apply again.
func (f *Files) Reject(ctx context.Context, r Ruling) (Model, error) {
	return f.decide(ctx, r, store.Reject, func(s *state, hash string) (*Version, error) {
		v, err := s.waitingWith(hash)
		if err != nil {
			return nil, err
		}
		s.refuse(v)
		s.hold(nil)
		s.record.Held = s.record.Held || s.enforced == nil
		return v, nil
	})
}

// Rollback rejects the enforced version, which Hash may name, enforces the one
// before it, and holds the model.
func (f *Files) Rollback(ctx context.Context, r Ruling) (Model, error) {
	return f.decide(ctx, r, store.Rollback, func(s *state, hash string) (*Version, error) {
		previous := s.record.Previous
		if len(previous) == 0 {
			return nil, ErrNoPrevious
		}
		if !strings.HasPrefix(s.enforced.Hash, hash) {
			return nil, fmt.Errorf("%w: the enforced one is now %s", ErrOtherVersion, s.enforced.Hash)
		}
		v, err := f.loadVersion(ctx, r.URL, previous[len(previous)-1])
		if err != nil {
			return nil, err
		}
		s.refuse(s.enforced)
		s.enforce(v)
		s.record.Held = true
		return v, nil
	})
}

// decide makes change, which returns the version that the decision is about, as one write.
func (f *Files) decide(ctx context.Context, r Ruling, action store.Action, change func(s *state, hash string) (*Version, error)) (m Model, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("cannot %s %q: %w", strings.Replace(string(action), "rollback", "roll back", 1), r.URL, err)
		}
	}()
	hash := strings.ToLower(strings.TrimSpace(r.Hash))
	if r.Hash != "" && (len(hash) < minHash || len(hash) > 64 || strings.Trim(hash, "0123456789abcdef") != "") {
		return Model{}, fmt.Errorf("%.80q is %w; give the first %d or more of its 64 hexadecimal digits", r.Hash, ErrBadHash, minHash)
	}
	var meant *Version
	err = f.retry(ctx, func() (err error) {
		m, err = f.commitDecision(ctx, r, action, func(s *state) (*Version, error) {
			v, err := change(s, hash)
			// With no hash, a second try could approve a version that came meanwhile.
			if err == nil && meant != nil && v.Number != meant.Number {
				return nil, fmt.Errorf("%w: the model changed on another node just now; look at it again", ErrOtherVersion)
			}
			meant = v
			return v, err
		})
		return err
	})
	return m, err
}

func (f *Files) commitDecision(ctx context.Context, r Ruling, action store.Action, change func(*state) (*Version, error)) (Model, error) {
	f.mu.Lock()
	e, settings := f.entries[r.URL], f.settings
	f.mu.Unlock()
	if e == nil {
		return Model{}, ErrUnknownModel
	}
	e.writing.Lock()
	defer e.writing.Unlock()
	if e.forgotten {
		return Model{}, ErrUnknownModel
	}
	next := e.state
	v, err := change(&next)
	if err != nil {
		return Model{}, err
	}
	if next.waiting != nil {
		// Its reasons and its diff were about the version that has just gone. With
		// no reason left, the next refresh applies it.
		w, _ := next.judge(next.waiting.Version, settings, f.now())
		if len(w.Reasons) == 0 || w.Number == next.record.Enforced {
			w = nil
		}
		next.hold(w)
	}
	err = f.commit(ctx, r.Actor, e, next, func(tx *store.Tx) {
		tx.Decide(store.Decision{Action: action, URL: r.URL, Version: v.Number, Reason: r.Reason})
	})
	if err != nil {
		return Model{}, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.model(e), nil
}

func (s *state) waitingWith(hash string) (*Version, error) {
	switch {
	case s.waiting == nil:
		return nil, ErrNothingWaits
	case !strings.HasPrefix(s.waiting.Hash, hash):
		return nil, fmt.Errorf("%w: the one that waits is now %s; read its diff first", ErrOtherVersion, s.waiting.Hash)
	}
	return s.waiting.Version, nil
}

// rejectedWith returns the version with that hash that was rejected last, or else absent.
func (f *Files) rejectedWith(ctx context.Context, s *state, hash string, absent error) (*Version, error) {
	history, err := f.store.Versions(ctx, s.record.URL)
	if err != nil {
		return nil, err
	}
	for _, number := range slices.Backward(s.record.Rejected) {
		if slices.ContainsFunc(history, func(v store.Version) bool {
			return v.Number == number && strings.HasPrefix(storedIdentity(v).hash, hash)
		}) {
			return f.loadVersion(ctx, s.record.URL, number)
		}
	}
	return nil, absent
}
