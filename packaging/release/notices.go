package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const noticesFile = "NOTICES.txt"

var (
	licenceName = regexp.MustCompile(`(?i)^(licen[cs]e|copying|unlicense)([-_.]|$)`)
	noticeName  = regexp.MustCompile(`(?i)^(notice|patents|copyright)([-_.]|$)`)
)

// component is foreign software in the programs.
type component struct {
	name, source, root string
	// packages are the folders whose code is used. They may have licences of their own.
	packages []string
}

// notices gathers the licences of Go and of every module that one of the targets links.
func (b *builder) notices() (string, error) {
	toolchain, err := b.run(nil, "go", "env", "GOVERSION", "GOROOT")
	if err != nil {
		return "", err
	}
	version, root, _ := strings.Cut(strings.TrimSpace(toolchain), "\n")
	components := map[string]component{"": {name: "Go's runtime and library " + version, source: "https://go.dev/dl/", root: root}}

	const format = "{{if and .Module (not .Module.Main)}}{{.Module.Path}}@{{.Module.Version}}\t{{.Module.Dir}}\t{{.Dir}}\n{{end}}"
	for _, t := range b.targets {
		listing, err := b.run(t.environment(), "go", "list", "-deps", "-f", format, "./cmd/mudroom")
		if err != nil {
			return "", err
		}
		for line := range strings.Lines(listing) {
			if fields := strings.Split(strings.TrimSuffix(line, "\n"), "\t"); len(fields) == 3 {
				module := fields[0]
				components[module] = component{module, "go mod download " + module, fields[1], append(components[module].packages, fields[2])}
			}
		}
	}

	text := "Mudroom's programs hold the software below, unchanged. Each part is under its own licence.\n"
	var failures []error
	for _, key := range slices.Sorted(maps.Keys(components)) {
		notice, err := components[key].notice()
		text, failures = text+notice, append(failures, err)
	}
	return text, errors.Join(failures...)
}

func (c component) notice() (string, error) {
	folders := []string{c.root}
	for _, folder := range c.packages {
		for ; len(folder) > len(c.root); folder = filepath.Dir(folder) {
			folders = append(folders, folder)
		}
	}
	slices.Sort(folders)

	text, licensed := fmt.Sprintf("\n%s\n%s\nSource: %s\n", strings.Repeat("=", 79), c.name, c.source), false
	for _, folder := range slices.Compact(folders) {
		entries, err := os.ReadDir(folder)
		if err != nil {
			return "", fmt.Errorf("looking for the licence of %s: %w", c.name, err)
		}
		for _, entry := range entries {
			isLicence := licenceName.MatchString(entry.Name())
			if entry.IsDir() || strings.HasSuffix(entry.Name(), ".go") || !isLicence && !noticeName.MatchString(entry.Name()) {
				continue
			}
			path := filepath.Join(folder, entry.Name())
			data, err := os.ReadFile(path)
			if err != nil {
				return "", err
			}
			licensed = licensed || isLicence && folder == c.root && strings.TrimSpace(string(data)) != ""
			text += fmt.Sprintf("\n-- %s --\n\n%s\n", filepath.ToSlash(path[len(c.root)+1:]), strings.TrimRight(string(data), "\r\n"))
		}
	}
	if !licensed {
		return "", fmt.Errorf("%s has no LICENSE or COPYING file in %s, so it cannot be shipped; use a copy that has one", c.name, c.root)
	}
	return text, nil
}
