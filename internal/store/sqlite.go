package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
)

// FileName is the SQLite file's name in the state folder.
const FileName = "mudroom.db"

const (
	maxReaders = 4

	// In WAL mode only FULL syncs each commit, and macOS also needs fullfsync.
	writerOptions = "_txlock=immediate&_pragma=busy_timeout(5000)&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)" +
		"&_pragma=fullfsync(1)&_pragma=journal_size_limit(16777216)&_pragma=cache_size(-8192)&_pragma=temp_store(MEMORY)"
	readerOptions = "_pragma=busy_timeout(5000)&_pragma=query_only(1)&_pragma=temp_store(MEMORY)"
)

func openSQLite(ctx context.Context, dir string) (_ *database, err error) {
	if dir, err = filepath.Abs(dir); err != nil {
		return nil, err
	}
	if err := makeFolder(dir); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, FileName)
	d := &database{name: path}
	defer func() {
		if err != nil {
			_ = d.close()
		}
	}()
	if d.folderLock, err = lockFolder(dir); errors.Is(err, ErrInUse) {
		return nil, fmt.Errorf("the state folder %q %w; stop that one, or name another folder with --state", dir, ErrInUse)
	} else if err != nil {
		return nil, fmt.Errorf("cannot lock the state folder %q: %w", dir, err)
	}
	if err := d.inspectFile(ctx, path); err != nil {
		return nil, err
	}
	if err := makePrivate(dir); err != nil {
		return nil, err
	}
	if err := createPrivate(path); err != nil {
		return nil, d.explain(err)
	}
	if d.writer, err = openFile(path, writerOptions, 1); err != nil {
		return nil, err
	}
	if d.readers, err = openFile(path, readerOptions, maxReaders); err != nil {
		return nil, err
	}
	return d, d.migrate(ctx, d.writer)
}

// inspectFile is inspect on a connection that cannot change the file.
func (d *database) inspectFile(ctx context.Context, path string) error {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	const magic = "SQLite format 3\x00"
	start, err := io.ReadAll(io.LimitReader(file, int64(len(magic))))
	_ = file.Close()
	if err != nil || len(start) == 0 {
		return err
	}
	if string(start) != magic {
		return fmt.Errorf("%s %w, nor any SQLite file, and was left as it is; move it, or name another folder with --state", path, ErrForeign)
	}
	db, err := openUntouched(path)
	if err != nil {
		return err
	}
	defer db.Close()
	_, err = d.inspect(ctx, db)
	return err
}

// openUntouched opens a file to read, and leaves no other behind.
func openUntouched(path string) (*sql.DB, error) {
	// Even a read-only connection would leave a -wal and a -shm file behind. But
	// after a crash, the newest pages are in the -wal file.
	options := "mode=ro&immutable=1"
	if _, err := os.Stat(path + "-wal"); err == nil {
		options = "mode=ro&_pragma=busy_timeout(5000)"
	}
	return openFile(path, options, 1)
}

// createPrivate makes the file, whose mode SQLite copies to its other files.
func createPrivate(path string) error {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	// SQLite syncs the folder, but the folder may be new as well. Not every
	// system can sync one.
	if parent, err := os.Open(filepath.Dir(filepath.Dir(path))); err == nil {
		_ = parent.Sync()
		_ = parent.Close()
	}
	return file.Close()
}

func openFile(path, options string, connections int) (*sql.DB, error) {
	address := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: options}
	db, err := sql.Open("sqlite", address.String())
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	return db, nil
}
