package store

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"
)

// Table is a table that a copy of the store holds.
type Table struct {
	Name    string
	Columns []Column
	// key has the columns of the primary key.
	key []string
}

// Column is a column of a Table. No value is NULL.
type Column struct {
	Name string
	Type ColumnType
}

// ColumnType says which Go type a column's values have.
type ColumnType int

// The types int64, string and []byte.
const (
	Integer ColumnType = iota
	Text
	Bytes
)

// Tables returns the tables that a copy of a store of that format holds.
func Tables(ctx context.Context, format int) ([]*Table, error) {
	tables, err := allTables(ctx, format)
	// These two describe the nodes that run now.
	return slices.DeleteFunc(tables, func(t *Table) bool { return t.Name == "changes" || t.Name == "nodes" }), err
}

// allTables runs the migrations in memory and looks, so that no table or column
// can be forgotten.
func allTables(ctx context.Context, format int) (tables []*Table, err error) {
	if format > presentFormat {
		return nil, fmt.Errorf("%w (format %d; this release knows up to %d)", ErrNewer, format, presentFormat)
	}
	scripts, err := migrationScripts(false)
	if err != nil {
		return nil, err
	}
	db, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		return nil, err
	}
	defer db.Close()
	db.SetMaxOpenConns(1)
	if _, err := db.ExecContext(ctx, strings.Join(scripts[:format], "\n")); err != nil {
		return nil, err
	}
	const query = `SELECT t.name, c.name, c.type, c.pk FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table' ORDER BY t.name, c.cid`
	err = eachRow(ctx, db, query, nil, func(rows *sql.Rows) error {
		var table, column, sqlType string
		var inKey int
		if err := rows.Scan(&table, &column, &sqlType, &inKey); err != nil {
			return err
		}
		if len(tables) == 0 || tables[len(tables)-1].Name != table {
			tables = append(tables, &Table{Name: table})
		}
		t := tables[len(tables)-1]
		columnType, known := map[string]ColumnType{"INTEGER": Integer, "BIGINT": Integer, "TEXT": Text, "BLOB": Bytes}[sqlType]
		if !known {
			return fmt.Errorf("the column %s.%s has the type %s, which cannot be copied", table, column, sqlType)
		}
		t.Columns = append(t.Columns, Column{column, columnType})
		if inKey > 0 {
			t.key = append(t.key, column)
		}
		return nil
	})
	return tables, err
}

// ColumnNames returns the names of the columns, in their order.
func (t *Table) ColumnNames() []string {
	names := make([]string, len(t.Columns))
	for i, c := range t.Columns {
		names[i] = c.Name
	}
	return names
}
