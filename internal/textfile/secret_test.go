package textfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSecret(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secret")
	for _, c := range []struct{ file, secret, cause string }{
		{file: "a b", secret: "a b"},
		{file: " a b \r\n \r\n", secret: " a b "},
		{file: "\ufeff\na b\n", secret: "a b"},
		{file: "\xff\xfea\x00 \x00b\x00\r\x00\n\x00", secret: "a b"},
		{file: "\xfe\xff\x00a\x00 \x00b", secret: "a b"},
		{file: "caf\xe9\n", secret: "caf\xe9"},
		{file: " \n", cause: "empty"},
		{file: "hunter2\rb", cause: "several lines"},
		{file: strings.Repeat("hunter2", 200), cause: "over 1024"},
	} {
		if err := os.WriteFile(path, []byte(c.file), 0o600); err != nil {
			t.Fatal(err)
		}
		secret, err := Secret(path)
		if message := fmt.Sprint(err); secret != c.secret || !strings.Contains(message, c.cause) || strings.Contains(message, "hunter2") {
			t.Errorf("%.20q: got %q and %v", c.file, secret, err)
		}
	}
}
