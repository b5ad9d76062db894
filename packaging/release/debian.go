package main

import (
	"bytes"
	"compress/gzip"
	"os/exec"
	"path/filepath"
	"strings"
)

const (
	nfpmModule = "github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0"
	docFolder  = "doc/mudroom"
	copyright  = `Mudroom is under the Apache License 2.0: /usr/share/common-licenses/Apache-2.0.
Source: https://github.com/mudroom/mudroom

The notices of the software that is built into it are in ` + noticesFile + `, in this folder.
`
)

// share returns a path in what the package installs as /usr/share.
func (b *builder) share(elements ...string) string {
	return filepath.Join(b.scratch, "share", filepath.Join(elements...))
}

func (b *builder) writeShare(program, notices string) error {
	files := map[string]string{docFolder + "/copyright": copyright, docFolder + "/" + noticesFile: notices}
	for path, command := range map[string]string{
		"man/man1/mudroom.1.gz":                  "man",
		"bash-completion/completions/mudroom":    "completion bash",
		"zsh/vendor-completions/_mudroom":        "completion zsh",
		"fish/vendor_completions.d/mudroom.fish": "completion fish",
	} {
		text, err := b.run(nil, program, strings.Fields(command)...)
		if err != nil {
			return err
		}
		files[path] = text
	}
	for path, text := range files {
		data := []byte(text)
		if strings.HasSuffix(path, ".gz") {
			data = compressed(data)
		}
		if err := write(b.share(path), data, 0o644); err != nil {
			return err
		}
	}
	return b.copyDocuments()
}

func compressed(data []byte) []byte {
	var packed bytes.Buffer
	// None of this can fail: the level exists, and the writer is a buffer.
	w, _ := gzip.NewWriterLevel(&packed, gzip.BestCompression)
	_, _ = w.Write(data)
	_ = w.Close()
	return packed.Bytes()
}

// pack returns the path of a Debian package that holds program.
func (b *builder) pack(program, arch, version string) (string, error) {
	version = debianVersion(version)
	path := filepath.Join(b.scratch, "mudroom_"+version+"_"+arch+".deb")
	command := []string{"nfpm", "package", "--config", "packaging/nfpm.yaml", "--packager", "deb", "--target", path}
	if _, err := exec.LookPath("nfpm"); err != nil {
		command = append([]string{"go", "run", nfpmModule}, command[1:]...)
	}
	env := []string{"MUDROOM_ARCH=" + arch, "MUDROOM_VERSION=" + version, "MUDROOM_PROGRAM=" + program, "MUDROOM_SHARE=" + b.share()}
	_, err := b.run(env, command[0], command[1:]...)
	return path, err
}

// debianVersion makes a prerelease sort before its release, as in semantic versions.
func debianVersion(version string) string {
	version, build, hasBuild := strings.Cut(version, "+")
	version = strings.Replace(version, "-", "~", 1)
	if hasBuild {
		version += "+" + build
	}
	return strings.ReplaceAll(version, "-", ".")
}
