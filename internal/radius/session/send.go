package session

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/radius/coa"
	"github.com/mudroom/mudroom/internal/radius/grant"
	"github.com/mudroom/mudroom/internal/radius/packet"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	firstRetry, maxRetry, maxUrgentRetry = 2 * time.Second, 5 * time.Minute, 30 * time.Second
	// requestWindow is how long a switch may take to authenticate a session again.
	requestWindow = 2 * time.Minute
	// denials is the number of failures after which a switch is believed that it has no such session.
	denials = 3

	eventsPerMinute, maxUnsavedEvents = 100, 10_000
)

// send makes one attempt at a session's change.
func (t *Table) send(ctx context.Context, e *entry) {
	thing := t.config.Things.Get(e.MAC)
	t.mu.Lock()
	now, before, c, want := t.now(), e.record, t.changeable(e), t.wanted(e)
	if c == nil || !e.pending || e.sending || idOf(want) == e.Told {
		t.review(e, &before, false, now)
		t.mu.Unlock()
		return
	}
	if !t.maySend(e, thing) {
		t.delays.Set(e, now.Add(firstRetry))
		t.mu.Unlock()
		return
	}
	change := coa.Change{Client: c, Method: methodFor(e, c, want, thing), MAC: e.MAC, Session: e.Names.attributes()}
	if change.Method == site.CoAPush {
		change.Grant = want.Attributes
		if packet.HeaderSize+packet.SignatureSize+packet.Size(change.Request(now).Attributes) > packet.MaxSize {
			change.Method = site.CoADisconnect
		}
	}
	to, secret, round := destination(e, c), t.secrets[c.CoA.SecretFile], e.round
	from := coa.Source(slices.Concat(t.site.Radius.Listen, t.site.Radius.Accounting), to.Addr())
	t.delays.Remove(e)
	t.queue.Remove(e)
	e.sending, e.sentAt, e.change.Method, e.Told = true, now, change.Method, uncertain
	e.Owner = t.peers.self
	e.hold = min(max(2*e.hold, firstHold), maxHold)
	t.stats.CoASent++
	t.update(e, &before, want)
	t.mu.Unlock()

	conn, err := t.config.Dial(from, to)
	if err == nil {
		err = coa.Exchange(ctx, conn, secret, change.Request(now))
	}

	t.mu.Lock()
	told := before.Told
	now, before, e.sending = t.now(), e.record, false
	var refusal coa.Refusal
	isRefused := errors.As(err, &refusal)
	switch {
	case err == nil:
		t.stats.CoAAcknowledged++
	case isRefused:
		t.stats.CoARefused++
	default:
		t.stats.CoAUnanswered++
	}
	switch {
	case ctx.Err() != nil && err != nil:
	case e.round != round:
		// A push may have landed after the Access-Accept that overtook it.
		if change.Method == site.CoAPush && !isRefused && e.Told != want.ID {
			e.Told = uncertain
		}
	case err == nil:
		t.succeed(e, want, now)
	default:
		if t.fail(e, c, err, now); isRefused {
			e.Told, e.refusal = told, refusal
		}
	}
	isGone := e.round == round && refusal == coa.NoSuchSession && (e.change.Failures >= denials || e.Silent || t.hasMoved(e))
	if isGone {
		t.giveUp(e)
	} else {
		t.review(e, &before, false, now)
	}
	t.mu.Unlock()
	if isGone {
		t.reporting.Lock()
		defer t.reporting.Unlock()
		t.withdraw(e.MAC)
	}
}

// methodFor departs from the client's method where that could not do the job.
func methodFor(e *entry, c *site.RadiusClient, want *grant.Grant, thing *store.Device) site.CoAMethod {
	isQuarantined := thing != nil && !thing.Quarantine.IsZero()
	switch {
	case want != nil && want.Refusal != "",
		isQuarantined && e.refusal != nil && !errors.Is(e.refusal, coa.NoSuchSession) && e.change.Method != site.CoADisconnect:
		return site.CoADisconnect
	case c.CoA.Method != site.CoAPush:
		return c.CoA.Method
	case want == nil || len(want.Attributes) == 0:
		return site.CoADisconnect
	case e.Held.VLAN != 0 && want.VLAN == 0, e.Held.Filters && !heldOf(want).Filters:
		// What a push leaves out stays as it is (RFC 5176 §3.6).
		return site.CoADisconnect
	case e.Held.ID == "" && thing != nil && thing.Trust == store.Certified:
		// Only a new authentication shows whether this session has the certificate.
		return site.CoADisconnect
	}
	return site.CoAPush
}

func (t *Table) succeed(e *entry, sent *grant.Grant, now time.Time) {
	e.Told, e.pending, e.refusal = idOf(sent), false, nil
	e.promised = e.change.Method == site.CoAReauthenticate && sent != nil && e.Held.ID != "" && e.Held.ID != e.Told
	// A promise mends no failure: only the Access-Request does.
	if e.change.State != Failed || !e.promised {
		if e.change.State == Failed {
			t.tellRecovered(e, now)
		}
		e.change = Change{State: Acknowledged, Method: e.change.Method, At: now}
	}
	switch {
	case e.change.Method == site.CoAPush:
		// A switch acknowledges only what it has applied, but may take any name on trust.
		e.Held, e.Shown, e.GrantedAt = heldOf(sent), !sent.NeedsStart || e.Started, now
		e.Stamp = rand.Uint32()
	case e.promised:
		e.pending = true
		t.delays.Set(e, now.Add(requestWindow))
	case e.change.Method == site.CoAReauthenticate && sent == nil:
		// It is for another server to answer.
		e.Held = held{}
	}
	// The urgency may be that of a change which came meanwhile.
	if idOf(t.wanted(e)) == e.Told {
		e.urgency = coa.Ordinary
	}
}

// fail notes a failed attempt, and plans the next.
func (t *Table) fail(e *entry, c *site.RadiusClient, cause error, now time.Time) {
	isFirst := e.change.State != Failed
	e.change.State, e.change.Error, e.refusal = Failed, fmt.Sprintf("%s: %v", destination(e, c), cause), nil
	if e.change.Failures++; isFirst {
		e.change.At = now
		t.tell(store.CoAFailed, e, "its switch may still apply an earlier policy: "+e.change.Error, now)
	}
	limit := maxRetry
	if e.urgency == coa.Urgent {
		limit = maxUrgentRetry
	}
	t.delays.Set(e, now.Add(min(firstRetry<<min(e.change.Failures-1, 10), limit)))
}

// giveUp stops changing a session that its switch denies. Unless the thing has
// moved it stays in view, as the fault may lie in how the session was named.
func (t *Table) giveUp(e *entry) {
	if t.hasMoved(e) {
		t.remove(e)
		return
	}
	t.delays.Remove(e)
	e.pending = false
	t.silence(e)
}

func (t *Table) tellRecovered(e *entry, now time.Time) {
	t.tell(store.CoARecovered, e, "its switch has taken the change of authorization", now)
}

// tell keeps a dead switch with thousands of sessions from flooding the log.
func (t *Table) tell(kind store.Kind, e *entry, message string, now time.Time) {
	if !t.faults.Take(now, eventsPerMinute) || len(t.events) >= maxUnsavedEvents {
		return
	}
	details := map[string]string{"switch": t.switchName(e), "method": string(e.change.Method)}
	if c := t.site.Radius.ClientAt(e.From); c != nil {
		details["client"] = c.Name
	}
	t.events = append(t.events, store.Event{Kind: kind, MAC: e.MAC, Message: message, Details: details})
	if kind == store.CoAFailed {
		t.config.Log.Warn("a change of authorization failed", "mac", e.MAC, "switch", details["switch"], "error", e.change.Error)
	}
}
