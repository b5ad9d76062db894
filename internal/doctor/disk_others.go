//go:build !linux && !darwin

package doctor

import (
	"io/fs"
	"os"
)

func ownerOf(fs.FileInfo) int { return os.Geteuid() }

// Only a write would tell here, and nothing may be changed.
func mayWrite(string) error { return nil }

func freeBytes(string) (free uint64, known bool) { return 0, false }
