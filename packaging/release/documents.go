package main

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// documents keep their places in the package, so that the links between them hold.
var documents = []string{"README.md", "ARCHITECTURE.md", "LICENSE", "docs", "examples"}

func (b *builder) copyDocuments() error {
	paths, err := b.listDocuments()
	if err != nil {
		return err
	}
	for _, path := range paths {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		data, err := os.ReadFile(filepath.Join(b.root, path))
		if err != nil {
			return err
		}
		mode := os.FileMode(0o644)
		if bytes.HasPrefix(data, []byte("#!")) {
			mode = 0o755
		}
		if err := write(b.share(docFolder, path), data, mode); err != nil {
			return err
		}
	}
	return nil
}

// listDocuments leaves out what git does not track, since trying the examples leaves keys and secrets beside them.
func (b *builder) listDocuments() (paths []string, err error) {
	if _, err := os.Stat(filepath.Join(b.root, ".git")); !errors.Is(err, fs.ErrNotExist) {
		listing, err := b.run(nil, "git", append([]string{"ls-files", "-z", "--"}, documents...)...)
		return strings.FieldsFunc(listing, func(r rune) bool { return r == 0 }), err
	}
	for _, top := range documents {
		err = errors.Join(err, fs.WalkDir(os.DirFS(b.root), top, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				paths = append(paths, path)
			}
			return err
		}))
	}
	return paths, err
}
