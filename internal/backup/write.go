package backup

import (
	"bufio"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mudroom/mudroom/internal/atomicfile"
	"github.com/mudroom/mudroom/internal/store"
)

// Save writes a backup to a file that only its owner may read. It replaces an
// earlier backup once the new one is whole, and refuses to replace anything else.
func Save(ctx context.Context, from store.Config, release, path string) (summary Summary, err error) {
	if err := checkReplaceable(path); err != nil {
		return summary, err
	}
	source, err := store.OpenSource(ctx, from)
	if err != nil {
		return summary, err
	}
	defer source.Close()
	err = atomicfile.Stream(path, 0o600, func(w io.Writer) (err error) {
		summary, err = write(ctx, source, release, w)
		return err
	})
	return summary, err
}

func checkReplaceable(path string) error {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a regular file; name a file, or - for standard output", path)
	case info.Size() == 0:
		return nil
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err := readHeader(file, path); err != nil {
		return fmt.Errorf("%s exists and %w, so it was left as it is; name another file", path, ErrForeign)
	}
	return nil
}

// Write writes a backup of the store as it is at one moment. release names this program.
func Write(ctx context.Context, from store.Config, release string, w io.Writer) (Summary, error) {
	source, err := store.OpenSource(ctx, from)
	if err != nil {
		return Summary{}, err
	}
	defer source.Close()
	return write(ctx, source, release, w)
}

func write(ctx context.Context, source *store.Source, release string, w io.Writer) (Summary, error) {
	summary := Summary{Store: source.String(), Created: time.Now().UTC().Truncate(time.Second), Rows: map[string]int64{}}
	buffered := bufio.NewWriterSize(w, 64<<10)
	packed, _ := gzip.NewWriterLevel(buffered, gzip.BestSpeed) // It fails only for a level that does not exist.
	hash := sha256.New()
	lines := jsontext.NewEncoder(io.MultiWriter(hash, packed))
	if err := json.MarshalEncode(lines, header{fileVersion, source.Format, summary.Created, release}); err != nil {
		return summary, err
	}
	for _, t := range source.Tables {
		if err := json.MarshalEncode(lines, marker{Table: t.Name, Columns: t.ColumnNames()}); err != nil {
			return summary, err
		}
		if err := source.Rows(ctx, t, func(values []any) error {
			summary.Rows[t.Name]++
			return json.MarshalEncode(lines, values)
		}); err != nil {
			return summary, err
		}
	}
	if err := json.MarshalEncode(lines, marker{SHA256: hex.EncodeToString(hash.Sum(nil))}); err != nil {
		return summary, err
	}
	if err := packed.Close(); err != nil {
		return summary, err
	}
	return summary, buffered.Flush()
}
