package main

import "runtime/debug"

// release is set by the linker, when packaging/release is given a version.
var release string

// version is the release, or else the module's version as the Go tools stamped it.
func version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "0.1.0-dev"
}
