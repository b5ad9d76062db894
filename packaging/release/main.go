// Command release builds Mudroom's programs, Debian packages, licence notices
// and checksums. Run it within the module:
//
//	go run ./packaging/release
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
)

const defaultTargets = "linux/amd64,linux/arm64,darwin/arm64,windows/amd64"

var (
	knownTargets = []target{{"linux", "amd64"}, {"linux", "arm64"}, {"darwin", "amd64"}, {"darwin", "arm64"}, {"windows", "amd64"}, {"windows", "arm64"}}
	versionForm  = regexp.MustCompile(`^v?\d+\.\d+\.\d+(-[0-9A-Za-z.-]+)?(\+[0-9A-Za-z.-]+)?$`)
)

type target struct{ system, arch string }

func (t target) String() string { return t.system + "/" + t.arch }

type options struct {
	targets      []target
	version, out string
	keepPaths    bool
}

func main() {
	o, err := parseOptions(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	}
	if err != nil {
		os.Exit(2)
	}
	if err := release(o, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
}

// parseOptions also prints what is wrong, as package flag does.
func parseOptions(args []string, stderr io.Writer) (o options, err error) {
	flags := flag.NewFlagSet("release", flag.ContinueOnError)
	flags.SetOutput(stderr)
	targets := flags.String("targets", defaultTargets, "build for these `SYSTEM/ARCH,...`")
	flags.StringVar(&o.version, "version", "", "name the release, as in 1.2.3 (default what Go makes of the git tag or commit)")
	flags.StringVar(&o.out, "out", "dist", "write into this `FOLDER`")
	flags.BoolVar(&o.keepPaths, "keep-paths", false, "leave this machine's paths in the programs, which lets Go reuse what it compiled for tests")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	switch {
	case flags.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q; only flags are taken, and -help lists them", flags.Arg(0))
	case o.version != "" && !versionForm.MatchString(o.version):
		err = fmt.Errorf("-version %q is not of the form 1.2.3 or 1.2.3-rc.1", o.version)
	case o.out == "":
		err = errors.New("-out is empty; name a folder")
	default:
		o.targets, err = parseTargets(*targets)
	}
	if err != nil {
		fmt.Fprintln(stderr, "release:", err)
	}
	return o, err
}

func parseTargets(list string) (targets []target, err error) {
	for name := range strings.SplitSeq(list, ",") {
		system, arch, _ := strings.Cut(strings.TrimSpace(name), "/")
		t := target{system, arch}
		if !slices.Contains(knownTargets, t) {
			return nil, fmt.Errorf("-targets: %q is none of %v", name, knownTargets)
		}
		if !slices.Contains(targets, t) {
			targets = append(targets, t)
		}
	}
	return targets, nil
}
