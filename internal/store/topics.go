package store

import (
	"context"
	"database/sql"
	"strconv"
	"strings"
)

// Topic is a family of facts that nodes hold in memory.
type Topic string

// The topics beside those of records. A model's versions belong to ModelTopic.
const (
	DeviceTopic Topic = "devices"
	ModelTopic  Topic = "models"
	AnswerTopic Topic = "answers"

	recordTopics = "records/"
)

// Topic returns the topic of the records of this kind.
func (k RecordKind) Topic() Topic { return Topic(recordTopics + k) }

// subject returns the topic and key that c writes, or "" for history.
func (c change) subject() (Topic, string) {
	switch c.table {
	case devicesTable:
		return DeviceTopic, strconv.FormatInt(c.values[0].(int64), 16)
	case modelsTable, versionsTable:
		return ModelTopic, c.values[0].(string)
	case answersTable:
		return AnswerTopic, c.values[0].(string)
	case recordsTable:
		kind, key, _ := strings.Cut(c.values[0].(string), "/")
		return RecordKind(kind).Topic(), key
	}
	return "", ""
}

// keysWritten has the last revision that wrote each key.
type keysWritten map[Topic]map[string]int64

// foreignKeys returns what others than writer wrote to the topics after a revision.
func foreignKeys(ctx context.Context, from querier, writer, after int64, topics []Topic) (keysWritten, error) {
	const query = `SELECT revision, topic, keys FROM changes WHERE revision > $1 AND writer <> $2 AND topic = ANY ($3) ORDER BY revision`
	names := make([]string, len(topics))
	for i, topic := range topics {
		names[i] = string(topic)
	}
	written := keysWritten{}
	err := eachRow(ctx, from, query, []any{after, writer, names}, func(rows *sql.Rows) error {
		var revision int64
		var topic Topic
		var keys string
		if err := rows.Scan(&revision, &topic, &keys); err != nil {
			return err
		}
		if written[topic] == nil {
			written[topic] = map[string]int64{}
		}
		for key := range strings.SplitSeq(strings.TrimSuffix(keys, "\x00"), "\x00") {
			written[topic][key] = revision
		}
		return nil
	})
	return written, err
}

// keysOf returns a group's rows for the table of changes.
func keysOf(group []*Commit) (topics []string, keys [][]byte) {
	rows := map[Topic]int{}
	for _, c := range group {
		for _, change := range c.tx.changes {
			topic, key := change.subject()
			if topic == "" {
				continue
			}
			row, known := rows[topic]
			if !known {
				row, rows[topic] = len(topics), len(topics)
				topics, keys = append(topics, string(topic)), append(keys, nil)
			}
			keys[row] = append(append(keys[row], key...), 0)
		}
	}
	return topics, keys
}
