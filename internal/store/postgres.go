package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
)

const (
	connectTimeout = 10 * time.Second
	// stallTimeout is how long a paused node can hold the log's lock.
	stallTimeout = 5 * time.Second
	// serverReaders leaves connections for the subscriptions beside slow searches.
	serverReaders = 8

	// migrationLock is the advisory lock under which a node inspects and
	// migrates, and a restore runs. It spells "mudroom".
	migrationLock = 0x6d7564726f6f6d
	// These two go with the number of the store's schema. Each running node shares
	// the first, and the leader holds the second.
	runningLock = 0x6d756401
	leaderLock  = 0x6d756402

	// Releases up to format 2 take no lock, and are known by their sessions' name.
	sessionName    = "mudroom node"
	oldSessionName = "mudroom"
)

// server is the part of a database that only PostgreSQL has.
type server struct {
	target *pgx.ConnConfig
	// schema tells this store's locks and bell from those of another in the database.
	schema int32
	// poller has one connection, so that busy readers cannot pass for an outage.
	poller *sql.DB
	// listener and head are as Open found them.
	listener *pgx.Conn
	head     mark
}

// connectPostgres makes no connection yet.
func connectPostgres(address string) (*database, error) {
	target, err := parseDatabaseURL(address)
	if err != nil {
		return nil, err
	}
	d := &database{
		name:     fmt.Sprintf("the database %q at %s", target.Database, net.JoinHostPort(target.Host, strconv.Itoa(int(target.Port)))),
		postgres: true,
		writer:   stdlib.OpenDB(*target, stdlib.OptionAfterConnect(prepareWriter)),
		readers:  stdlib.OpenDB(*target, stdlib.OptionAfterConnect(prepareReader)),
		server:   server{target: target, poller: stdlib.OpenDB(*target, stdlib.OptionAfterConnect(prepareReader))},
	}
	d.writer.SetMaxOpenConns(1)
	d.poller.SetMaxOpenConns(1)
	d.readers.SetMaxOpenConns(serverReaders)
	d.readers.SetMaxIdleConns(serverReaders)
	return d, nil
}

func openPostgres(ctx context.Context, config Config, log *slog.Logger) (_ *database, err error) {
	d, err := connectPostgres(config.Database)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = d.close()
		}
	}()
	guard, format, err := d.guard(ctx, log)
	if err != nil {
		return nil, err
	}
	defer func() { _ = guard.Rollback() }()
	if format > 0 && format < presentFormat {
		if err := d.awaitUnused(ctx, guard); errors.Is(err, ErrInUse) {
			return nil, fmt.Errorf("%s %w, of an older release, and was left as it is; stop every such node, and then start this one, which upgrades the store", d.name, ErrInUse)
		} else if err != nil {
			return nil, err
		}
	}
	if config.Dir != "" {
		if err := makePrivate(config.Dir); err != nil {
			return nil, err
		}
	}
	if format < presentFormat {
		if _, err := guard.ExecContext(ctx, takeYourTime); err != nil {
			return nil, d.explain(err)
		}
	}
	if err := d.migrate(ctx, d.readers); err != nil {
		return nil, err
	}
	if err := guard.QueryRowContext(ctx, `SELECT revision, stamp FROM log_bounds`).Scan(&d.head.revision, &d.head.stamp); err != nil {
		return nil, d.explain(err)
	}
	if format > 0 && format < presentFormat {
		_ = guard.Rollback() // It holds the lock that the listener shares.
	}
	if d.listener, err = d.listen(ctx); err != nil {
		return nil, d.explain(err)
	}
	return d, nil
}

// guard begins a transaction beside which no node starts and no restore runs, and
// inspects the database.
func (d *database) guard(ctx context.Context, log *slog.Logger) (_ *sql.Tx, format int, err error) {
	guard, err := d.writer.BeginTx(ctx, nil)
	if err != nil {
		return nil, 0, d.explain(err)
	}
	defer func() {
		if err != nil {
			_ = guard.Rollback()
		}
	}()
	if _, err := guard.ExecContext(ctx, `SET LOCAL idle_in_transaction_session_timeout = '30s'`); err != nil {
		return nil, 0, d.explain(err)
	}
	const lock = `SELECT current_setting('server_encoding'), current_setting('fsync'), current_setting('server_version_num')::int,
		(SELECT oid::int4 FROM pg_namespace WHERE nspname = current_schema()) FROM pg_advisory_xact_lock($1)`
	var encoding, fsync string
	var version int
	var schema sql.NullInt32
	if err := guard.QueryRowContext(ctx, lock, int64(migrationLock)).Scan(&encoding, &fsync, &version, &schema); err != nil {
		return nil, 0, d.explain(err)
	}
	d.schema = schema.Int32
	if format, err = d.inspect(ctx, guard); err != nil {
		return nil, 0, err
	}
	switch {
	case version < 14_00_00:
		return nil, 0, fmt.Errorf("%s is on PostgreSQL %d, which cannot free the lock of a paused node; upgrade the server to 14 or later", d.name, version/1_00_00)
	case !schema.Valid:
		return nil, 0, fmt.Errorf("%s has no schema that search_path names and this user may use; create it", d.name)
	case encoding != "UTF8" && encoding != "SQL_ASCII":
		return nil, 0, fmt.Errorf("%s has the encoding %s, which cannot hold every name; create it with ENCODING 'UTF8'", d.name, encoding)
	case fsync != "on":
		log.Warn("PostgreSQL runs with fsync off, so a power cut can lose acknowledged changes", "store", d.name)
	}
	return guard, format, nil
}

// awaitUnused keeps all nodes out until guard ends, or returns ErrInUse. It waits a
// little, since the sessions of a node that has just stopped take a moment to end.
func (d *database) awaitUnused(ctx context.Context, guard *sql.Tx) error {
	const query = `SELECT pg_try_advisory_xact_lock($1, $2) AND NOT EXISTS (SELECT FROM pg_stat_activity
		WHERE datname = current_database() AND usename = current_user AND application_name = $3 AND application_name <> current_setting('application_name'))
		FROM pg_stat_clear_snapshot()`
	for range 20 {
		var unused bool
		if err := guard.QueryRowContext(ctx, query, runningLock, d.schema, oldSessionName).Scan(&unused); err != nil || unused {
			return d.explain(err)
		}
		time.Sleep(100 * time.Millisecond)
	}
	return ErrInUse
}

// session makes a connection outside the pools.
func (d *database) session(ctx context.Context, setUp string) (*pgx.Conn, error) {
	conn, err := pgx.ConnectConfig(ctx, d.target)
	if err != nil {
		return nil, err
	}
	if _, err := conn.Exec(ctx, setUp); err != nil {
		hangUp(conn, "")
		return nil, err
	}
	return conn, nil
}

// hangUp closes a connection after a last statement, waiting little for either.
func hangUp(conn *pgx.Conn, last string) {
	ctx, cancel := context.WithTimeout(context.Background(), 500*time.Millisecond)
	defer cancel()
	if last != "" {
		_, _ = conn.Exec(ctx, last)
	}
	_ = conn.Close(ctx)
}

// dropIdleConnections is for when they may all be dead.
func (d *database) dropIdleConnections() {
	d.writer.SetMaxIdleConns(0)
	d.writer.SetMaxIdleConns(1)
	d.readers.SetMaxIdleConns(0)
	d.readers.SetMaxIdleConns(serverReaders)
}

// noJIT is because the server misjudges tables that are new or just restored, and
// then spends seconds compiling a query that runs in a millisecond.
const noJIT = `SET jit = off`

// commitSoundly overrides a server's defaults that would lose or refuse commits.
const commitSoundly = `SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
	SET default_transaction_isolation = 'read committed'`

// prepareWriter keeps a paused node from holding the log's lock.
func prepareWriter(ctx context.Context, conn *pgx.Conn) error {
	_, err := conn.Exec(ctx, fmt.Sprintf(`%s; %s; SET idle_in_transaction_session_timeout = %d`, noJIT, commitSoundly, stallTimeout.Milliseconds()))
	return err
}

// prepareReader keeps a paused node from holding up vacuuming.
func prepareReader(ctx context.Context, conn *pgx.Conn) error {
	_, err := conn.Exec(ctx, noJIT+`; SET idle_in_transaction_session_timeout = '60s'`)
	return err
}

// parseDatabaseURL never quotes the URL, nor a parser's error that might.
func parseDatabaseURL(text string) (*pgx.ConnConfig, error) {
	const form = "write it as postgres://USER:PASSWORD@HOST:PORT/NAME, with any of @ / ? # % & and spaces in the password percent-encoded"
	if !strings.HasPrefix(text, "postgres://") && !strings.HasPrefix(text, "postgresql://") {
		return nil, errors.New("the database URL is not PostgreSQL's; " + form + ", or leave it out to use SQLite")
	}
	// After a stray delimiter, part of the password would be taken for a host's
	// or a database's name, and those are printed.
	parsed, err := url.Parse(text)
	ats := strings.Count(text, "@")
	if err != nil || ats > 1 || ats == 1 && parsed.User == nil || strings.Contains(text, "#") {
		return nil, errors.New("the database URL is malformed; " + form)
	}
	config, err := pgx.ParseConfig(text)
	if err != nil {
		return nil, errors.New("the database URL, or a PG variable in the environment, has a bad port or option, or names a file that cannot be read; " + form)
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	config.RuntimeParams["client_encoding"] = "UTF8"
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = sessionName
	}
	return config, nil
}
