package service

import (
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/textfile"
)

// fingerprint is the same for two nodes whose operator's files lead to the same
// policies. A file that cannot be read counts as empty.
func fingerprint(s *site.Site) string {
	sum := sha256.New()
	fmt.Fprintf(sum, "%v %t\n", sharedKeys(s.Path), s.AllowUnsigned)
	add := func(file fs.File, err error) {
		if content := sha256.New(); err == nil {
			_, _ = io.Copy(content, file)
			_ = file.Close()
			sum.Write(content.Sum(nil))
		}
	}
	paths := slices.Concat(s.Inventory, s.CRLs, []string{s.Hosts, s.Access.RulesFile})
	for _, trust := range s.Trust {
		paths = append(paths, trust.File)
	}
	for _, path := range paths {
		// A pipe can be read only once.
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			add(os.Open(path))
		}
	}
	if own := os.DirFS(s.OwnFiles); s.OwnFiles != "" {
		_ = fs.WalkDir(own, ".", func(path string, _ fs.DirEntry, _ error) error {
			if strings.HasSuffix(strings.ToLower(path), ".json") {
				add(own.Open(path))
			}
			return nil
		})
	}
	return fmt.Sprintf("%.6x", sum.Sum(nil))
}

// sharedKeys returns a site file without its layout, its comments and the keys
// that are about one machine.
func sharedKeys(path string) (keys map[string]any) {
	const maxMiB = 128
	text, _ := textfile.Read(path, maxMiB)
	if text = strings.ReplaceAll(text, "\u00a0", " "); yaml.Unmarshal([]byte(text), &keys) != nil {
		return map[string]any{"": text}
	}
	for _, key := range []string{"watch", "enforcers", "cache"} {
		delete(keys, key)
	}
	for key, local := range map[string][]string{"radius": {"listen", "accounting"}, "push": {"syslog"}, "dots": {"signal", "data", "cert", "key"}} {
		inner, _ := keys[key].(map[string]any)
		for _, name := range local {
			delete(inner, name)
		}
	}
	return keys
}
