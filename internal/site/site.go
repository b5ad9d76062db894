// Package site reads the site file: the operator's facts and settings.
package site

import (
	"net/netip"
	"time"

	"github.com/mudroom/mudroom/internal/inventory"
	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/resolve"
)

// Site is a checked site file. The zero Site holds the defaults. Paths are
// already joined to the file's folder.
type Site struct {
	// Path is where the file was read from, or "" with no file.
	Path string

	Facts         resolve.Site
	ThingNetworks []netip.Prefix
	Unknown       Unknown

	Inventory []string
	Assign    []inventory.Assignment
	Hosts     string
	// Resolvers look up the names in rules. The default is DNS servers' port 53.
	Resolvers []netip.AddrPort
	Mirror    string
	OwnFiles  string
	Cache     string

	// EndOfSupport holds the first moment at which each model has no support.
	EndOfSupport map[mudurl.URL]time.Time

	Trust         []Trust
	CRLs          []string
	Accept        []Accept
	AllowUnsigned bool
	TLSCAs        []string
	AllowNetworks []netip.Prefix
	Proxy         string

	// Switches are found by their names in lower case.
	Switches map[string]Switch
	Push     Push

	Watch   Watch
	Refresh Refresh

	Enforcers []Enforcer

	Mode       Mode
	ModelModes map[mudurl.URL]Mode
	Things     Things

	Webhooks []Webhook
	Radius   Radius
	Access   Access
	// DOTS is nil unless the file has the key.
	DOTS *DOTS
}

// Unknown says what hosts in the thing networks get when they have no MUD URL.
type Unknown uint8

// The values of the key unknown.
const (
	UnknownAllow Unknown = iota
	UnknownRestrict
	UnknownDeny
)

// Trust names a file of signers' CAs, or the system's roots.
type Trust struct {
	File   string
	System bool
	// For holds the authorities of the makers that the CAs speak for. With
	// none, they speak for every maker.
	For []string
}

// Accept approves one file, whatever its signature.
type Accept struct {
	URL    mudurl.URL
	SHA256 [32]byte
}
