package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// The kinds of failure, for errors.Is.
var (
	ErrNewer   = errors.New("was written by a newer release of Mudroom")
	ErrForeign = errors.New("is not a Mudroom store")
	ErrInUse   = errors.New("is in use by another Mudroom service")
	ErrClosed  = errors.New("the store is closed")
	// ErrInvalid means that a write held something that cannot be stored.
	ErrInvalid  = errors.New("cannot be stored")
	ErrNotFound = errors.New("is not in the store")
	ErrDamaged  = errors.New("the store is damaged")
	// ErrFull and ErrUnavailable pass: the same write may succeed later.
	ErrFull        = errors.New("the disk is full")
	ErrUnavailable = errors.New("the database is unavailable")
	// ErrConflict and ErrNotLeader arise only among several nodes.
	ErrConflict  = errors.New("another node changed the same facts meanwhile; try again")
	ErrNotLeader = errors.New("this node no longer leads")
	// ErrUncertain is the one failure after which the write may have been made.
	ErrUncertain = errors.New("the commit was not confirmed, so the change may or may not be stored")
)

// explain names the store and the kind of a database's error.
func (d *database) explain(err error) error {
	var (
		lite    *sqlite.Error
		server  *pgconn.PgError
		network *net.OpError
		connect *pgconn.ConnectError
		code    int
		state   string
	)
	if errors.As(err, &lite) {
		code = lite.Code()
	}
	if errors.As(err, &server) {
		state = server.Code
	}
	switch primary := code & 0xff; {
	case err == nil:
		return nil
	case errors.Is(err, ErrNewer):
		return fmt.Errorf("%s %w; upgrade this node", d.name, err)
	case primary == sqlite3.SQLITE_FULL, code == sqlite3.SQLITE_IOERR_SHMSIZE, state == "53100", errors.Is(err, syscall.ENOSPC):
		return fmt.Errorf("%s: %w; free some space there, and Mudroom carries on (%w)", d.name, ErrFull, err)
	case primary == sqlite3.SQLITE_CORRUPT, primary == sqlite3.SQLITE_NOTADB:
		return fmt.Errorf("%s: %w; restore it from a backup (%w)", d.name, ErrDamaged, err)
	case primary == sqlite3.SQLITE_BUSY, primary == sqlite3.SQLITE_IOERR,
		// Lost connections, shutdowns and cancelled statements, a standby, and the
		// end of a transaction that stalled.
		strings.HasPrefix(state, "08"), strings.HasPrefix(state, "57"), state == "25006", state == "25P03",
		errors.As(err, &network), errors.As(err, &connect), errors.Is(err, pgconn.ErrConnClosed),
		errors.Is(err, driver.ErrBadConn), errors.Is(err, sql.ErrTxDone), errors.Is(err, io.EOF),
		errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%s: %w: %w", d.name, ErrUnavailable, err)
	}
	return fmt.Errorf("%s: %w", d.name, err)
}

func damaged(what string, err error) error {
	return fmt.Errorf("%w: %s is unreadable (%w); restore the store from a backup", ErrDamaged, what, err)
}
