package session

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/radius/coa"
	"github.com/mudroom/mudroom/internal/radius/grant"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/mudurl"
)

const (
	// settling lets a switch finish setting a session up, and merges a burst of changes.
	settling = 250 * time.Millisecond
	// Changes within one policy that keep coming are held apart, for longer each
	// time, until there has been calm.
	firstHold, maxHold, calm = time.Second, time.Minute, 5 * time.Minute
	maxNarrowingHold         = 10 * time.Second
)

// progress is how far a session's change of authorization has come.
type progress struct {
	change Change
	// A pending change is delayed, queued or being sent.
	pending, sending bool
	// promised means that the switch has agreed to authenticate the session again.
	promised bool
	urgency  coa.Urgency
	// round counts what makes an answer that is on its way moot.
	round uint32
	// policy is the one that the pending change is for.
	policy string
	sentAt time.Time
	hold   time.Duration
	// refusal is the switch's last answer, if that was a NAK or a promise that it broke.
	refusal error
}

// GrantsChanged never blocks, and calls nothing. Nil stands for all things.
func (t *Table) GrantsChanged(macs []acl.MAC, urgent bool) {
	t.changedMu.Lock()
	defer t.changedMu.Unlock()
	t.allChanged = t.allChanged || macs == nil
	for _, mac := range macs {
		t.changed[mac] = t.changed[mac] || urgent
	}
	t.changes.Ring()
}

func (t *Table) takeChanged() map[acl.MAC]bool {
	t.changedMu.Lock()
	changed, all := t.changed, t.allChanged
	t.changed, t.allChanged = map[acl.MAC]bool{}, false
	t.changedMu.Unlock()
	if all {
		t.mu.Lock()
		defer t.mu.Unlock()
		for mac := range t.byMAC {
			if !changed[mac] {
				changed[mac] = false
			}
		}
	}
	return changed
}

func (t *Table) reviewChanged() {
	for mac, urgent := range t.takeChanged() {
		t.mu.Lock()
		var unreported *entry
		for _, e := range t.byMAC[mac] {
			if e.Unreported && e.isLive() && e.Started {
				unreported = e
			}
		}
		t.mu.Unlock()
		// A host may have become a thing since its switch last spoke of it.
		if unreported != nil && t.config.Things.Get(mac) != nil {
			t.reporting.Lock()
			t.report(mac, mudurl.Report{}, unreported)
			t.reporting.Unlock()
		}
		t.mu.Lock()
		for _, e := range t.byMAC[mac] {
			before := e.record
			t.review(e, &before, urgent, t.now())
		}
		t.mu.Unlock()
	}
}

// changeable returns the client of a session to which changes are sent, or nil.
func (t *Table) changeable(e *entry) *site.RadiusClient {
	c := t.site.Radius.ClientAt(e.From)
	if c == nil || e.ended || e.bystander || c.CoA.Method == site.CoANone || t.config.Grants == nil || t.site.Radius.AccountingOnly {
		return nil
	}
	return c
}

// review compares a session, whose record was before, with its grant, and plans
// or calls off its change. What is sent is decided only when its turn comes.
func (t *Table) review(e *entry, before *record, urgent bool, now time.Time) {
	want := t.wanted(e)
	defer t.update(e, before, want)
	aim, isOurs := idOf(want), t.answersFor(e)
	if isOurs && e.Owner != t.peers.self {
		e.doubtPromise()
	}
	if aim == e.Held.ID && want != nil && isOurs {
		e.Held = heldOf(want)
	}
	isOtherPolicy := want == nil || want.Refusal != "" || want.Policy != e.Held.Policy
	urgency := e.urgency
	if urgent && isOtherPolicy {
		urgency = coa.Urgent
	} else if urgent {
		urgency = max(urgency, coa.Narrowing)
	}
	switch {
	case e.sending:
		e.urgency = urgency
	case !isOurs:
		t.standBy(e, aim != e.Told && t.changeable(e) != nil && (aim != "" || e.Held.ID != ""), urgency, now)
	case t.changeable(e) == nil, aim == e.Told && !e.awaitsRequest(), aim == "" && e.Held.ID == "":
		t.cancel(e)
	case aim != e.Told:
		t.plan(e, want, isOtherPolicy, urgency, now)
	}
}

// plan sets the time of a session's change. One that is waiting keeps its time,
// or a class that never rests would put it off for ever.
func (t *Table) plan(e *entry, want *grant.Grant, isOtherPolicy bool, urgency coa.Urgency, now time.Time) {
	var policy string
	if want != nil && want.Refusal == "" {
		policy = want.Policy
	}
	if e.pending && !e.promised && urgency == e.urgency && policy == e.policy {
		return
	}
	if e.change.State != Failed {
		e.change.State, e.change.At = Queued, now
	}
	e.pending, e.promised, e.policy, e.urgency, e.refusal = true, false, policy, urgency, nil
	at := now.Add(settling)
	switch {
	case urgency == coa.Urgent:
		at = e.GrantedAt.Add(settling)
	case isOtherPolicy || now.Sub(e.sentAt) > calm:
		e.hold = 0
	case urgency == coa.Narrowing:
		at = later(at, e.sentAt.Add(min(e.hold, maxNarrowingHold)))
	default:
		at = later(at, e.sentAt.Add(e.hold))
	}
	if t.isShared && e.Foreign {
		// Another node may have admitted it, and be about to say so.
		at = later(at, e.Since.Add(relayTime))
	}
	t.delays.Set(e, at)
	t.changes.Ring()
}

// awaitsRequest reports whether a switch has promised to authenticate a session again, and has not.
func (e *entry) awaitsRequest() bool {
	return e.promised && e.Held.ID != e.Told
}

// cancel calls off a session's change.
func (t *Table) cancel(e *entry) {
	if e.sending {
		e.round++
	}
	if e.pending {
		t.delays.Remove(e)
		t.queue.Remove(e)
	}
	if e.change.State != Acknowledged || e.ended {
		e.change = Change{}
	}
	e.pending, e.promised, e.urgency, e.refusal = false, false, coa.Ordinary, nil
}

// supersede follows an Access-Accept, which does what any change was meant to.
func (t *Table) supersede(e *entry, now time.Time) {
	method := e.change.Method
	if e.change.State == Failed {
		t.tellRecovered(e, now)
	}
	wasSending := e.sending
	if t.cancel(e); wasSending {
		// The switch's request may overtake its ACK.
		e.change = Change{State: Acknowledged, Method: method, At: now}
	}
}

// dispatch starts the changes whose turn has come, and returns the time until the next.
func (t *Table) dispatch(ctx context.Context, running *sync.WaitGroup) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.now()
	for range stride {
		e, isDue := t.delays.Pop(now)
		if !isDue {
			break
		}
		c := t.changeable(e)
		switch {
		case c == nil || !e.pending:
		case e.awaitsRequest():
			before := e.record
			e.Told, e.promised = uncertain, false
			broken := errors.New("it acknowledged, but has not asked for the new policy")
			t.fail(e, c, broken, now)
			e.refusal = broken
			t.update(e, &before, nil)
		default:
			t.queue.Add(e, destination(e, c).Addr(), c.CoA.PerSecond, e.urgency)
		}
	}
	turns, wait := t.queue.Take(now)
	for _, turn := range turns {
		running.Go(func() {
			t.send(ctx, turn.Key)
			t.mu.Lock()
			defer t.mu.Unlock()
			t.queue.Done(turn)
			t.changes.Ring()
		})
	}
	return min(wait, t.delays.Until(now))
}

func destination(e *entry, c *site.RadiusClient) netip.AddrPort {
	return netip.AddrPortFrom(cmp.Or(c.CoA.Address, e.From), c.CoA.Port)
}
