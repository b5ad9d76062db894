package main

import (
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const checksumsFile = "SHA256SUMS"

// publish copies files, given as new name and present path, and lists their checksums.
func publish(files map[string]string, folder string, progress io.Writer) error {
	var sums strings.Builder
	for _, name := range slices.Sorted(maps.Keys(files)) {
		data, err := os.ReadFile(files[name])
		if err != nil {
			return err
		}
		mode := os.FileMode(0o644)
		if strings.HasPrefix(name, "mudroom-") {
			mode = 0o755
		}
		if err := write(filepath.Join(folder, name), data, mode); err != nil {
			return err
		}
		fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(data), name)
		fmt.Fprintln(progress, "wrote", filepath.Join(folder, name))
	}
	return write(filepath.Join(folder, checksumsFile), []byte(sums.String()), 0o644)
}

// write gives the file that mode, whatever the umask.
func write(path string, data []byte, mode os.FileMode) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	if err := os.WriteFile(path, data, mode); err != nil {
		return err
	}
	return os.Chmod(path, mode)
}
