// Command typecheck shows that the module's code is sound for other systems, in
// a small part of the time that compiling it for them takes:
//
//	go run ./packaging/typecheck darwin/arm64 windows/amd64
//
// Of the dependencies it reads only the declarations.
package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

func main() {
	if len(os.Args) < 2 {
		fmt.Fprintln(os.Stderr, "usage: typecheck SYSTEM/ARCH ...")
		os.Exit(2)
	}
	for _, target := range os.Args[1:] {
		if err := check(".", target); err != nil {
			fmt.Fprintf(os.Stderr, "for %s:\n%v\n", target, err)
			os.Exit(1)
		}
	}
}

// listed is a package, as go list describes it.
type listed struct {
	ImportPath, Dir string
	GoFiles         []string
	ImportMap       map[string]string
	DepOnly         bool
}

type importer func(path string) (*types.Package, error)

func (i importer) Import(path string) (*types.Package, error) { return i(path) }

func check(dir, target string) error {
	system, arch, _ := strings.Cut(target, "/")
	var stderr strings.Builder
	list := exec.Command("go", "list", "-deps", "-json=ImportPath,Dir,GoFiles,ImportMap,DepOnly", "./...")
	list.Dir, list.Stderr = dir, &stderr
	list.Env = append(list.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+arch)
	out, err := list.Output()
	if err != nil {
		return fmt.Errorf("go list: %w\n%s", err, &stderr)
	}

	positions, checked := token.NewFileSet(), map[string]*types.Package{"unsafe": types.Unsafe}
	// A package is listed after all that it imports.
	for packages := json.NewDecoder(bytes.NewReader(out)); packages.More(); {
		var p listed
		if err := packages.Decode(&p); err != nil {
			return err
		}
		if checked[p.ImportPath] == nil {
			if checked[p.ImportPath], err = p.check(positions, checked, types.SizesFor("gc", arch)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p listed) check(positions *token.FileSet, checked map[string]*types.Package, sizes types.Sizes) (*types.Package, error) {
	var files []*ast.File
	for _, name := range p.GoFiles {
		file, err := parser.ParseFile(positions, filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		files = append(files, file)
	}
	var faults []error
	config := types.Config{
		IgnoreFuncBodies: p.DepOnly,
		Sizes:            sizes,
		Error:            func(err error) { faults = append(faults, err) },
		Importer: importer(func(path string) (*types.Package, error) {
			if vendored, ok := p.ImportMap[path]; ok {
				path = vendored
			}
			return checked[path], nil
		}),
	}
	result, _ := config.Check(p.ImportPath, positions, files, nil) // Error has seen every fault.
	return result, errors.Join(faults...)
}
