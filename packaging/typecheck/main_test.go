package main

import (
	"os"
	"strings"
	"testing"
	"testing/fstest"
)

func TestCodeThatNeedsLinuxIsFound(t *testing.T) {
	dir := t.TempDir()
	err := os.CopyFS(dir, fstest.MapFS{
		"go.mod":               {Data: []byte("module m.example\ngo 1.26\n")},
		"kernel/kernel.go":     {Data: []byte("package kernel")},
		"kernel/open_linux.go": {Data: []byte("package kernel; func Open() {}")},
		"main.go":              {Data: []byte(`package main; import "m.example/kernel"; func main() { kernel.Open() }`)},
	})
	if err != nil {
		t.Fatal(err)
	}
	if err := check(dir, "linux/arm64"); err != nil {
		t.Error(err)
	}
	if err := check(dir, "windows/amd64"); err == nil || !strings.Contains(err.Error(), "undefined: kernel.Open") {
		t.Errorf("for Windows: got %v", err)
	}
}
