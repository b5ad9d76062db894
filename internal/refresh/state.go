package refresh

import (
	"context"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/fetch"
	"github.com/mudroom/mudroom/internal/parallel"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mud"
	"github.com/mudroom/mudroom/mudurl"
)

// maxPrevious is how far rollbacks can go, and maxRejected how many rejected
// versions are remembered.
const (
	maxPrevious = 10
	maxRejected = 20
)

// state is what the store has for a URL. A copy may be changed freely, since
// its slices are replaced and never written to.
type state struct {
	record   store.Model
	enforced *Version
	waiting  *Waiting
}

// known reports whether the URL has ever given a verified file.
func (s *state) known() bool { return s.record.Latest > 0 }

func (s *state) isStored() bool { return !s.record.FirstSeen.IsZero() }

// newest returns the version that the last refresh probably gave, or nil.
func (s *state) newest() *Version {
	if s.waiting != nil {
		return s.waiting.Version
	}
	return s.enforced
}

func (s *state) model() Model {
	return Model{
		URL: s.record.URL, Enforced: s.enforced, Waiting: s.waiting, Held: s.record.Held,
		Checked: s.record.Checked, NextRefresh: s.record.NextRefresh, Failure: s.record.Failure, FailingSince: s.record.FailingSince,
	}
}

// advance enforces v, and keeps the present version for a rollback.
func (s *state) advance(v *Version) {
	if s.enforced != nil {
		s.record.Previous = appendLast(s.record.Previous, s.enforced.Number, maxPrevious)
	}
	s.enforce(v)
}

func (s *state) enforce(v *Version) {
	s.enforced, s.record.Enforced = v, v.Number
	s.record.Previous, s.record.Rejected = without(s.record.Previous, v.Number), without(s.record.Rejected, v.Number)
}

func (s *state) refuse(v *Version) {
	s.record.Previous = without(s.record.Previous, v.Number)
	s.record.Rejected = appendLast(s.record.Rejected, v.Number, maxRejected)
}

// hold makes w the version that waits; nil leaves none.
func (s *state) hold(w *Waiting) {
	s.waiting, s.record.Waiting, s.record.WaitReasons, s.record.WaitingSince = w, 0, nil, time.Time{}
	if w != nil {
		s.record.Waiting, s.record.WaitingSince = w.Number, w.Since
		for _, reason := range w.Reasons {
			s.record.WaitReasons = append(s.record.WaitReasons, reason.Code+": "+reason.Text)
		}
	}
}

func without(numbers []int, number int) []int {
	return slices.DeleteFunc(slices.Clone(numbers), func(n int) bool { return n == number })
}

func appendLast(numbers []int, number, limit int) []int {
	numbers = append(without(numbers, number), number)
	return numbers[max(len(numbers)-limit, 0):]
}

// identity tells versions apart. The same bytes from another signer are another version.
type identity struct {
	hash, pin string
	own       bool
}

func (v *Version) identity() identity { return identity{v.Hash, v.Pin(), v.Approval == fetch.OwnFile} }

func storedIdentity(v store.Version) identity {
	return identity{hex.EncodeToString(v.SHA256[:]), v.Pin, v.Approval == fetch.OwnFile}
}

// isLocal reports whether a file's origin is one of the operator's folders.
func isLocal(origin string) bool { return !strings.HasPrefix(origin, "https://") }

func versionOf(doc *fetch.Document) *Version {
	v := &Version{
		Hash: hashOf(doc.Data), Data: doc.Data, File: doc.File, Findings: doc.Findings,
		Origin: doc.Origin, Retrieved: doc.Retrieved, Approval: doc.Approval, Signer: doc.Signer,
	}
	// A signed file passes for a signer that cannot exist only if it is also
	// accepted by its hash, which CheckSigner must remember.
	if doc.Approval == fetch.Signed && doc.CheckSigner(mudurl.Signer{Name: []byte{0}}) == nil {
		v.Approval = fetch.Accepted
	}
	if doc.Unverified != nil {
		v.Unverified = store.Clean(doc.Unverified.Error())
	}
	return v
}

func (v *Version) stored(u mudurl.URL) store.Version {
	stored := store.Version{
		URL: u, Number: v.Number, Data: v.Data, Approval: v.Approval, Pin: v.Pin(),
		Unverified: v.Unverified, Origin: v.Origin, Retrieved: v.Retrieved,
	}
	if v.Signer != nil {
		stored.Signer = v.Signer.Raw
	}
	return stored
}

func readVersion(stored store.Version) (*Version, error) {
	v := &Version{
		Number: stored.Number, Hash: hashOf(stored.Data), Data: stored.Data, Approval: stored.Approval,
		Unverified: stored.Unverified, Origin: stored.Origin, Retrieved: stored.Retrieved,
	}
	var err error
	if v.File, v.Findings, err = mud.Parse(v.Data); err == nil && len(stored.Signer) > 0 {
		v.Signer, err = x509.ParseCertificate(stored.Signer)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read version %d of %q from the store: %w; run the release that stored it, or restore a backup", v.Number, stored.URL, err)
	}
	return v, nil
}

func (f *Files) loadVersion(ctx context.Context, u mudurl.URL, number int) (*Version, error) {
	stored, err := f.store.Version(ctx, u, number)
	if err != nil {
		return nil, err
	}
	return readVersion(stored)
}

func restore(models []store.Model, held []store.Version, settings *Settings) ([]state, error) {
	versions, failures := make([]*Version, len(held)), make([]error, len(held))
	parallel.For(len(versions), func(i int) { versions[i], failures[i] = readVersion(held[i]) })
	type key struct {
		url    mudurl.URL
		number int
	}
	byKey := map[key]*Version{}
	for i, stored := range held {
		if failures[i] != nil {
			return nil, failures[i]
		}
		byKey[key{stored.URL, stored.Number}] = versions[i]
	}
	states := make([]state, len(models))
	for i, record := range models {
		s := state{record: record, enforced: byKey[key{record.URL, record.Enforced}]}
		if record.Enforced != 0 && s.enforced == nil {
			return nil, fmt.Errorf("%w: the enforced version of %q is missing; restore it from a backup", store.ErrDamaged, record.URL)
		}
		if v := byKey[key{record.URL, record.Waiting}]; v != nil {
			s.waiting = &Waiting{Version: v, Since: record.WaitingSince, diff: laterDiff(record.URL, s.enforced, v, settings)}
			for _, line := range record.WaitReasons {
				code, text, _ := strings.Cut(line, ": ")
				s.waiting.Reasons = append(s.waiting.Reasons, Reason{code, text})
			}
		}
		states[i] = s
	}
	return states, nil
}

// commit stores an entry's next state with whatever else goes with it, and only
// then lets it take effect. The caller holds e.writing.
func (f *Files) commit(ctx context.Context, actor string, e *entry, next state, also func(*store.Tx)) error {
	if !next.isStored() {
		next.record.FirstSeen = f.now()
	}
	before := e.model()
	ended := next.model().Unsupported() && !before.Unsupported()
	err := f.store.Write(ctx, actor, func(tx *store.Tx) error {
		f.restOnMemory(tx)
		also(tx)
		tx.PutModel(next.record)
		if ended {
			tx.Emit(store.Event{Kind: store.ModelUnsupported, URL: e.url, Message: "its maker no longer supports it"})
		}
		return nil
	})
	if err != nil {
		return err
	}
	f.mu.Lock()
	e.state, e.tried = next, true
	f.recount(e)
	after := f.model(e)
	f.mu.Unlock()
	f.tell(before, after)
	return nil
}

func (f *Files) tell(before, after Model) {
	if f.changed != nil && (before.Enforced != after.Enforced || before.Waiting != after.Waiting || before.Failure != after.Failure) {
		f.changed(after)
	}
	if f.unsupported != nil && after.Unsupported() && !before.Unsupported() {
		f.unsupported(after)
	}
}
