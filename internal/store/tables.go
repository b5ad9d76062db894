package store

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
)

type table int

const (
	devicesTable table = iota
	modelsTable
	versionsTable
	answersTable
	cursorsTable
	recordsTable
	sightingsTable
	violationsTable
	eventsTable
	decisionsTable
	tableCount
)

// A layout is what it takes to write to a table.
type layout struct {
	name string
	// The first keys columns are the primary key.
	columns []string
	keys    int
	// update is what a second row with the same key does, if there can be one.
	update string
}

func (t table) layout() layout {
	const (
		replace = "doc = excluded.doc"
		add     = `times = old.times + excluded.times,
			first_at = CASE WHEN excluded.first_at < old.first_at THEN excluded.first_at ELSE old.first_at END,
			last_at = CASE WHEN excluded.last_at > old.last_at THEN excluded.last_at ELSE old.last_at END`
	)
	tally := []string{"mac", "id", "first_at", "last_at", "times", "doc"}
	log := []string{"seq", "at", "actor", "kind", "mac", "url", "doc"}
	return [...]layout{
		devicesTable:    {"devices", []string{"mac", "doc"}, 1, replace},
		modelsTable:     {"models", []string{"url", "doc"}, 1, replace},
		versionsTable:   {"versions", []string{"url", "number", "retrieved", "doc", "data"}, 2, replace + ", retrieved = excluded.retrieved, data = excluded.data"},
		answersTable:    {"answers", []string{"name", "doc"}, 1, replace},
		cursorsTable:    {"cursors", []string{"name", "seq"}, 1, "seq = excluded.seq"},
		recordsTable:    {"records", []string{"name", "doc"}, 1, replace},
		sightingsTable:  {"sightings", tally, 2, add},
		violationsTable: {"violations", tally, 2, add},
		eventsTable:     {"events", log, 1, ""},
		decisionsTable:  {"decisions", log, 1, ""},
	}[t]
}

// A change puts one row, or deletes the rows whose first column has one value.
// Values are of the types int64, string and []byte.
type change struct {
	table   table
	deletes bool
	values  []any
}

// maxRun bounds the rows of one statement.
const maxRun = 5000

// apply makes changes to one table, in their order.
func (d *database) apply(ctx context.Context, tx *sql.Tx, changes []change) error {
	for len(changes) > 0 {
		l := changes[0].table.layout()
		n := l.runLength(changes)
		if err := d.writeRun(ctx, tx, l, changes[:n]); err != nil {
			return err
		}
		changes = changes[n:]
	}
	return nil
}

func (d *database) writeRun(ctx context.Context, tx *sql.Tx, l layout, run []change) error {
	if d.postgres {
		return l.writeArrays(ctx, tx, run)
	}
	return l.writeEach(ctx, tx, run)
}

// runLength says how many of the changes one statement can make. PostgreSQL
// lets a statement update a row only once.
func (l layout) runLength(changes []change) int {
	changes = changes[:min(len(changes), maxRun)]
	seen := map[[2]any]bool{}
	for i, c := range changes {
		if c.deletes != changes[0].deletes {
			return i
		}
		if c.deletes || l.update == "" {
			continue
		}
		var key [2]any
		copy(key[:], c.values[:l.keys])
		if seen[key] {
			return i
		}
		seen[key] = true
	}
	return len(changes)
}

// statement makes the changes whose values the query rows gives.
func (l layout) statement(deletes bool, rows string) string {
	if deletes {
		return fmt.Sprintf("DELETE FROM %s WHERE %s IN (%s)", l.name, l.columns[0], rows)
	}
	insert := fmt.Sprintf("INSERT INTO %s AS old (%s) %s", l.name, strings.Join(l.columns, ", "), rows)
	if l.update == "" {
		return insert
	}
	return fmt.Sprintf("%s ON CONFLICT (%s) DO UPDATE SET %s", insert, strings.Join(l.columns[:l.keys], ", "), l.update)
}

// writeEach runs a statement for each row, which costs SQLite no round trip.
func (l layout) writeEach(ctx context.Context, tx *sql.Tx, run []change) error {
	rows := "VALUES (?" + strings.Repeat(", ?", len(run[0].values)-1) + ")"
	statement, err := tx.PrepareContext(ctx, l.statement(run[0].deletes, rows))
	if err != nil {
		return err
	}
	defer statement.Close()
	for _, c := range run {
		if _, err := statement.ExecContext(ctx, c.values...); err != nil {
			return err
		}
	}
	return nil
}

// writeArrays sends PostgreSQL an array for each column.
func (l layout) writeArrays(ctx context.Context, tx *sql.Tx, run []change) error {
	var arrays []any
	var parameters []string
	for i, value := range run[0].values {
		var array any
		var sqlType string
		switch value.(type) {
		case int64:
			array, sqlType = column[int64](run, i), "bigint"
		case string:
			array, sqlType = column[string](run, i), "text"
		default:
			array, sqlType = column[[]byte](run, i), "bytea"
		}
		arrays = append(arrays, array)
		parameters = append(parameters, fmt.Sprintf("$%d::%s[]", i+1, sqlType))
	}
	rows := "SELECT * FROM unnest(" + strings.Join(parameters, ", ") + ")"
	_, err := tx.ExecContext(ctx, l.statement(run[0].deletes, rows), arrays...)
	return err
}

func column[T any](run []change, i int) []T {
	values := make([]T, len(run))
	for row, c := range run {
		values[row] = c.values[i].(T)
	}
	return values
}
