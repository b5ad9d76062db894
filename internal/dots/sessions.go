package dots

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

// defaultPatience is 15 missed heartbeats of 30 seconds (RFC 9132 section 4.5.2).
const defaultPatience = 450 * time.Second

const maxPresenceKeys = 8

// A presence is when a client was last heard. It is stored only for one with standby requests.
type presence struct {
	At time.Time `json:"at"`
	// Patience is in milliseconds, or zero if heartbeats are off.
	Patience int64 `json:"patience"`
	// Keys are the fingerprints of the latest credentials whose sessions have named the client.
	Keys []string `json:"keys,omitempty"`
}

func (p presence) patience() time.Duration { return time.Duration(p.Patience) * time.Millisecond }

// slack is how far a stored presence may lag, which bounds how often it is written.
func (p presence) slack() time.Duration { return p.patience() / 4 }

// Heard notes traffic from a client, in a session with a key. With no CUID it is from
// all the party's clients, but for those that only other keys have named.
// If no node hears more within patience, the session is lost and the client's
// standby requests start. Zero patience waits for ever. Heard does no I/O.
func (r *Registry) Heard(client Client, key string, patience time.Duration) {
	r.lock()
	defer r.unlock()
	for _, h := range r.holdersOf(client) {
		keys := slices.Clone(r.presences[h.client.Key()].Keys)
		for _, known := range h.heard.Keys {
			if !slices.Contains(keys, known) {
				keys = append(keys, known)
			}
		}
		switch {
		case slices.Contains(keys, key):
		case client.CUID != "":
			keys = append(keys, key)
		case len(keys) > 0:
			continue
		}
		h.heard = presence{r.now, patience.Milliseconds(), keys[max(0, len(keys)-maxPresenceKeys):]}
	}
}

// standingBy yields the clients that have standby requests.
func (r *Registry) standingBy(yield func(*holder) bool) {
	for _, holders := range r.holders {
		for _, h := range holders {
			if h.standby > 0 && !yield(h) {
				return
			}
		}
	}
}

// storePresences tells the leader, and the next start, what this node has heard.
func (r *Registry) storePresences(ctx context.Context) {
	put, gone := map[string]presence{}, map[string]presence{}
	at := r.recordFeed.Position()
	r.lock()
	if r.outcomes.fresh != nil {
		maps.Copy(gone, r.presences)
	}
	for h := range r.standingBy {
		key := h.client.Key()
		stored, known := r.presences[key]
		lags := r.config.Store.Shared() && stored.Patience > 0 && h.heard.At.Sub(stored.At) > stored.slack()
		if !h.heard.At.IsZero() && !h.heard.At.Before(stored.At) && (!known || lags || h.heard.Patience != stored.Patience || !slices.Equal(h.heard.Keys, stored.Keys)) {
			put[key] = h.heard
		}
		delete(gone, key)
	}
	if len(gone) > 0 {
		// On a node with other settings, a request that is barred here may stand by.
		for _, holders := range r.holders {
			for _, h := range holders {
				if h.barred > 0 {
					delete(gone, h.client.Key())
				}
			}
		}
	}
	r.unlock()
	if len(put)+len(gone) == 0 {
		return
	}
	err := r.config.Store.Write(ctx, serverActor, func(tx *store.Tx) error {
		for key, heard := range put {
			tx.PutRecord(presenceRecords, key, heard)
		}
		for key := range gone {
			tx.DeleteRecord(presenceRecords, key)
		}
		if len(gone) > 0 {
			// The standby request may be new, and not have reached this node yet.
			tx.RestsOn(at, mitigationRecords.Topic())
		}
		return nil
	})
	if r.tried("sessions", err); err != nil {
		return
	}
	r.lock()
	defer r.unlock()
	maps.Copy(r.presences, put)
	for key := range gone {
		delete(r.presences, key)
	}
}

// isLost reports whether a client has been silent for too long. Silence counts
// only since a time at which it could have been noticed.
func (r *Registry) isLost(h *holder, since time.Time) bool {
	latest := presence{Patience: defaultPatience.Milliseconds()}
	stored, known := r.presences[h.client.Key()]
	if known {
		latest = stored
	}
	if !h.heard.At.IsZero() && !h.heard.At.Before(stored.At) {
		latest = h.heard
	}
	times := []time.Time{since, h.readmitted, latest.At}
	if r.config.Store.Shared() {
		times = append(times, stored.At.Add(stored.slack()))
	}
	for _, m := range h.mitigations {
		times = append(times, m.Head.Created)
	}
	return latest.Patience > 0 && r.now.Sub(slices.MaxFunc(times, time.Time.Compare)) >= latest.patience()
}

// startStandbys starts the standby requests of clients whose session is lost.
func (r *Registry) startStandbys(ctx context.Context, since time.Time) error {
	var lost []Client
	r.lock()
	for h := range r.standingBy {
		if r.isLost(h, since) {
			lost = append(lost, h.client)
		}
	}
	r.unlock()
	if len(lost) > 0 {
		// Another node may have heard from the client just now.
		if err := r.reportFeed.CatchUp(ctx); err != nil {
			return err
		}
	}
	for _, client := range lost {
		err := r.decide(ctx, serverActor, func(p *plan) error {
			if h := r.holders[client.Party][client.CUID]; h != nil && r.isLost(h, since) {
				return r.trigger(p, h)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// trigger lets a client's standby requests displace its immediate ones (RFC 9132 section 4.4.1.3).
func (r *Registry) trigger(p *plan, h *holder) error {
	displaced := map[*mitigation]bool{}
	for _, old := range h.mitigations {
		// One that conflicts starts when the other client's has ended.
		if old.Phase != standby || r.parties.settings.Conflicts != site.ConflictsAllow && len(r.rivals(old)) > 0 {
			continue
		}
		m := *old
		m.Phase, m.Start, m.Yielded = active, r.now, time.Time{}
		if err := r.meetRivals(p, &m); err != nil {
			return err
		}
		p.put(&m)
		p.log(store.MitigationRequested, &m, "starts, since its client's session is lost")
		for _, other := range h.mitigations {
			if _, overlap := m.sharedWith(other); overlap && !other.Request.Standby && other.Phase.enforced() && !displaced[other] {
				displaced[other] = true
				r.withdraw(p, other, fmt.Sprintf("the standby mid %d took its place", m.MID))
			}
		}
	}
	return nil
}
