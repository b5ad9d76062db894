package campus

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const mirrorName, cloudsName = "mirror", "clouds.hosts"

// writeMirror saves what the makers' servers and DNS would answer now.
func (c *Campus) writeMirror() error {
	for url, file := range c.makers.files.Range {
		path := filepath.Join(c.config.Dir, mirrorName, strings.TrimPrefix(url.(string), "https://"))
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return err
		}
		if err := os.WriteFile(path, file.([]byte), 0o600); err != nil {
			return err
		}
	}
	var hosts []byte
	for name, address := range c.resolver.clouds {
		hosts = fmt.Appendf(hosts, "%s %s\n", address, name)
	}
	return os.WriteFile(filepath.Join(c.config.Dir, cloudsName), hosts, 0o600)
}
