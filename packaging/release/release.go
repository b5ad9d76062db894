package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
)

// builder makes one release in a scratch folder.
type builder struct {
	options
	root, scratch string
}

// release adds its files to the output folder only once all of them are made.
func release(o options, progress io.Writer) (err error) {
	b := &builder{options: o}
	module, err := b.run(nil, "go", "env", "GOMOD")
	if err != nil {
		return err
	}
	if filepath.Base(strings.TrimSpace(module)) != "go.mod" {
		return errors.New("run this within Mudroom's source")
	}
	b.root = filepath.Dir(module)
	notices, err := b.notices()
	if err != nil {
		return err
	}
	if b.out, err = filepath.Abs(b.out); err != nil {
		return err
	}
	if b.scratch, err = os.MkdirTemp("", "mudroom-release-"); err != nil {
		return err
	}
	defer os.RemoveAll(b.scratch)

	// The program for this machine tells the version, and prints the man page and completions.
	host := target{runtime.GOOS, runtime.GOARCH}
	fmt.Fprintln(progress, "building for", host)
	if err := b.compile(host); err != nil {
		return err
	}
	said, err := b.run(nil, b.program(host), "--version")
	if err != nil {
		return err
	}
	version := strings.TrimPrefix(strings.TrimSpace(strings.TrimPrefix(said, "mudroom version")), "v")
	if err := b.writeShare(b.program(host), notices); err != nil {
		return err
	}

	files := map[string]string{"LICENSE": filepath.Join(b.root, "LICENSE"), noticesFile: b.share(docFolder, noticesFile)}
	for _, t := range b.targets {
		if t != host {
			fmt.Fprintln(progress, "building for", t)
			if err := b.compile(t); err != nil {
				return err
			}
		}
		files["mudroom-"+version+"-"+filepath.Base(b.program(t))] = b.program(t)
		if t.system == "linux" {
			path, err := b.pack(b.program(t), t.arch, version)
			if err != nil {
				return err
			}
			files[filepath.Base(path)] = path
		}
	}
	return publish(files, b.out, progress)
}

func (b *builder) program(t target) string {
	path := filepath.Join(b.scratch, t.system+"-"+t.arch)
	if t.system == "windows" {
		path += ".exe"
	}
	return path
}

func (t target) environment() []string {
	return []string{"CGO_ENABLED=0", "GOOS=" + t.system, "GOARCH=" + t.arch}
}

func (b *builder) compile(t target) error {
	args := []string{"build", "-buildvcs=auto", "-ldflags=-s -w -X main.release=" + b.version, "-o", b.program(t)}
	if !b.keepPaths {
		args = append(args, "-trimpath")
	}
	_, err := b.run(t.environment(), "go", append(args, "./cmd/mudroom")...)
	return err
}

// run returns what a program prints when run in the module's root.
func (b *builder) run(env []string, program string, args ...string) (string, error) {
	var stderr strings.Builder
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = b.root, &stderr
	cmd.Env = append(cmd.Environ(), env...)
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s%s", cmd, err, out, &stderr)
	}
	return string(out), nil
}
