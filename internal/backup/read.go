package backup

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mudroom/mudroom/internal/store"
)

// Restore makes a store from the backup in r, which messages call name. It changes
// nothing unless the whole backup is sound. See store.Restore for what it refuses.
func Restore(ctx context.Context, to store.Config, replace bool, r io.Reader, name string) (Summary, error) {
	b, err := open(ctx, r, name)
	if err != nil {
		return Summary{}, err
	}
	b.summary.Store, err = store.Restore(ctx, to, store.Copy{Format: b.Format, Next: b.next}, replace)
	if err != nil && b.line > 1 && ctx.Err() == nil {
		// A damaged row may upset the database before the checksum is reached.
		if damage := b.drain(ctx); errors.Is(damage, ErrDamaged) {
			err = damage
		}
	}
	return b.summary, err
}

// Check reads a whole backup, and says what it holds.
func Check(ctx context.Context, r io.Reader, name string) (Summary, error) {
	b, err := open(ctx, r, name)
	if err != nil {
		return Summary{}, err
	}
	return b.summary, b.drain(ctx)
}

// A reader yields the rows of a backup.
type reader struct {
	header
	name  string
	lines *bufio.Scanner
	line  int
	hash  hash.Hash
	// table is being read, and pending are yet to come.
	table   *store.Table
	pending []*store.Table
	summary Summary
	// end is io.EOF or the first failure.
	end error
}

// readHeader also takes a backup that was unpacked on its way.
func readHeader(r io.Reader, name string) (*reader, error) {
	b := &reader{name: name, hash: sha256.New()}
	buffered := bufio.NewReaderSize(r, 64<<10)
	start, err := buffered.Peek(64)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	packed := bytes.HasPrefix(start, []byte{0x1f, 0x8b})
	if packed {
		unpacked, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, b.damaged(err)
		}
		buffered = bufio.NewReader(unpacked)
		if start, err = buffered.Peek(64); err != nil && !errors.Is(err, io.EOF) {
			return nil, b.damaged(err)
		}
	}
	if !bytes.HasPrefix(start, []byte(`{"mudroom_backup":`)) {
		return nil, fmt.Errorf("%s %w: %s", name, ErrForeign, guess(start))
	}
	b.lines = bufio.NewScanner(buffered)
	b.lines.Buffer(nil, maxLine)
	line, err := b.readLine()
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(line, &b.header); err != nil || b.Version < 1 || b.Version == fileVersion && b.Format < 1 {
		return nil, b.damaged(errors.New("its first line is unreadable"))
	}
	b.count(line)
	return b, nil
}

// guess says what a file that is no backup seems to be.
func guess(start []byte) string {
	switch {
	case len(start) == 0:
		return "it is empty"
	case bytes.HasPrefix(start, []byte("SQLite format 3")):
		return "it is a SQLite file; to use it, put it in a state folder as " + store.FileName
	case bytes.HasPrefix(start, []byte("PGDMP")), bytes.Contains(start, []byte("PostgreSQL database")):
		return "it is from pg_dump; load it with pg_restore or psql"
	case bytes.HasPrefix(start, []byte{0xff, 0xfe}), bytes.HasPrefix(start, []byte("\ufeff")):
		return "it was saved as text, as by an editor or PowerShell's >; use the file as mudroom backup wrote it"
	}
	return "name a file that mudroom backup wrote"
}

func open(ctx context.Context, r io.Reader, name string) (*reader, error) {
	b, err := readHeader(r, name)
	if err != nil {
		return nil, err
	}
	if b.Version == fileVersion {
		b.pending, err = store.Tables(ctx, b.Format)
	}
	if b.Version > fileVersion || errors.Is(err, store.ErrNewer) {
		return nil, fmt.Errorf("%s %w (%.60q); restore it with that release or a later one", name, store.ErrNewer, b.Release)
	}
	b.summary = Summary{Created: b.Created, Rows: map[string]int64{}}
	return b, err
}

func (b *reader) damaged(cause error) error {
	if _, unreadable := errors.AsType[*fs.PathError](cause); unreadable {
		return cause
	}
	return fmt.Errorf("%s %w (%v); nothing was changed; copy it again, or use another backup", b.name, ErrDamaged, cause) //nolint:errorlint // The cause may be io.EOF.
}

func (b *reader) readLine() ([]byte, error) {
	b.line++
	if b.lines.Scan() {
		return b.lines.Bytes(), nil
	}
	if err := b.lines.Err(); err != nil {
		return nil, b.damaged(err)
	}
	return nil, b.damaged(errors.New("it ends before its checksum"))
}

func (b *reader) count(line []byte) {
	b.hash.Write(line)
	b.hash.Write([]byte{'\n'})
}

func (b *reader) drain(ctx context.Context) error {
	for ctx.Err() == nil {
		if _, _, err := b.next(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return ctx.Err()
}

// next is store.Copy's.
func (b *reader) next() (*store.Table, []any, error) {
	for b.end == nil {
		var line []byte
		if line, b.end = b.readLine(); b.end != nil {
			break
		}
		if !bytes.HasPrefix(line, []byte("[")) || b.table == nil {
			b.end = b.readMarker(line)
			continue
		}
		b.count(line)
		values, ok := decodeRow(line, b.table)
		if ok {
			b.summary.Rows[b.table.Name]++
			return b.table, values, nil
		}
		b.end = b.badLine()
	}
	return nil, nil, b.end
}

func (b *reader) badLine() error {
	if err := b.lines.Err(); err != nil {
		return b.damaged(err)
	}
	return b.damaged(fmt.Errorf("line %d is unreadable or out of place", b.line))
}

// readMarker returns io.EOF at a sound end.
func (b *reader) readMarker(line []byte) error {
	var m marker
	switch {
	case json.Unmarshal(line, &m) != nil:
		return b.badLine()
	case len(b.pending) > 0:
		b.table, b.pending = b.pending[0], b.pending[1:]
		if m.Table != b.table.Name || !slices.Equal(m.Columns, b.table.ColumnNames()) {
			return b.badLine()
		}
		b.count(line)
		return nil
	case m.SHA256 != hex.EncodeToString(b.hash.Sum(nil)):
		return b.damaged(errors.New("its checksum does not match"))
	case b.lines.Scan():
		return b.damaged(errors.New("it goes on after its checksum"))
	case b.lines.Err() != nil:
		return b.damaged(b.lines.Err())
	}
	return io.EOF
}

func decodeRow(line []byte, t *store.Table) (values []any, ok bool) {
	in := jsontext.NewDecoder(bytes.NewBuffer(line))
	if _, err := in.ReadToken(); err != nil {
		return nil, false
	}
	values = make([]any, len(t.Columns))
	for i, c := range t.Columns {
		if in.PeekKind() == 'n' {
			return nil, false
		}
		switch c.Type {
		case store.Integer:
			values[i], ok = decode[int64](in)
		case store.Text:
			values[i], ok = decode[string](in)
		case store.Bytes:
			values[i], ok = decode[[]byte](in)
		}
		if !ok {
			return nil, false
		}
	}
	return values, in.PeekKind() == ']'
}

func decode[T any](in *jsontext.Decoder) (value T, ok bool) {
	err := json.UnmarshalDecode(in, &value)
	return value, err == nil
}
