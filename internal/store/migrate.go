package store

import (
	"context"
	"database/sql"
	"embed"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"text/template"

	"github.com/pressly/goose/v3"
)

//go:embed migrations/*.sql
var migrationFiles embed.FS

// versionTable is goose's, and the mark of a Mudroom store.
const versionTable = "mudroom_migrations"

func migrationNames() []string {
	names, _ := fs.Glob(migrationFiles, "migrations/*.sql")
	return names
}

// presentFormat is the number of the migrations.
const presentFormat = 3

// firstSharedFormat is the first that has revisions and a leader.
const firstSharedFormat = 3

// inspect returns the format of a database, 0 if it is empty. It refuses one that
// this release must not touch, and only reads.
func (d *database) inspect(ctx context.Context, db querier) (format int, err error) {
	list := `SELECT name FROM sqlite_master ORDER BY name`
	if d.postgres {
		list = `SELECT relname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
			WHERE nspname = current_schema() AND relkind IN ('r', 'p', 'v', 'm', 'f')
			AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = c.oid AND deptype = 'e') ORDER BY relname`
	}
	tables, err := collect(ctx, db, list, nil, scanValue[string])
	if err != nil || len(tables) == 0 {
		return 0, d.explain(err)
	}
	if !slices.Contains(tables, versionTable) {
		return 0, fmt.Errorf("%s %w: it holds %q, and was left as it is; give Mudroom a place of its own", d.name, ErrForeign, tables[0])
	}
	if err := db.QueryRowContext(ctx, `SELECT coalesce(max(version_id), 0) FROM `+versionTable).Scan(&format); err != nil {
		return 0, d.explain(err)
	}
	if format > presentFormat {
		return 0, fmt.Errorf("%s %w (format %d; this release knows up to %d), and was left as it is; run that release, or restore a backup from before it",
			d.name, ErrNewer, format, presentFormat)
	}
	return format, nil
}

// migrationScripts returns the step to each format, in a database's own words.
func migrationScripts(postgres bool) (scripts []string, err error) {
	type words struct{ Number, Name, Bytes string }
	own := words{"INTEGER", "TEXT", "BLOB"}
	if postgres {
		own = words{"BIGINT", `TEXT COLLATE "C"`, "BYTEA"}
	}
	templates, err := template.ParseFS(migrationFiles, migrationNames()...)
	if err != nil {
		return nil, err
	}
	for _, name := range migrationNames() {
		var script strings.Builder
		if err := templates.ExecuteTemplate(&script, path.Base(name), own); err != nil {
			return nil, err
		}
		scripts = append(scripts, script.String())
	}
	return scripts, nil
}

func (d *database) dialect() goose.Dialect {
	if d.postgres {
		return goose.DialectPostgres
	}
	return goose.DialectSQLite3
}

// migrate brings the database to the present format, each step in a transaction.
func (d *database) migrate(ctx context.Context, db *sql.DB) error {
	scripts, err := migrationScripts(d.postgres)
	if err != nil {
		return err
	}
	var steps []*goose.Migration
	for i, script := range scripts {
		up := &goose.GoFunc{RunTx: func(ctx context.Context, tx *sql.Tx) error {
			_, err := tx.ExecContext(ctx, script)
			return err
		}}
		steps = append(steps, goose.NewGoMigration(int64(i+1), up, nil))
	}
	provider, err := goose.NewProvider(d.dialect(), db, nil,
		goose.WithGoMigrations(steps...), goose.WithTableName(versionTable), goose.WithDisableGlobalRegistry(true))
	if err == nil {
		_, err = provider.Up(ctx)
	}
	return d.explain(err)
}
