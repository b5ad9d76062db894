package lab

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/testenv"
)

// patience bounds every wait. It is long, for busy machines.
const patience = time.Minute

// Lab is one test's hosts and files. What goes wrong in it fails that test.
type Lab struct {
	// Dir is a scratch folder. In command lines, $D stands for it.
	Dir string
	tb  testing.TB
}

// New returns an empty Lab, or skips the test where there can be none.
func New(tb testing.TB) *Lab {
	tb.Helper()
	testenv.NeedNamespaces(tb)
	// Daemons that drop root cannot enter tb.TempDir, whose path may also be too
	// long for a socket.
	dir, err := os.MkdirTemp("", "mudroom-")
	l := &Lab{Dir: dir, tb: tb}
	l.check(err)
	tb.Cleanup(func() { os.RemoveAll(dir) })
	l.check(os.Chmod(dir, 0o755))
	return l
}

// Write puts a file in Dir, and returns its path.
func (l *Lab) Write(name, text string) string {
	l.tb.Helper()
	path := filepath.Join(l.Dir, name)
	l.check(os.MkdirAll(filepath.Dir(path), 0o755))
	l.check(os.WriteFile(path, []byte(text), 0o644))
	return path
}

// Await returns once done is true.
func (l *Lab) Await(what string, done func() bool) {
	l.tb.Helper()
	testenv.Await(l.tb, what, done)
}

func (l *Lab) check(err error) {
	l.tb.Helper()
	if err != nil {
		l.tb.Fatal(err)
	}
}
