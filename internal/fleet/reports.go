package fleet

import (
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/mudroom/mudroom/internal/rollout"
)

// maxUnbound keeps a switch's record within the store's limit.
const maxUnbound = 96

// status is what the leader tells other nodes of a switch. Its JSON names are the format on disk.
type status struct {
	State   State     `json:"state"`
	Reason  string    `json:"reason"`
	Checked time.Time `json:"checked"`
	Updated time.Time `json:"updated"`
	// Held is what it was last seen to hold. Doubted means that this confirms nothing now.
	Held    digest `json:"held"`
	Doubted bool   `json:"doubted"`
	// Accepted is the change that may pass the cap.
	Accepted digest            `json:"accepted"`
	Unbound  map[string]string `json:"unbound"`
}

func (d digest) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, d[:]), nil }

func (d *digest) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(d)) {
		return fmt.Errorf("%.80q is not a digest", text)
	}
	_, err := hex.Decode(d[:], text)
	return err
}

// changedRecords returns the records to write, and takes them as written.
func (f *Fleet) changedRecords(now time.Time) map[string]switchRecord {
	records, shared := map[string]switchRecord{}, f.config.Store.Shared()
	for key, u := range f.units {
		var record switchRecord
		if shared {
			record.Status = f.statusOf(u, now)
		}
		if f.switches[key] || shared && !record.Status.equal(f.reports[key].Status) {
			record.Known, record.Updates, record.Revised, record.Excused = f.known[key], f.budget.Spent(key, now), u.revised, u.excused
			records[key], f.reports[key] = record, record
		}
	}
	return records
}

func (s status) equal(other status) bool {
	if s.State != other.State || s.Reason != other.Reason || !maps.Equal(s.Unbound, other.Unbound) {
		return false
	}
	return s.Checked.Equal(other.Checked) && s.Updated.Equal(other.Updated) &&
		s.Held == other.Held && s.Doubted == other.Doubted && s.Accepted == other.Accepted
}

func (f *Fleet) statusOf(u *unit, now time.Time) status {
	last := f.reports[u.key].Status
	s := status{Checked: u.checked, Updated: u.updated, Held: last.Held, Doubted: u.confirmed() == nil, Accepted: u.accepted, Unbound: u.unbound}
	if s.State, s.Reason = f.stateOf(u, now); u.checked.IsZero() {
		s.Checked = last.Checked
	}
	if u.held != nil {
		s.Held = u.held.digest
	}
	if s.State == InStep {
		s.Accepted = digest{}
	} else if u.wanted != nil && f.isAccepted(u) {
		s.Accepted = u.wanted.digest
	}
	if len(u.unbound) > maxUnbound {
		s.Unbound, s.Doubted = map[string]string{}, true
		for _, name := range slices.Sorted(maps.Keys(u.unbound))[:maxUnbound] {
			s.Unbound[name] = u.unbound[name]
		}
	}
	return s
}

// takeReports takes records from the store. With all, there are no others.
func (f *Fleet) takeReports(records map[string]switchRecord, all bool) {
	if all {
		f.reports, f.budget, f.unread = make(map[string]switchRecord, len(records)), &rollout.Budget{}, false
	}
	for key, record := range records {
		f.reports[key] = record
		f.budget.Restore(key, record.Updates)
	}
}

// tookUnrecorded reports whether a canary holds a change that the last leader did
// not live to record. Its wait must then start now.
func (f *Fleet) tookUnrecorded(u *unit, h *holding) bool {
	last := f.reports[u.key].Status
	return u.canary && last.State != "" && last.Held != h.digest
}
