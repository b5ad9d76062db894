package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	goosedb "github.com/pressly/goose/v3/database"

	"github.com/mudroom/mudroom/internal/atomicfile"
)

// ErrNotEmpty means that a restore would have replaced facts.
var ErrNotEmpty = errors.New("is not empty")

// Copy is what Restore makes a store of.
type Copy struct {
	Format int
	// Next returns a row of one of the format's Tables, whose values Restore may keep.
	// It returns io.EOF only once the whole copy has proved sound.
	Next func() (*Table, []any, error)
}

// Restore makes a store of the copy's format, and returns its name. It refuses a
// store that a service is using, and unless replace is set, one that holds anything.
// After any error but ErrUncertain, the place is as it was.
func Restore(ctx context.Context, config Config, from Copy, replace bool) (name string, err error) {
	if config.Database != "" {
		return restorePostgres(ctx, config, from, replace)
	}
	return restoreSQLite(ctx, config.Dir, from, replace)
}

func restorePostgres(ctx context.Context, config Config, from Copy, replace bool) (string, error) {
	d, err := connectPostgres(config.Database)
	if err != nil {
		return "", err
	}
	defer func() { _ = d.close() }()
	tx, format, err := d.guard(ctx, cmp.Or(config.Log, slog.New(slog.DiscardHandler)))
	if errors.Is(err, ErrNewer) {
		return "", fmt.Errorf("%s %w, and was left as it is; restore into an empty database", d.name, ErrNewer)
	} else if err != nil {
		return "", err
	}
	defer func() { _ = tx.Rollback() }()
	if format > 0 {
		if err := d.awaitUnused(ctx, tx); errors.Is(err, ErrInUse) {
			return "", fmt.Errorf("%s %w, and was left as it is; stop every node first", d.name, ErrInUse)
		} else if err != nil {
			return "", err
		}
		if !replace {
			if err := d.requireEmpty(ctx, tx, format); err != nil {
				return "", err
			}
		}
	}
	old, err := allTables(ctx, format)
	if err != nil {
		return "", err
	}
	drop := takeYourTime + `; SET LOCAL lock_timeout = '30s'; DROP TABLE IF EXISTS ` + versionTable
	for _, t := range old {
		drop += ", " + t.Name
	}
	if _, err := tx.ExecContext(ctx, drop); err != nil {
		return "", d.explain(err)
	}
	if err := d.fill(ctx, tx, from); err != nil {
		return "", err
	}
	if err = d.explain(tx.Commit()); errors.Is(err, ErrUnavailable) {
		err = fmt.Errorf("%w; %w", err, ErrUncertain)
	}
	return d.name, err
}

// restoreSQLite builds the new file beside the old one, which a rename replaces.
func restoreSQLite(ctx context.Context, dir string, from Copy, replace bool) (_ string, err error) {
	if dir, err = filepath.Abs(dir); err != nil {
		return "", err
	}
	_, absent := os.Stat(dir)
	path := filepath.Join(dir, FileName)
	d := &database{name: path}
	if err := makeFolder(dir); err != nil {
		return "", err
	}
	if d.folderLock, err = lockFolder(dir); errors.Is(err, ErrInUse) {
		return "", fmt.Errorf("the state folder %q %w, and was left as it is; stop the service first", dir, ErrInUse)
	} else if err != nil {
		return "", fmt.Errorf("cannot lock the state folder %q: %w", dir, err)
	}
	draft := path + ".restoring"
	defer func() {
		_ = os.Remove(draft)
		_ = d.close()
		if err != nil && absent != nil {
			_ = os.Remove(dir)
		}
	}()
	if err := d.checkReplaceable(ctx, dir, replace); err != nil {
		return "", err
	}
	if err := d.fillFile(ctx, draft, from); err != nil {
		return "", err
	}
	if err := errors.Join(ctx.Err(), makePrivate(dir), giveToFolderOwner(draft)); err != nil {
		return "", err
	}
	if err := d.retireLog(ctx, path); err != nil {
		return "", err
	}
	return path, d.explain(atomicfile.Rename(draft, path))
}

func (d *database) checkReplaceable(ctx context.Context, dir string, replace bool) error {
	switch err := d.inspectFile(ctx, d.name); {
	case errors.Is(err, ErrDamaged), errors.Is(err, ErrNewer):
		if replace {
			return nil
		}
		return fmt.Errorf("%s %w, though this release cannot read it", d.name, ErrNotEmpty)
	case err != nil || replace:
		return err
	}
	source, err := OpenSource(ctx, Config{Dir: dir})
	if errors.Is(err, errNoStore) {
		return nil
	} else if err != nil {
		return err
	}
	defer source.Close()
	return d.requireEmpty(ctx, source.tx, source.Format)
}

func (d *database) requireEmpty(ctx context.Context, tx *sql.Tx, format int) error {
	tables, err := Tables(ctx, format)
	if err != nil {
		return err
	}
	for _, t := range tables {
		var filled bool
		if err := tx.QueryRowContext(ctx, `SELECT EXISTS (SELECT 1 FROM `+t.Name+`)`).Scan(&filled); err != nil {
			return fmt.Errorf("%s %w, though its table %s cannot be read", d.name, ErrNotEmpty, t.Name)
		}
		if filled && t.Name != "log_bounds" {
			return fmt.Errorf("%s %w: it holds %s", d.name, ErrNotEmpty, t.Name)
		}
	}
	return nil
}

// fillFile needs no journal, since a file that is not finished is not used.
func (d *database) fillFile(ctx context.Context, path string, from Copy) error {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := createPrivate(path); err != nil {
		return d.explain(err)
	}
	db, err := openFile(path, "_pragma=journal_mode(MEMORY)&_pragma=synchronous(FULL)&_pragma=fullfsync(1)&_pragma=cache_size(-65536)", 1)
	if err != nil {
		return err
	}
	defer db.Close()
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return d.explain(err)
	}
	defer func() { _ = tx.Rollback() }()
	if err := d.fill(ctx, tx, from); err != nil {
		return err
	}
	return d.explain(errors.Join(tx.Commit(), db.Close()))
}

// retireLog removes the old file's write-ahead log, which SQLite would apply to the
// new one. What it holds goes into the old file first, in case the rename never comes.
func (d *database) retireLog(ctx context.Context, path string) error {
	if info, err := os.Stat(path + "-wal"); err == nil && info.Size() > 0 {
		if _, err := os.Stat(path); err == nil {
			if err := d.checkpoint(ctx, path); err != nil && !errors.Is(err, ErrDamaged) {
				return err
			}
		}
	}
	for _, suffix := range []string{"-wal", "-shm"} {
		if err := os.Remove(path + suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func (d *database) checkpoint(ctx context.Context, path string) error {
	db, err := openFile(path, "_pragma=busy_timeout(5000)", 1)
	if err != nil {
		return err
	}
	defer db.Close()
	var busy, pages, moved int
	if err := db.QueryRowContext(ctx, `PRAGMA wal_checkpoint(TRUNCATE)`).Scan(&busy, &pages, &moved); err != nil || busy == 0 {
		return d.explain(err)
	}
	return fmt.Errorf("%s is being read, perhaps by a backup, and was left as it is; try again", path)
}

// fill makes the tables of the copy's format, as the migrations would, and their rows.
func (d *database) fill(ctx context.Context, tx *sql.Tx, from Copy) error {
	if err := d.createTables(ctx, tx, from.Format); err != nil {
		return d.explain(err)
	}
	const batchBytes = 4 << 20
	var table *Table
	var batch []change
	for size := 0; ; {
		t, values, err := from.Next()
		if err != nil && err != io.EOF { //nolint:errorlint // A wrapped EOF is a failure.
			return err
		}
		if len(batch) > 0 && (t != table || len(batch) == maxRun || size > batchBytes) {
			if err := d.writeRun(ctx, tx, layout{name: table.Name, columns: table.ColumnNames()}, batch); err != nil {
				return d.explain(err)
			}
			batch, size = batch[:0], 0
		}
		if t == nil {
			break
		}
		table, batch = t, append(batch, change{values: values})
		for _, value := range values {
			switch value := value.(type) {
			case string:
				size += len(value)
			case []byte:
				size += len(value)
			}
		}
	}
	var bounds int
	if err := tx.QueryRowContext(ctx, `SELECT count(*) FROM log_bounds`).Scan(&bounds); err != nil {
		return d.explain(err)
	} else if bounds != 1 {
		return errors.New("the copy is of a damaged store: it does not say where the log ends")
	}
	if from.Format < firstSharedFormat {
		return nil
	}
	// Nobody leads here, and a node that was cut off meanwhile must load all again.
	_, err := tx.ExecContext(ctx, `UPDATE log_bounds SET leader = 0, stamp = $1`, randomID())
	return d.explain(err)
}

func (d *database) createTables(ctx context.Context, tx *sql.Tx, format int) error {
	scripts, err := migrationScripts(d.postgres)
	if err != nil {
		return err
	}
	versions, err := goosedb.NewStore(d.dialect(), versionTable)
	if err != nil {
		return err
	}
	if err := versions.CreateVersionTable(ctx, tx); err != nil {
		return err
	}
	for version := 0; version <= format; version++ {
		if version > 0 {
			if _, err := tx.ExecContext(ctx, scripts[version-1]); err != nil {
				return err
			}
		}
		if err := versions.Insert(ctx, tx, goosedb.InsertRequest{Version: int64(version)}); err != nil {
			return err
		}
	}
	_, err = tx.ExecContext(ctx, `DELETE FROM log_bounds`)
	return err
}
