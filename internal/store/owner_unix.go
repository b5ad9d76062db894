//go:build unix

package store

import (
	"os"
	"path/filepath"
	"syscall"
)

// giveToFolderOwner lets the service's user open a file that root has made.
func giveToFolderOwner(path string) error {
	folder, err := os.Stat(filepath.Dir(path))
	if err != nil {
		return err
	}
	if owner, known := folder.Sys().(*syscall.Stat_t); known && os.Geteuid() == 0 && owner.Uid != 0 {
		return os.Lchown(path, int(owner.Uid), int(owner.Gid))
	}
	return nil
}
