package site

import _ "embed"

// Starter is a site file for a new site, with a commented example of every key.
//
//go:embed starter.yaml
var Starter string
