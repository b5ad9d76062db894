package grant

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"io"
	"sync"
	"time"
)

// record is a shelf's item in the store. Rules repeat so much that packing lets
// the longest ACL fit.
type record struct {
	// Packed is JSON in gzip.
	Packed    []byte    `json:"packed"`
	IdleSince time.Time `json:"idle_since,omitzero"`
}

// packers are reused, since each takes a megabyte and a start packs every model's record.
var packers = sync.Pool{New: func() any { return gzip.NewWriter(nil) }}

func pack(value any) ([]byte, error) {
	var packed bytes.Buffer
	w := packers.Get().(*gzip.Writer)
	defer packers.Put(w)
	w.Reset(&packed)
	err := errors.Join(json.NewEncoder(w).Encode(value), w.Close())
	return packed.Bytes(), err
}

func unpack(packed []byte, into any) error {
	const maxUnpacked = 64 << 20
	r, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return err
	}
	text, err := io.ReadAll(io.LimitReader(r, maxUnpacked))
	if err != nil {
		return err
	}
	return json.Unmarshal(text, into)
}
