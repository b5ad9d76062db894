// Package backup copies a store to a file and back, between any two kinds of
// database. docs/backup.md describes the file, which every later release must read.
package backup

import (
	"errors"
	"time"
)

// fileVersion changes only when an older release would misread the lines.
const fileVersion = 1

// maxLine has room for the largest file that a store holds, in base64, and its record.
const maxLine = 32 << 20

// The kinds of failure, for errors.Is. A newer backup is a store.ErrNewer.
var (
	ErrForeign = errors.New("is not a Mudroom backup")
	ErrDamaged = errors.New("is damaged or cut short")
)

// header is the first line.
type header struct {
	Version int       `json:"mudroom_backup"`
	Format  int       `json:"store_format"`
	Created time.Time `json:"created"`
	Release string    `json:"release"`
}

// A marker is a line that starts a table, or else the last line. Each other line is
// a row: an array of numbers and strings, with bytes in base64.
type marker struct {
	Table   string   `json:"table,omitzero"`
	Columns []string `json:"columns,omitzero"`
	// SHA256 is the hash of all the lines before.
	SHA256 string `json:"sha256,omitzero"`
}

// Summary says what was copied.
type Summary struct {
	// Store names the store, without any password.
	Store string
	// Created is when the backup was made.
	Created time.Time
	// Rows counts by table.
	Rows map[string]int64
}
