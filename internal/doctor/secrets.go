package doctor

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	"golang.org/x/crypto/ssh"

	"github.com/mudroom/mudroom/internal/report"
	"github.com/mudroom/mudroom/internal/textfile"
)

// checkSecrets reads each file of a password or a key once, and shows nothing of it.
func checkSecrets(_ context.Context, s *sheet) {
	seen := map[string]bool{}
	check := func(key, path string, read func(string) error) {
		if path == "" || seen[path] {
			return
		}
		seen[path] = true
		if err := read(path); err != nil {
			s.fail(key, err, mendPath(key))
		} else if isOpenToAll(path) {
			s.add(Warning, path, "every user of this machine can read it", "run: chmod o-r "+path)
		}
	}
	for _, c := range s.Site.Radius.Clients {
		check("secret-file", c.SecretFile, readLine)
		check("coa-secret-file", c.CoA.SecretFile, readLine)
	}
	for _, server := range s.Site.Radius.Proxy {
		check("secret-file", server.SecretFile, readLine)
	}
	for _, listed := range pushedTo(s.Site) {
		check("key-file", listed.KeyFile, readSSHKey)
		check("password-file", listed.PasswordFile, readLine)
		check("enable-file", listed.EnableFile, readLine)
	}
	checkDOTSSecrets(s.Site.DOTS, check)
	// CheckAccess reports what is wrong with these.
	for _, hook := range s.Site.Webhooks {
		check("secret-file", hook.SecretFile, unread)
	}
	if oidc := s.Site.Access.OIDC; oidc != nil {
		check("client-secret-file", oidc.ClientSecretFile, unread)
	}
	if len(seen) > 0 && s.soundSince(0) {
		s.ok("secrets", "no fault in %s", report.Count(len(seen), "file"))
	}
}

func unread(string) error { return nil }

func readLine(path string) error {
	_, err := textfile.Secret(path)
	return err
}

func readSSHKey(path string) error {
	text, err := textfile.Read(path, 1)
	if err != nil {
		return err
	}
	if _, err := ssh.ParsePrivateKey([]byte(text)); err != nil {
		return fmt.Errorf("%s: %w; it must hold a private key with no passphrase, as ssh-keygen -t ed25519 -N '' writes one", path, err)
	}
	return nil
}

// isOpenToAll reports whether the modes of a file and of its folders let anyone read it.
func isOpenToAll(path string) bool {
	path, err := filepath.Abs(path)
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	if err != nil || runtime.GOOS == "windows" {
		return false
	}
	for needed := os.FileMode(0o004); ; needed, path = 0o001, filepath.Dir(path) {
		if info, err := os.Stat(path); err != nil || info.Mode()&needed == 0 {
			return false
		} else if path == filepath.Dir(path) {
			return true
		}
	}
}
