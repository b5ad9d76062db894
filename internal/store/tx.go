package store

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/mudurl"
)

// Tx collects the changes of one write, which are made together or not at all.
// Each method copies what it is given. If one is given something that cannot be
// stored, the write fails with ErrInvalid.
type Tx struct {
	encoding json.Options
	changes  []change
	entries  []entry
	// models must find the versions that they name.
	models map[mudurl.URL][]int
	bases  []basis
	err    error
}

// An entry is an event, and perhaps its decision, without a place in the log yet.
type entry struct {
	kind          Kind
	mac           int64
	url           string
	doc, decision string
}

// PutDevice adds or replaces a device.
func (tx *Tx) PutDevice(d Device) {
	tx.require(d.MAC != acl.MAC{}, "a device with no MAC")
	tx.put(devicesTable, macNumber(d.MAC), tx.document(&d, d.MAC))
}

// DeleteDevice removes a device, if it is there. Its history ages out.
func (tx *Tx) DeleteDevice(mac acl.MAC) { tx.delete(devicesTable, macNumber(mac)) }

// PutModel adds or replaces a model. The versions that it names must be in the
// store, or be put by this write.
func (tx *Tx) PutModel(m Model) {
	tx.put(modelsTable, tx.key(m.URL.String(), "a model's URL"), tx.document(&m, m.URL))
	if tx.models == nil {
		tx.models = map[mudurl.URL][]int{}
	}
	tx.models[m.URL] = m.named()
}

// DeleteModel removes a model and all its versions.
func (tx *Tx) DeleteModel(u mudurl.URL) {
	tx.delete(modelsTable, u.String())
	tx.delete(versionsTable, u.String())
	delete(tx.models, u)
}

// PutVersion adds a version, or replaces the one with its URL and Number.
func (tx *Tx) PutVersion(v Version) {
	tx.require(v.Number > 0, "a version with no number")
	tx.require(len(v.Data) <= MaxFile, "a file of more than "+strconv.Itoa(MaxFile>>20)+" MiB")
	if tx.err != nil {
		return
	}
	v.SHA256 = sha256.Sum256(v.Data)
	tx.put(versionsTable, tx.key(v.URL.String(), "a version's URL"), int64(v.Number), v.Retrieved.UnixMicro(),
		tx.document(&v, v.URL), append([]byte{}, v.Data...))
}

// PutAnswer adds or replaces the answer for a name.
func (tx *Tx) PutAnswer(a Answer) {
	tx.put(answersTable, tx.key(a.Name, "a DNS name"), tx.document(&a, a.Name))
}

// DeleteAnswer removes the answer for a name, if there is one.
func (tx *Tx) DeleteAnswer(name string) { tx.delete(answersTable, tx.key(name, "a DNS name")) }

// PutCursor remembers how far a named follower, such as a webhook, has read.
func (tx *Tx) PutCursor(name string, seq int64) {
	tx.put(cursorsTable, tx.key(name, "a cursor's name"), seq)
}

// DeleteCursor forgets a follower.
func (tx *Tx) DeleteCursor(name string) { tx.delete(cursorsTable, tx.key(name, "a cursor's name")) }

// AddSighting adds to the tally of a sighting. Last must be set; a zero First is
// Last, and a zero Count is 1.
func (tx *Tx) AddSighting(s Sighting) { tx.tally(sightingsTable, s.MAC, s.Tally, &s) }

// AddViolation adds to the tally of a violation, as AddSighting does.
func (tx *Tx) AddViolation(v Violation) { tx.tally(violationsTable, v.MAC, v.Tally, &v) }

// Emit appends an event to the log. A write without one, such as a new LastSeen,
// leaves no trace there.
func (tx *Tx) Emit(e Event) {
	tx.require(e.Kind != "" && len(e.Kind) <= 64 && strings.Trim(string(e.Kind), "abcdefghijklmnopqrstuvwxyz.-") == "",
		"an event whose kind is not a short name")
	tx.entries = append(tx.entries, entry{kind: e.Kind, mac: macNumber(e.MAC), url: e.URL.String(), doc: tx.document(&e, e.Kind)})
}

// Decide records a decision and emits its event, such as ModelApproved. It is
// about a thing if it has a MAC, and otherwise about a model.
func (tx *Tx) Decide(d Decision) {
	e := Event{Kind: d.kind(), MAC: d.MAC, URL: d.URL, Details: map[string]string{}}
	tx.require(e.Kind != "", fmt.Sprintf("the decision %q about that subject", d.Action))
	_, verb, _ := strings.Cut(string(e.Kind), ".")
	e.Message = strings.ReplaceAll(verb, "-", " ")
	if d.Version != 0 {
		e.Details["version"] = strconv.Itoa(d.Version)
		e.Message += " (version " + e.Details["version"] + ")"
	}
	if d.Reason != "" {
		e.Details["reason"] = d.Reason
		e.Message += ": " + d.Reason
	}
	tx.Emit(e)
	tx.entries[len(tx.entries)-1].decision = tx.document(&d, d.Action)
}

func (tx *Tx) tally(t table, mac acl.MAC, tally Tally, fact any) {
	tx.require(!tally.Last.IsZero(), "a sighting or violation with no time")
	if tally.First.IsZero() {
		tally.First = tally.Last
	}
	doc := tx.document(fact, mac)
	hash := sha256.Sum256([]byte(doc))
	id := int64(binary.BigEndian.Uint64(hash[:]))
	tx.put(t, macNumber(mac), id, tally.First.UnixMicro(), tally.Last.UnixMicro(), max(tally.Count, 1), doc)
}

func (tx *Tx) put(t table, values ...any) {
	tx.changes = append(tx.changes, change{table: t, values: values})
}

func (tx *Tx) delete(t table, key any) {
	tx.changes = append(tx.changes, change{table: t, deletes: true, values: []any{key}})
}

// key refuses what Clean would change, since two keys could become one.
func (tx *Tx) key(text, what string) string {
	if text == "" || Clean(text) != text {
		tx.require(false, fmt.Sprintf("%s that is empty, is not text or has more than %d bytes (%.60q)", what, MaxText, text))
	}
	return text
}

func (tx *Tx) document(fact, subject any) string {
	doc, err := json.Marshal(fact, tx.encoding)
	if err != nil {
		tx.require(false, fmt.Sprintf("the record of %q (%v)", subject, err))
	} else if len(doc) > MaxRecord {
		tx.require(false, fmt.Sprintf("the record of %q, which is over the limit of %d KiB,", subject, MaxRecord>>10))
	}
	return string(doc)
}

func (tx *Tx) require(ok bool, what string) {
	if !ok && tx.err == nil {
		tx.err = fmt.Errorf("%s %w", what, ErrInvalid)
	}
}
