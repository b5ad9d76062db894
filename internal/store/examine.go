package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Condition is what Examine finds.
type Condition struct {
	// Name is safe to print.
	Name string
	// Format is 0 if there is no store yet. Open upgrades it to Present.
	Format, Present int
	// Server is nil for SQLite.
	Server *Server
}

// Server is how PostgreSQL is set up for the user who logged in.
type Server struct {
	Major    int
	Encoding string
	// ReadOnly is true of a standby, too.
	Syncs, ReadOnly, HasSchema, MayCreate, MayWrite bool
}

// Examine looks at a store, also one that is in use. It creates, locks and upgrades nothing.
func Examine(ctx context.Context, config Config) (Condition, error) {
	if config.Database != "" {
		return examinePostgres(ctx, config.Database)
	}
	path, err := filepath.Abs(filepath.Join(config.Dir, FileName))
	d, c := &database{name: path}, Condition{Name: path, Present: presentFormat}
	if err != nil {
		return c, err
	} else if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return c, nil
	} else if err := d.inspectFile(ctx, path); err != nil {
		return c, err
	}
	db, err := openUntouched(path)
	if err != nil {
		return c, err
	}
	defer db.Close()
	if c.Format, err = d.inspect(ctx, db); err != nil {
		return c, err
	}
	var verdict string
	if err := db.QueryRowContext(ctx, `PRAGMA quick_check(1)`).Scan(&verdict); err != nil || verdict == "ok" {
		return c, d.explain(err)
	}
	return c, fmt.Errorf("%s: %w; restore it from a backup (%.200q)", path, ErrDamaged, verdict)
}

func examinePostgres(ctx context.Context, address string) (Condition, error) {
	d, err := connectPostgres(address)
	if err != nil {
		return Condition{}, err
	}
	defer func() { _ = d.close() }()
	s := &Server{}
	c := Condition{Name: d.name, Present: presentFormat, Server: s}
	tx, err := d.readers.BeginTx(ctx, &sql.TxOptions{ReadOnly: true})
	if err != nil {
		return c, d.explain(err)
	}
	defer func() { _ = tx.Rollback() }()
	err = tx.QueryRowContext(ctx, `SELECT current_setting('server_version_num')::int / 10000, current_setting('server_encoding'),
		current_setting('fsync') = 'on', pg_is_in_recovery() OR current_setting('default_transaction_read_only') = 'on',
		current_schema() IS NOT NULL, coalesce(has_schema_privilege(current_schema(), 'CREATE'), false),
		coalesce(has_table_privilege(to_regclass('log_bounds'), 'UPDATE'), true)`,
	).Scan(&s.Major, &s.Encoding, &s.Syncs, &s.ReadOnly, &s.HasSchema, &s.MayCreate, &s.MayWrite)
	if err != nil {
		return c, d.explain(err)
	}
	c.Format, err = d.inspect(ctx, tx)
	return c, err
}
