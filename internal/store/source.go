package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Source is a store as it was at one moment, from which to make a copy.
type Source struct {
	Format int
	Tables []*Table

	database *database
	tx       *sql.Tx
}

// OpenSource opens a store of any known format, whether or not a service is
// running. It creates, upgrades and delays nothing.
func OpenSource(ctx context.Context, config Config) (_ *Source, err error) {
	var d *database
	options := &sql.TxOptions{ReadOnly: true}
	if config.Database != "" {
		options.Isolation = sql.LevelRepeatableRead
		d, err = connectPostgres(config.Database)
	} else {
		d, err = openToRead(ctx, config.Dir)
	}
	if err != nil {
		return nil, err
	}
	s := &Source{database: d}
	defer func() {
		if err != nil {
			_ = s.Close()
		}
	}()
	if s.tx, err = d.readers.BeginTx(ctx, options); err != nil {
		return nil, d.explain(err)
	}
	if d.postgres {
		if _, err := s.tx.ExecContext(ctx, takeYourTime); err != nil {
			return nil, d.explain(err)
		}
	}
	if s.Format, err = d.inspect(ctx, s.tx); err != nil {
		return nil, err
	}
	if s.Format == 0 {
		return nil, d.noStore()
	}
	s.Tables, err = Tables(ctx, s.Format)
	return s, err
}

// takeYourTime lifts the server's time limits from a copy or an upgrade.
const takeYourTime = `SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0`

var errNoStore = errors.New("there is no store")

func (d *database) noStore() error {
	return fmt.Errorf("%w in %s; give the --state or --database that the service has", errNoStore, d.name)
}

func openToRead(ctx context.Context, dir string) (_ *database, err error) {
	path, err := filepath.Abs(filepath.Join(dir, FileName))
	if err != nil {
		return nil, err
	}
	d := &database{name: path}
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil, d.noStore()
	} else if errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("cannot read %s: %w; run this as the service's user", path, fs.ErrPermission)
	}
	if err := d.inspectFile(ctx, path); err != nil {
		return nil, err
	}
	d.readers, err = openFile(path, "mode=ro&"+readerOptions, 1)
	return d, err
}

// String names the store, without any password.
func (s *Source) String() string { return s.database.name }

// Rows calls each for the rows of a table, in the order of their keys. It must not
// keep the values.
func (s *Source) Rows(ctx context.Context, t *Table, each func(values []any) error) error {
	query := "SELECT " + strings.Join(t.ColumnNames(), ", ") + " FROM " + t.Name
	if len(t.key) > 0 {
		query += " ORDER BY " + strings.Join(t.key, ", ")
	}
	values, targets := make([]any, len(t.Columns)), make([]any, len(t.Columns))
	for i, c := range t.Columns {
		targets[i] = [...]any{Integer: new(int64), Text: new(string), Bytes: new([]byte)}[c.Type]
	}
	var refusal error
	err := eachRow(ctx, s.tx, query, nil, func(rows *sql.Rows) error {
		if err := rows.Scan(targets...); err != nil {
			return damaged("a row of "+t.Name, err)
		}
		for i, target := range targets {
			switch target := target.(type) {
			case *int64:
				values[i] = *target
			case *string:
				values[i] = *target
			case *[]byte:
				values[i] = *target
			}
		}
		refusal = each(values)
		return refusal
	})
	if refusal != nil {
		return refusal
	}
	return s.database.explain(err)
}

// Close lets go of the moment.
func (s *Source) Close() error {
	if s.tx != nil {
		_ = s.tx.Rollback()
	}
	return s.database.close()
}
