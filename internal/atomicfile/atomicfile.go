// Package atomicfile replaces files so that no reader, and no crash, ever
// meets half of one.
package atomicfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Write replaces the file at path with data. A file that is already there
// keeps its permissions; a new one gets perm.
func Write(path string, data []byte, perm fs.FileMode) error {
	if old, err := os.Stat(path); err == nil {
		perm = old.Mode().Perm()
	}
	return replace(path, perm, os.Rename, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// Stream replaces the file at path with what write produces, and gives it perm.
// Once it has returned, the file outlasts a power cut.
func Stream(path string, perm fs.FileMode, write func(io.Writer) error) error {
	return replace(path, perm, Rename, write)
}

// Rename is os.Rename that also syncs the folder, where the system can.
func Rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	if folder, err := os.Open(filepath.Dir(to)); err == nil {
		_ = folder.Sync()
		_ = folder.Close()
	}
	return nil
}

func replace(path string, perm fs.FileMode, rename func(from, to string) error, write func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if old, err := os.Stat(path); err == nil && !old.Mode().IsRegular() {
		return fmt.Errorf("cannot write %s: it is not a regular file", path)
	}
	temp, err := os.CreateTemp(filepath.Dir(path), ".mudroom-*.tmp")
	if err == nil {
		if err = fill(temp, perm, write); err == nil {
			err = rename(temp.Name(), path)
		}
		if err != nil {
			_ = os.Remove(temp.Name()) // The first error is the one to report.
		}
	}
	if err == nil {
		return nil
	}
	// The temporary name would only confuse.
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok && (temp == nil || pathErr.Path == temp.Name()) {
		err = pathErr.Err
	}
	return fmt.Errorf("cannot write %s: %w", path, err)
}

func fill(file *os.File, perm fs.FileMode, write func(io.Writer) error) error {
	err := write(file)
	if err == nil {
		err = file.Chmod(perm)
	}
	if err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}
