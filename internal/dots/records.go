package dots

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/mudroom/mudroom/internal/store"
)

// The kinds of record. A decision may rest on all of the first four.
const (
	registrationRecords store.RecordKind = "dots-client"
	mitigationRecords   store.RecordKind = "dots-mitigation"
	aliasRecords        store.RecordKind = "dots-alias"
	aclRecords          store.RecordKind = "dots-acl"
	outcomeRecords      store.RecordKind = "dots-outcome"
	presenceRecords     store.RecordKind = "dots-presence"
)

func recordTopics() []store.Topic {
	return []store.Topic{registrationRecords.Topic(), mitigationRecords.Topic(), aliasRecords.Topic(), aclRecords.Topic()}
}

// A record is something that a client keeps. It never changes once made: a change
// is a copy with the same ID.
type record interface {
	head() *header
	kind() store.RecordKind
	// end is zero for never.
	end() time.Time
}

type header struct {
	// ID is random, so that an operator's decision cannot reach a later request with the same mid.
	ID      string    `json:"id"`
	Client  Client    `json:"client"`
	Created time.Time `json:"created"`
}

func newHeader(client Client, now time.Time) header {
	return header{strings.ToLower(rand.Text()[:20]), client, now}
}

type registration struct {
	Head header `json:"head"`
}

type storedAlias struct {
	Head  header `json:"head"`
	Alias Alias  `json:"alias"`
}

type storedACL struct {
	Head header `json:"head"`
	Rank int    `json:"rank"`
	ACL  ACL    `json:"acl"`
}

// A phase is the part of a mitigation's status that the Registry decides.
type phase string

const (
	active      phase = "active"
	windingDown phase = "winding-down"
	standby     phase = "standby"
	// waiting is for an operator's approval.
	waiting phase = "waiting"
	// suspended is by a conflict with another client.
	suspended phase = "suspended"
	// withdrawn is by the server, and revoked by an operator. They stay so that the client can learn of it.
	withdrawn phase = "withdrawn"
	revoked   phase = "revoked"
	// barred is by this node's settings. It is never stored, so that mended settings bring back what was.
	barred phase = "barred"
)

func (p phase) enforced() bool { return p == active || p == windingDown }

// final is over for good, whereas mended settings bring back what is barred.
func (p phase) final() bool { return p == withdrawn || p == revoked }

func (p phase) over() bool { return p.final() || p == barred }

type mitigation struct {
	Head    header  `json:"head"`
	MID     uint32  `json:"mid"`
	Request Request `json:"request"`
	// Targets are the request's own, and each alias as it was when the request came.
	Targets   []Target                `json:"targets"`
	Resolved  map[string][]netip.Addr `json:"resolved"`
	Addresses []netip.Prefix          `json:"addresses"`
	Origins   []Origin                `json:"origins"`

	Phase phase     `json:"phase"`
	Start time.Time `json:"start"`
	End   time.Time `json:"end"`
	// Relapses counts how often the client asked again during a wind-down.
	Relapses int `json:"relapses"`
	// Yielded is until when a standby request that was displaced shows as withdrawn.
	Yielded time.Time `json:"yielded"`
	// Rival is the ID of another client's overlapping mitigation, and Shared what they share.
	Rival  string `json:"rival"`
	Shared Target `json:"shared"`
	// Retry is when a suspended request may be judged again.
	Retry        time.Time    `json:"retry"`
	AttackStatus AttackStatus `json:"attack_status"`
	// Sparing names the ACLs that let traffic past it when its client last saw the attack go on.
	Sparing []string `json:"sparing"`
	// Reason says why it is over.
	Reason string `json:"reason"`
}

func (r *registration) head() *header { return &r.Head }
func (a *storedAlias) head() *header  { return &a.Head }
func (a *storedACL) head() *header    { return &a.Head }
func (m *mitigation) head() *header   { return &m.Head }

func (*registration) kind() store.RecordKind { return registrationRecords }
func (*storedAlias) kind() store.RecordKind  { return aliasRecords }
func (*storedACL) kind() store.RecordKind    { return aclRecords }
func (*mitigation) kind() store.RecordKind   { return mitigationRecords }

func (*registration) end() time.Time  { return time.Time{} }
func (a *storedAlias) end() time.Time { return a.Alias.End }
func (a *storedACL) end() time.Time   { return a.ACL.End }
func (m *mitigation) end() time.Time  { return m.End }

// endBy shortens a lifetime, and never extends one.
func (m *mitigation) endBy(latest time.Time) {
	if m.End.IsZero() || m.End.After(latest) {
		m.End = latest
	}
}

// readRecords returns records by ID, with nil for one that is gone: those in
// changes, or with nil changes all that the store holds.
func (r *Registry) readRecords(ctx context.Context, changes *store.Changes) (map[string]record, error) {
	all := map[string]record{}
	for _, read := range []func(context.Context, *store.Store, *store.Changes, map[string]record) error{
		readKind[registration], readKind[storedAlias], readKind[storedACL], readKind[mitigation],
	} {
		if err := read(ctx, r.config.Store, changes, all); err != nil {
			return nil, err
		}
	}
	for id, rec := range all {
		// Leaving one out would lift a filter without a word.
		if m, ok := rec.(*mitigation); rec != nil && rec.head().ID != id || ok && (len(m.Addresses) == 0 || len(m.parts()) == 0) {
			return nil, fmt.Errorf("%w: the record %q of DOTS is incomplete; restore the store from a backup", store.ErrDamaged, id)
		}
	}
	return all, nil
}

func readKind[T any, P interface {
	*T
	record
}](ctx context.Context, from *store.Store, changes *store.Changes, into map[string]record) (err error) {
	var put map[string]T
	var gone []string
	if kind := P(nil).kind(); changes == nil {
		put, err = store.Records[T](ctx, from, kind)
	} else {
		put, gone, err = store.ChangedRecords[T](changes, kind)
	}
	for id, value := range put {
		into[id] = P(&value)
	}
	for _, id := range gone {
		into[id] = nil
	}
	return err
}

// load replaces the records in memory. Nothing else writes them meanwhile.
func (r *Registry) load(ctx context.Context) error {
	all, err := r.readRecords(ctx, nil)
	if err == nil {
		r.remember(all, true)
	}
	return err
}

func (r *Registry) takeInRecords(ctx context.Context, changes *store.Changes) error {
	changed, err := r.readRecords(ctx, changes)
	if err != nil {
		return err
	}
	// In turn, or a write of this node that is older could reach memory later.
	if err := r.takeTurn(ctx); err != nil {
		return err
	}
	defer r.endTurn()
	r.remember(changed, changes.All)
	return nil
}

// remember takes in what the store now holds. If that is all, the rest is gone.
func (r *Registry) remember(changed map[string]record, all bool) {
	r.lock()
	defer r.unlock()
	if all {
		for id := range r.stored {
			if changed[id] == nil {
				changed[id] = nil
			}
		}
	}
	// Removals come first, so that what replaces a record finds its place free.
	for id, rec := range changed {
		if rec == nil {
			delete(r.stored, id)
			r.enforce(id, nil)
		}
	}
	for id, rec := range changed {
		if rec != nil {
			r.stored[id] = rec
			r.enforce(id, r.judge(rec))
		}
	}
}
