package refresh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mudroom/mudroom/fetch"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	// self is the actor of what happens without an operator.
	self = "mudroom"

	firstRetry = 30 * time.Second
	// The longest waits between retries: for a claimed URL that never had a file, and for any other.
	lastStrangerRetry = 24 * time.Hour
	lastRetry         = time.Hour
)

// job is one look in the operator's folders, or one download.
type job struct {
	*entry
	settings *Settings
	// local and exempt are as the entry was when the job began.
	local, exempt bool
}

// outcome is what a job leaves for the schedule.
type outcome struct {
	urgent bool
	// limited names a limit that stopped the job.
	limited string
	// err is the store's.
	err error
}

func (f *Files) perform(ctx context.Context, j job) (result outcome) {
	fetcher := j.settings.Fetcher
	if j.local {
		fetcher = j.settings.Local
	}
	doc, err := fetcher.Get(ctx, j.url)
	result.err = f.retry(ctx, func() error {
		result = f.conclude(ctx, j, doc, err)
		return result.err
	})
	return result
}

// conclude deals with what a job got.
func (f *Files) conclude(ctx context.Context, j job, doc *fetch.Document, err error) outcome {
	j.writing.Lock()
	defer j.writing.Unlock()
	f.mu.Lock()
	// What was verified under settings that are gone is not verified.
	outdated := f.settings != j.settings
	f.mu.Unlock()
	switch {
	case ctx.Err() != nil || outdated:
		return outcome{urgent: !j.local}
	case j.local:
		return f.afterLook(ctx, j, doc, err)
	case err != nil:
		return f.fail(ctx, j, err)
	case doc.Stale != nil && j.known():
		return f.fail(ctx, j, doc.Stale)
	}
	result := f.receive(ctx, j, versionOf(doc))
	if doc.Stale != nil && result == (outcome{}) {
		return f.fail(ctx, j, doc.Stale)
	}
	return result
}

// afterLook uses what was found without the network.
func (f *Files) afterLook(ctx context.Context, j job, doc *fetch.Document, err error) outcome {
	refusal, _ := errors.AsType[*fetch.Error](err)
	newest := j.newest()
	switch {
	case doc != nil && (isLocal(doc.Origin) || doc.Stale == nil && !j.known()):
		return f.receive(ctx, j, versionOf(doc))
	case refusal != nil && isLocal(refusal.Origin):
		return f.fail(ctx, j, err)
	case !j.known() || j.record.Failure != "" || newest != nil && isLocal(newest.Origin):
		return outcome{urgent: true}
	case err != nil && !errors.Is(err, fetch.ErrUnreachable):
		// The cached file no longer passes, as after a revocation.
		return f.fail(ctx, j, err)
	case doc != nil && j.waiting != nil && versionOf(doc).identity() == j.waiting.identity():
		// The settings for which it waits may have changed.
		return outcome{err: f.consider(ctx, j, j.state, versionOf(doc), nil)}
	}
	return outcome{}
}

// receive takes a verified file.
func (f *Files) receive(ctx context.Context, j job, v *Version) outcome {
	f.mu.Lock()
	limit := f.sizeLimit(j, len(v.Data))
	f.mu.Unlock()
	if limit != "" && j.known() {
		return f.fail(ctx, j, errors.New(limit))
	} else if limit != "" {
		return outcome{limited: limit}
	}
	next, now := j.state, f.now()
	var events []store.Event
	if next.record.Failure != "" {
		events = append(events, store.Event{Kind: store.ModelRecovered, Message: "its file can be had again"})
	}
	r := &next.record
	r.FailingSince, r.Failures, r.Failure, r.FailureKind = time.Time{}, 0, "", ""
	r.Checked = v.Retrieved
	// A cached file has less of its time left, or, if its server gave it a longer life, none.
	validity := v.File.CacheValidity
	r.NextRefresh = now.Add(jittered(min(max(validity-now.Sub(v.Retrieved), time.Hour), validity)))
	if isLocal(v.Origin) {
		r.Checked, r.NextRefresh = now, now.Add(jittered(validity))
	}
	return outcome{err: f.consider(ctx, j, next, v, events)}
}

// consider decides what becomes of a version, and commits that.
func (f *Files) consider(ctx context.Context, j job, next state, v *Version, events []store.Event) error {
	kept, err := f.number(ctx, j.entry, v)
	if err != nil {
		return err
	}
	if !next.known() {
		events = append(events, versionEvent(store.ModelAdded, v, "its first file is "+v.signedBy()))
	}
	applied, isNew := false, kept == v || kept.differsInProof(v)
	if !isNew {
		v = kept
	}
	switch {
	case v.Number == next.record.Enforced:
		next.enforced = v
		next.hold(nil)
	case slices.Contains(next.record.Rejected, v.Number):
		next.hold(nil)
		isNew = false
	default:
		w, relation := next.judge(v, j.settings, f.now())
		old := next.waiting
		switch {
		case len(w.Reasons) == 0:
			message := fmt.Sprintf("version %d applies (%v)", v.Number, relation)
			if next.enforced == nil {
				message = fmt.Sprintf("version %d applies", v.Number)
			}
			events = append(events, versionEvent(store.ModelApplied, v, message))
			next.advance(v)
			next.hold(nil)
			next.record.Held = next.record.Held && v.Approval != fetch.OwnFile
			applied = true
		case old != nil && old.Hash == v.Hash && old.Number != v.Number:
			// An approval names a hash, so the signer must not change under it.
			isNew = false
		case old == nil || old.Number != v.Number:
			events = append(events, waitingEvent(w))
			next.hold(w)
		case isNew || j.local || !slices.Equal(old.Reasons, w.Reasons):
			next.hold(w)
		}
	}
	if isNew {
		next.record.Latest = max(next.record.Latest, v.Number)
	}
	err = f.commit(ctx, self, j.entry, next, func(tx *store.Tx) {
		if isNew {
			tx.PutVersion(v.stored(j.url))
		}
		for _, event := range events {
			event.URL = j.url
			tx.Emit(event)
		}
	})
	if err == nil && applied {
		f.count(&f.counters.Applied)
	}
	return err
}

// number gives v the number that it had before, or the next. It returns the
// enforced or waiting version if v is that one, and otherwise v.
func (f *Files) number(ctx context.Context, e *entry, v *Version) (*Version, error) {
	for _, kept := range []*Version{e.enforced, e.newest()} {
		if kept != nil && kept.identity() == v.identity() {
			v.Number = kept.Number
			return kept, nil
		}
	}
	v.Number = e.record.Latest + 1
	if !e.known() {
		return v, nil
	}
	history, err := f.store.Versions(ctx, e.url)
	for _, earlier := range history {
		if storedIdentity(earlier) == v.identity() {
			v.Number = earlier.Number
		}
	}
	return v, err
}

// differsInProof reports whether one version has come again with a renewed
// certificate, on other grounds or from another place.
func (v *Version) differsInProof(again *Version) bool {
	return !v.Signer.Equal(again.Signer) || v.Approval != again.Approval || v.Origin != again.Origin || v.Unverified != again.Unverified
}

func versionEvent(kind store.Kind, v *Version, message string) store.Event {
	return store.Event{Kind: kind, Message: message, Details: map[string]string{"version": strconv.Itoa(v.Number), "sha256": v.Hash}}
}

func waitingEvent(w *Waiting) store.Event {
	var codes, texts []string
	for _, reason := range w.Reasons {
		codes, texts = append(codes, reason.Code), append(texts, reason.Text)
	}
	event := versionEvent(store.ModelWaiting, w.Version, fmt.Sprintf("version %d waits for approval: %s", w.Number, strings.Join(texts, "; ")))
	event.Details["reasons"] = strings.Join(codes, ",")
	return event
}

// fail records a refresh that gave no file. Only a new kind of failure is an event.
func (f *Files) fail(ctx context.Context, j job, cause error) outcome {
	f.mu.Lock()
	limit := f.numberLimit(j.entry, true)
	f.mu.Unlock()
	if limit != "" {
		return outcome{limited: limit}
	}
	f.count(&f.counters.Failures)
	kind := "limit"
	if refusal, ok := errors.AsType[*fetch.Error](cause); ok {
		kind = refusal.Kind.Error()
	}
	next, now := j.state, f.now()
	r := &next.record
	isNews := r.FailureKind != kind
	r.FailingSince, r.Failure, r.FailureKind = cmp.Or(r.FailingSince, now), store.Clean(cause.Error()), kind
	wait := min(firstRetry<<min(r.Failures, 10), lastRetry)
	if !j.exempt && !j.known() {
		wait = min(2*firstRetry<<min(2*r.Failures, 12), lastStrangerRetry)
	}
	r.Failures++
	r.NextRefresh = now.Add(jittered(wait))
	if isNews {
		f.log.Warn("cannot refresh a MUD file", "url", j.url.String(), "last_good_stands", j.enforced != nil, "error", cause)
	}
	return outcome{err: f.commit(ctx, self, j.entry, next, func(tx *store.Tx) {
		if isNews {
			tx.Emit(store.Event{Kind: store.ModelFailing, URL: j.url, Message: r.Failure, Details: map[string]string{"kind": kind}})
		}
	})}
}

// jittered adds up to a tenth, so that files fetched together drift apart.
func jittered(wait time.Duration) time.Duration { return wait + rand.N(wait/10+1) }

func (f *Files) count(counter *uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	*counter++
}
