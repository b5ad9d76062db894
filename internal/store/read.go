package store

import (
	"cmp"
	"context"
	"crypto/sha256"
	"database/sql"
	"errors"
	"fmt"
	"runtime"
	"slices"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/parallel"
	"github.com/mudroom/mudroom/mudurl"
)

// Snapshot is all that a service needs to start, as of one moment. Each list is
// sorted by its key.
type Snapshot struct {
	// Seq is the last event whose changes are included.
	Seq     int64
	Devices []Device
	Models  []Model
	// Versions are the enforced and the waiting ones, with their Data.
	Versions []Version
	Answers  []Answer
}

// Load reads a Snapshot.
func (s *Store) Load(ctx context.Context) (*Snapshot, error) {
	var all Snapshot
	err := s.view(ctx, func(ctx context.Context, tx *sql.Tx) error {
		facts, err := readAll(ctx, tx, []Topic{DeviceTopic, ModelTopic, AnswerTopic})
		if err != nil {
			return err
		}
		all = Snapshot{Devices: facts.Devices, Models: facts.Models, Versions: facts.Versions, Answers: facts.Answers}
		return tx.QueryRowContext(ctx, `SELECT newest FROM log_bounds`).Scan(&all.Seq)
	})
	if err != nil {
		return nil, err
	}
	return &all, nil
}

// Device returns one device, or ErrNotFound.
func (s *Store) Device(ctx context.Context, mac acl.MAC) (Device, error) {
	found, err := list(ctx, s, `SELECT mac, doc FROM devices WHERE mac = $1`, []any{macNumber(mac)}, scanDevice)
	return only(found, err, "the device "+mac.String())
}

// Model returns one model, or ErrNotFound.
func (s *Store) Model(ctx context.Context, u mudurl.URL) (Model, error) {
	found, err := list(ctx, s, selectModel, []any{u.String()}, scanModel)
	return only(found, err, fmt.Sprintf("the model %q", u))
}

// Version returns one version with its Data, or ErrNotFound.
func (s *Store) Version(ctx context.Context, u mudurl.URL, number int) (Version, error) {
	found, err := list(ctx, s, selectVersions+`AND number = $2`, []any{u.String(), number}, scanVersion)
	return only(found, err, fmt.Sprintf("version %d of %q", number, u))
}

// Versions returns the versions of a model, oldest first, without their Data.
func (s *Store) Versions(ctx context.Context, u mudurl.URL) ([]Version, error) {
	return list(ctx, s, `SELECT url, number, doc, NULL FROM versions WHERE url = $1 ORDER BY number`, []any{u.String()}, scanVersion)
}

// Cursor returns what PutCursor stored, or ErrNotFound.
func (s *Store) Cursor(ctx context.Context, name string) (int64, error) {
	found, err := list(ctx, s, `SELECT seq FROM cursors WHERE name = $1`, []any{Clean(name)}, scanValue[int64])
	return only(found, err, fmt.Sprintf("the cursor %q", name))
}

const (
	selectModel    = `SELECT url, doc FROM models WHERE url = $1`
	selectVersions = `SELECT url, number, doc, data FROM versions WHERE url = $1 `
)

// view runs read on the store as of one moment.
func (s *Store) view(ctx context.Context, read func(context.Context, *sql.Tx) error) error {
	options := &sql.TxOptions{ReadOnly: true}
	if s.postgres {
		options.Isolation = sql.LevelRepeatableRead
	}
	return s.read(ctx, func(ctx context.Context) error {
		tx, err := s.readers.BeginTx(ctx, options)
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback() }()
		return read(ctx, tx)
	})
}

// read runs queries, which give up when the database is found down. It runs them
// again if a connection had been lost while it lay idle.
func (s *Store) read(ctx context.Context, queries func(context.Context) error) error {
	bounded, cancel := s.inContact(ctx)
	defer cancel()
	err := s.readError(ctx, queries(bounded))
	if s.postgres && errors.Is(err, ErrUnavailable) && bounded.Err() == nil {
		s.dropIdleConnections()
		err = s.readError(ctx, queries(bounded))
	}
	if err != nil && bounded.Err() != nil && ctx.Err() == nil && s.life.Err() == nil {
		return context.Cause(bounded)
	}
	return err
}

func (s *Store) readError(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	case s.life.Err() != nil:
		return ErrClosed
	}
	return s.explain(err)
}

type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

type scanner[T any] func(*sql.Rows, *decoder) (T, error)

func list[T any](ctx context.Context, s *Store, query string, args []any, scan scanner[T]) (found []T, err error) {
	err = s.read(ctx, func(ctx context.Context) (err error) {
		found, err = collect(ctx, s.readers, query, args, scan)
		return err
	})
	return found, err
}

func eachRow(ctx context.Context, from querier, query string, args []any, each func(*sql.Rows) error) error {
	rows, err := from.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := each(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

func collect[T any](ctx context.Context, from querier, query string, args []any, scan scanner[T]) ([]T, error) {
	rows, err := from.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	// Joining chunks at the end copies each row once; one growing slice would copy it often.
	const chunkSize = 1024
	var chunks [][]T
	var found []T
	for d := newDecoder(); rows.Next(); {
		item, err := scan(rows, d)
		if err != nil {
			return nil, err
		}
		if len(found) == chunkSize {
			chunks, found = append(chunks, found), make([]T, 0, chunkSize)
		}
		found = append(found, item)
	}
	if len(chunks) > 0 {
		found = slices.Concat(append(chunks, found)...)
	}
	return found, rows.Err()
}

func only[T any](found []T, err error, what string) (item T, _ error) {
	if err != nil {
		return item, err
	}
	if len(found) == 0 {
		return item, fmt.Errorf("%s %w", what, ErrNotFound)
	}
	return found[0], nil
}

func scanValue[T any](rows *sql.Rows, _ *decoder) (value T, err error) {
	err = rows.Scan(&value)
	return value, err
}

type deviceRow struct {
	mac int64
	doc []byte
}

func scanDeviceRow(rows *sql.Rows, _ *decoder) (row deviceRow, err error) {
	err = rows.Scan(&row.mac, &row.doc)
	return row, err
}

func (row deviceRow) decode(d *decoder, into *Device) error {
	into.MAC = macOf(row.mac)
	if err := d.document(row.doc, into); err != nil {
		return damaged("the device "+into.MAC.String(), err)
	}
	return nil
}

func scanDevice(rows *sql.Rows, d *decoder) (device Device, err error) {
	row, err := scanDeviceRow(rows, d)
	if err == nil {
		err = row.decode(d, &device)
	}
	return device, err
}

// allDevices decodes on all cores, since no thing is authorized until it is done.
func allDevices(ctx context.Context, from querier) ([]Device, error) {
	rows, err := collect(ctx, from, `SELECT mac, doc FROM devices ORDER BY mac`, nil, scanDeviceRow)
	if err != nil || len(rows) == 0 {
		return nil, err
	}
	devices, failures := make([]Device, len(rows)), make([]error, runtime.GOMAXPROCS(0))
	parts := len(failures)
	parallel.For(parts, func(part int) {
		d := newDecoder()
		for i := part * len(rows) / parts; i < (part+1)*len(rows)/parts && failures[part] == nil; i++ {
			failures[part], rows[i].doc = rows[i].decode(d, &devices[i]), nil
		}
	})
	if err := cmp.Or(failures...); err != nil {
		return nil, err
	}
	return devices, nil
}

func scanModel(rows *sql.Rows, d *decoder) (m Model, err error) {
	var u string
	var doc []byte
	if err := rows.Scan(&u, &doc); err != nil {
		return m, err
	}
	m.URL, err = d.url(u)
	if err := errors.Join(err, d.document(doc, &m)); err != nil {
		return m, damaged(fmt.Sprintf("the model %q", u), err)
	}
	return m, nil
}

func scanVersion(rows *sql.Rows, d *decoder) (v Version, err error) {
	var u string
	var doc []byte
	var data sql.Null[[]byte]
	if err := rows.Scan(&u, &v.Number, &doc, &data); err != nil {
		return v, err
	}
	v.Data = data.V
	v.URL, err = d.url(u)
	if err = errors.Join(err, d.document(doc, &v)); err == nil && data.Valid && sha256.Sum256(v.Data) != v.SHA256 {
		err = errors.New("its bytes do not have its hash")
	}
	if err != nil {
		return v, damaged(fmt.Sprintf("version %d of %q", v.Number, u), err)
	}
	return v, nil
}

func scanAnswer(rows *sql.Rows, d *decoder) (a Answer, err error) {
	var doc []byte
	if err := rows.Scan(&a.Name, &doc); err != nil {
		return a, err
	}
	if err := d.document(doc, &a); err != nil {
		return a, damaged(fmt.Sprintf("the answer for %q", a.Name), err)
	}
	return a, nil
}
