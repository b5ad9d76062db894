package store

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/mudurl"
)

// Changes are the facts that other nodes have written, as they all were at one
// moment. The subscriber may keep them.
type Changes struct {
	// All says that the lists hold every fact of the subscribed topics, so that
	// whatever is not in them is gone.
	All bool

	Devices     []Device
	GoneDevices []acl.MAC
	Models      []Model
	// Versions are the enforced and the waiting ones of Models, with their Data.
	Versions    []Version
	GoneModels  []mudurl.URL
	Answers     []Answer
	GoneAnswers []string

	// records has nil for one that is gone.
	records map[Topic]map[string][]byte
}

// ChangedRecords returns the records of a kind that c holds, and the keys of those
// that are gone.
func ChangedRecords[T any](c *Changes, kind RecordKind) (put map[string]T, gone []string, err error) {
	put = map[string]T{}
	d := newDecoder()
	for key, doc := range c.records[kind.Topic()] {
		if doc == nil {
			gone = append(gone, key)
			continue
		}
		var record T
		if err := d.document(doc, &record); err != nil {
			return nil, nil, damaged(fmt.Sprintf("the record %q", string(kind)+"/"+key), err)
		}
		put[key] = record
	}
	slices.Sort(gone)
	return put, gone, nil
}

func readAll(ctx context.Context, tx *sql.Tx, topics []Topic) (c *Changes, err error) {
	c = &Changes{All: true, records: map[Topic]map[string][]byte{}}
	for _, topic := range topics {
		switch topic {
		case DeviceTopic:
			c.Devices, err = allDevices(ctx, tx)
		case ModelTopic:
			if c.Models, err = collect(ctx, tx, `SELECT url, doc FROM models ORDER BY url`, nil, scanModel); err == nil {
				c.Versions, err = liveVersions(ctx, tx, c.Models)
			}
		case AnswerTopic:
			c.Answers, err = collect(ctx, tx, `SELECT name, doc FROM answers ORDER BY name`, nil, scanAnswer)
		default:
			kind := strings.TrimPrefix(string(topic), recordTopics)
			c.records[topic] = map[string][]byte{}
			err = readRecords(ctx, tx, c.records[topic], `name >= $1 AND name < $2`, kind+"/", kind+"0")
		}
		if err != nil {
			return nil, err
		}
	}
	return c, nil
}

func readWritten(ctx context.Context, tx *sql.Tx, written keysWritten) (c *Changes, err error) {
	c = &Changes{records: map[Topic]map[string][]byte{}}
	for topic, revisions := range written {
		keys := slices.Sorted(maps.Keys(revisions))
		switch topic {
		case DeviceTopic:
			err = c.readDevices(ctx, tx, keys)
		case ModelTopic:
			err = c.readModels(ctx, tx, keys)
		case AnswerTopic:
			c.Answers, err = collect(ctx, tx, `SELECT name, doc FROM answers WHERE name = ANY ($1) ORDER BY name`, []any{keys}, scanAnswer)
			c.GoneAnswers = absent(keys, c.Answers, func(a *Answer) string { return a.Name })
		default:
			docs := map[string][]byte{}
			prefix := strings.TrimPrefix(string(topic), recordTopics) + "/"
			for i, key := range keys {
				docs[key], keys[i] = nil, prefix+key
			}
			c.records[topic], err = docs, readRecords(ctx, tx, docs, `name = ANY ($1)`, keys)
		}
		if err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (c *Changes) readDevices(ctx context.Context, tx *sql.Tx, keys []string) (err error) {
	macs := make([]int64, len(keys))
	for i, key := range keys {
		if macs[i], err = strconv.ParseInt(key, 16, 64); err != nil {
			return damaged("the list of changes", err)
		}
	}
	slices.Sort(macs)
	c.Devices, err = collect(ctx, tx, `SELECT mac, doc FROM devices WHERE mac = ANY ($1) ORDER BY mac`, []any{macs}, scanDevice)
	for _, mac := range absent(macs, c.Devices, func(d *Device) int64 { return macNumber(d.MAC) }) {
		c.GoneDevices = append(c.GoneDevices, macOf(mac))
	}
	return err
}

func (c *Changes) readModels(ctx context.Context, tx *sql.Tx, urls []string) (err error) {
	if c.Models, err = collect(ctx, tx, `SELECT url, doc FROM models WHERE url = ANY ($1) ORDER BY url`, []any{urls}, scanModel); err != nil {
		return err
	}
	for _, text := range absent(urls, c.Models, func(m *Model) string { return m.URL.String() }) {
		// Only the zero URL does not parse, and no model has that.
		if u, err := mudurl.Parse(text); err == nil {
			c.GoneModels = append(c.GoneModels, u)
		}
	}
	c.Versions, err = liveVersions(ctx, tx, c.Models)
	return err
}

// liveVersions returns the enforced and the waiting versions of models.
func liveVersions(ctx context.Context, tx *sql.Tx, models []Model) (all []Version, err error) {
	for _, m := range models {
		versions, err := collect(ctx, tx, selectVersions+`AND number IN ($2, $3) ORDER BY number`,
			[]any{m.URL.String(), m.Enforced, m.Waiting}, scanVersion)
		if err != nil {
			return nil, err
		}
		all = append(all, versions...)
	}
	return all, nil
}

func readRecords(ctx context.Context, tx *sql.Tx, docs map[string][]byte, where string, args ...any) error {
	return eachRow(ctx, tx, `SELECT name, doc FROM records WHERE `+where, args, func(rows *sql.Rows) error {
		var name string
		var doc []byte
		err := rows.Scan(&name, &doc)
		_, key, _ := strings.Cut(name, "/")
		docs[key] = doc
		return err
	})
}

// absent returns the keys that none of found has. Both are in the order of the keys.
func absent[K comparable, T any](keys []K, found []T, keyOf func(*T) K) (gone []K) {
	for _, key := range keys {
		if len(found) > 0 && keyOf(&found[0]) == key {
			found = found[1:]
		} else {
			gone = append(gone, key)
		}
	}
	return gone
}
