package site

import (
	"net/netip"
	"net/url"
	"slices"
	"time"
)

// DOTS says who may ask for filtering, and what does the filtering. Load fills
// in every default.
type DOTS struct {
	// Signal is listened on over both UDP and TCP. Either may be empty.
	Signal, Data []netip.AddrPort
	// Cert and Key are "" if only pre-shared keys are used.
	Cert, Key      string
	ClientCA, CRLs []string

	// WindDown is how long a mitigation goes on after its client withdraws it.
	WindDown time.Duration
	// MaxLifetime is the longest that is granted, or 0 to grant "indefinite" too.
	MaxLifetime time.Duration
	Conflicts   Conflicts
	// Gateways are the common names, in lower case, whose cdid is believed.
	Gateways []string
	// Redirect, if set, sends every client to another server.
	Redirect *Redirect

	// Blockers are sorted by name, and include the implicit one.
	Blockers  []Blocker
	Customers []Customer
	CallHome  []CallHome

	Upstream   *Upstream
	OpenHybrid *OpenHybrid
}

// UsesKernel reports whether one of the blockers is this machine's kernel.
func (d *DOTS) UsesKernel() bool {
	return slices.ContainsFunc(d.Blockers, func(b Blocker) bool { return b.Type == BlockerNFTables })
}

// Conflicts says what becomes of a request that overlaps another client's.
type Conflicts uint8

// The values of the key conflicts.
const (
	ConflictsRejectNew Conflicts = iota
	ConflictsRejectAll
	ConflictsAllow
)

// Redirect names an alternative server (RFC 9132, section 4.6).
type Redirect struct {
	Server    string
	Addresses []netip.Addr
	TTL       time.Duration
}

// BlockerType is a means of filtering.
type BlockerType string

// The types of blocker.
const (
	BlockerNFTables  BlockerType = NFTables
	BlockerBlackhole BlockerType = "blackhole"
	BlockerFlowSpec  BlockerType = "flowspec"
	BlockerArista    BlockerType = "arista"
)

// Blocker is one place where DOTS filters.
type Blocker struct {
	Name string
	Type BlockerType
	// Capacity is the most entries that it takes.
	Capacity int

	// Address is the host and port of a GoBGP daemon's API. It is spoken to over
	// TLS if TLS.CA is set.
	Address string
	TLS     DialTLS
	// NextHop and NextHop6 are those of a blackhole's routes. The defaults are
	// 0.0.0.0 and ::.
	NextHop, NextHop6 netip.Addr
	// Communities go on each route. A blackhole's default is BLACKHOLE (RFC 7999).
	Communities []uint32
	// WholeTargets lets a blackhole serve a request that names ports or protocols.
	WholeTargets bool

	// Switch is a copy of the one under switches, with its address and login.
	Switch    Switch
	Interface string
	// Outbound binds the ACL to what leaves the interface.
	Outbound bool
}

// DialTLS says how the two ends of a connection that Mudroom opens prove themselves.
type DialTLS struct {
	// ServerName is "" for the host of the address.
	ServerName string
	CA         []string
	Cert, Key  string
	// PSKIdentity and PSKFile stand in place of the others.
	PSKIdentity, PSKFile string
}

// Customer is a party that may ask for its own addresses to be protected.
type Customer struct {
	// Name is the CommonName, or else the PSKIdentity. No two customers share one.
	Name string
	// CommonName is in lower case, and is matched in any case.
	CommonName           string
	PSKIdentity, PSKFile string

	Prefixes []netip.Prefix
	// FQDNs are in lower case, with no final dot.
	FQDNs, URIs []string

	// RequestBlockers and ACLBlockers are names. Where the file names none, they
	// hold every blocker whose type can serve that kind. Empty means none.
	RequestBlockers, ACLBlockers []string
	// VRF is a route target, as 65000:100 or 192.0.2.1:100, or "" to drop.
	VRF string
	// Interface stands in place of an Arista blocker's own.
	Interface string

	DOTSLimits
}

// DOTSLimits bound what one customer or provider may ask for. None is zero.
type DOTSLimits struct {
	MaxMitigations, MaxACLs, MaxAliases int
	// MaxClients is the most cuids.
	MaxClients        int
	RequestsPerSecond int
}

// CallHome is a provider that Mudroom dials, and then takes requests from (RFC 9066).
type CallHome struct {
	// Name is unique among providers. The default is the Address.
	Name string
	// Address is a host and a port.
	Address string
	// Transport is "" for DTLS and then TLS, or "dtls" or "tls" for one alone.
	Transport string
	// TLS has the server's Cert and Key unless the file names others.
	TLS DialTLS
	// Approval makes each request wait for an operator.
	Approval bool
	// Prefixes hold the sources that it may name, outside addresses of NAT
	// included. If empty, a source need only lead to a thing.
	Prefixes []netip.Prefix
	// InsideSources lets it name addresses that are seen only inside the site.
	InsideSources bool
	// Blockers is as Customer.RequestBlockers, and never holds a blackhole.
	Blockers []string

	DOTSLimits
}

// Upstream is the DOTS server that mudroom dots asks by default.
type Upstream struct {
	// Address is a host and a port.
	Address string
	// Transport is "" to race both, or "dtls" or "tls".
	Transport string
	TLS       DialTLS
}

// OpenHybrid is the provider's API that mudroom dots asks by default.
type OpenHybrid struct {
	AlertURL, IPListURL *url.URL
	SourceID            string
	// One of APIKeyFile and TokenFile is set.
	APIKeyFile, TokenFile string
	// APIKeyHeader is "" for the default.
	APIKeyHeader      string
	TLSCAs            []string
	RequestsPerMinute int
}
