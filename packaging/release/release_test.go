package main

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/mudroom/mudroom/internal/testenv"
)

// output runs a program that must succeed.
func output(t *testing.T, dir string, env []string, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, program), args...)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), env...)
	out, err := cmd.CombinedOutput()
	check(t, err, cmd, string(out))
	return string(out)
}

func check(t *testing.T, err error, details ...any) {
	t.Helper()
	if err != nil {
		t.Fatal(append([]any{err}, details...)...)
	}
}

func wantIn(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%.2000s", part, text)
		}
	}
}

func TestWrongCallsAreExplained(t *testing.T) {
	for line, want := range map[string]string{
		"-targets linux":        `"linux" is none of [linux/amd64`,
		"-targets=":             `"" is none of`,
		"-version=1.2.3_-X":     "not of the form 1.2.3",
		"-out=":                 "name a folder",
		"linux/amd64":           "only flags",
		"-target=linux/amd64":   "-targets SYSTEM/ARCH",
		"-targets=linux/amd64,": "is none of",
	} {
		var said strings.Builder
		if _, err := parseOptions(strings.Fields(line), &said); err == nil {
			t.Errorf("%s is accepted", line)
		}
		wantIn(t, said.String(), want)
	}
}

func TestDebianOrdersVersionsAsGoDoes(t *testing.T) {
	rising := []string{"0.0.0-20261225105000-0123456789ab+dirty", "1.2.3-rc.1", "1.2.3", "1.2.4-0.20261225105000-0123456789ab", "1.2.4-rc.1", "1.2.4"}
	for i := range len(rising) - 1 {
		output(t, "", nil, "dpkg", "--validate-version", debianVersion(rising[i]))
		output(t, "", nil, "dpkg", "--compare-versions", debianVersion(rising[i]), "lt", debianVersion(rising[i+1]))
	}
}

// moduleWith returns a module whose program links one dependency, and on Windows another.
func moduleWith(t *testing.T, more map[string]string) string {
	files := fstest.MapFS{}
	for _, set := range []map[string]string{{
		"go.mod":                     "module m.example\ngo 1.26\nrequire (\na.example v1.0.0\nw.example v1.0.0\n)\nreplace a.example => ./a\nreplace w.example => ./w\n",
		"cmd/mudroom/main.go":        `package main; import _ "a.example/used/below"; func main() {}`,
		"cmd/mudroom/os_windows.go":  `package main; import _ "w.example"`,
		"a/go.mod":                   "module a.example",
		"a/used/below/code.go":       "package below",
		"a/used/below/license_of.go": "package below // no notice",
		"w/go.mod":                   "module w.example",
		"w/code.go":                  "package w",
	}, more} {
		for name, text := range set {
			files[name] = &fstest.MapFile{Data: []byte(text)}
		}
	}
	dir := t.TempDir()
	check(t, os.CopyFS(dir, files))
	return dir
}

func TestNoticesCoverWhatIsLinked(t *testing.T) {
	b := builder{root: moduleWith(t, map[string]string{
		"a/license.md": "A's terms", "a/NOTICE": "A's notice", "a/used/LICENSE": "terms of a part", "a/unused/LICENSE": "no notice",
		"w/COPYING": "W's terms",
	})}
	b.targets = []target{{"linux", "arm64"}, {"windows", "amd64"}}
	text, err := b.notices()
	check(t, err)
	wantIn(t, text, "The Go Authors", "a.example@v1.0.0", "A's terms", "A's notice", "terms of a part", "W's terms")
	if strings.Contains(text, "no notice") {
		t.Errorf("too much was gathered:\n%s", text)
	}
}

func TestMissingLicenceStopsTheRelease(t *testing.T) {
	t.Chdir(moduleWith(t, map[string]string{"a/NOTICE": "not a licence", "a/used/LICENSE": "only of a part", "w/LICENSE": "\n"}))
	o, err := parseOptions(nil, io.Discard)
	check(t, err)
	if err = release(o, io.Discard); err == nil {
		t.Fatal("the release was made")
	}
	wantIn(t, err.Error(), "a.example@v1.0.0 has no LICENSE", "w.example@v1.0.0 has no LICENSE")
	if _, err := os.Stat(o.out); err == nil {
		t.Error("the output folder was made")
	}
}

func TestOnlyTrackedDocumentsAreShipped(t *testing.T) {
	root := moduleWith(t, map[string]string{
		"README.md": "", "ARCHITECTURE.md": "", "LICENSE": "", "docs/ä page.md": "", "examples/demo": "#!/bin/sh", "examples/demo_test.go": "",
	})
	checkShipped := func() {
		t.Helper()
		b := builder{root: root, scratch: t.TempDir()}
		check(t, b.copyDocuments())
		got := output(t, b.share(docFolder), []string{"LC_ALL=C"}, "sh", "-c", "find * -type f | sort; test -x examples/demo")
		if want := "ARCHITECTURE.md\nLICENSE\nREADME.md\ndocs/ä page.md\nexamples/demo\n"; got != want {
			t.Errorf("shipped:\n%swant:\n%s", got, want)
		}
	}
	checkShipped() // An unpacked archive of the source.

	output(t, root, nil, "git", "init")
	output(t, root, nil, "git", "add", ".")
	check(t, os.WriteFile(filepath.Join(root, "examples", "server.key"), nil, 0o600))
	checkShipped()
}

// go install refuses a module that replaces or excludes another.
func TestModuleReplacesNothing(t *testing.T) {
	if parsed := output(t, testenv.Root(t), nil, "go", "mod", "edit", "-json"); strings.Contains(parsed, `"Replace": [`) || strings.Contains(parsed, `"Exclude": [`) {
		t.Errorf("go.mod has replace or exclude:\n%s", parsed)
	}
}

func TestInstallFromAClone(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	origin, clone := filepath.Join(dir, "mudroom.git"), filepath.Join(dir, "clone")
	git := func(args ...string) {
		env := []string{"GIT_CONFIG_GLOBAL=" + os.DevNull, "GIT_CONFIG_NOSYSTEM=1"}
		output(t, dir, env, "git", append([]string{"-c", "user.name=test", "-c", "user.email=test@mudroom.invalid"}, args...)...)
	}
	// The repository is made from the files as they are now, so that the test is of them.
	git("init", "--bare", origin)
	git("--git-dir", origin, "--work-tree", testenv.Root(t), "add", "--all")
	git("--git-dir", origin, "--work-tree", testenv.Root(t), "commit", "--message", "Release")
	git("--git-dir", origin, "tag", "v1.2.3")
	git("clone", "file://"+filepath.ToSlash(origin), clone)
	output(t, clone, []string{"GOBIN=" + dir, "CGO_ENABLED=0"}, "go", "install", "-buildvcs=auto", "-ldflags=-w", "./cmd/mudroom")

	campus, program := filepath.Join(dir, "campus"), filepath.Join(dir, "mudroom")
	check(t, os.Rename(filepath.Join(clone, "examples", "campus"), campus))
	check(t, os.RemoveAll(clone))
	home := []string{"HOME=" + dir, "XDG_CACHE_HOME=" + dir}
	wantIn(t, output(t, campus, home, program, "--version"), "mudroom version v1.2.3\n")
	wantIn(t, output(t, campus, home, program, "compile", "--site", "site.yaml", "--offline", "--format", "ios"), lampsACL...)
}

// lampsACL is part of what the example campus compiles to.
var lampsACL = []string{"\nip access-list extended mud-lamp-l2-", "\n permit tcp any host 10.20.1.5 eq 8443\n"}
