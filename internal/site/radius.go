package site

import (
	"net/netip"
	"slices"
	"time"

	"github.com/mudroom/mudroom/mudurl"
	"github.com/mudroom/mudroom/render"
)

// Radius says how the service speaks RADIUS. The zero value is not at all.
type Radius struct {
	Listen, Accounting []netip.AddrPort
	// AccountingOnly answers no Access-Request, and changes no authorization.
	AccountingOnly bool
	// Clients are sorted so that the first whose Network holds an address is the most specific.
	Clients []*RadiusClient
	// Proxy lists the servers, in order of preference, for requests that are not for a managed thing.
	Proxy []RadiusServer
	VLANs Mapping[int]
	Roles Mapping[string]
	// Silence is how long a session lasts with no word from its switch.
	Silence time.Duration

	// byNetwork and lengths, the longest first, index Clients if they are many.
	byNetwork map[netip.Prefix]*RadiusClient
	lengths   []int
}

// fewClients are quicker to walk than to look up.
const fewClients = 16

func (r *Radius) setClients(clients []*RadiusClient) {
	if r.Clients = clients; len(clients) <= fewClients {
		return
	}
	r.byNetwork = make(map[netip.Prefix]*RadiusClient, len(clients))
	for _, c := range clients {
		r.byNetwork[c.Network.Masked()], r.lengths = c, append(r.lengths, c.Network.Bits())
	}
	r.lengths = slices.Compact(r.lengths)
}

// ClientAt returns the client that has an address, or nil.
func (r *Radius) ClientAt(addr netip.Addr) *RadiusClient {
	addr = addr.Unmap().WithZone("")
	if len(r.Clients) > fewClients {
		for _, bits := range r.lengths {
			if network, err := addr.Prefix(bits); err == nil && r.byNetwork[network] != nil {
				return r.byNetwork[network]
			}
		}
		return nil
	}
	for _, c := range r.Clients {
		if c.Network.Contains(addr) {
			return c
		}
	}
	return nil
}

// Mapping gives a value to the things of a model, or to those in a state.
type Mapping[T comparable] struct {
	Models map[mudurl.URL]T
	// States are unknown, pending, monitored, enforced and quarantined.
	States map[string]T
}

// Dialect is the form in which a client takes a thing's ACL.
type Dialect string

// The dialects.
const (
	RFC4849   Dialect = "rfc4849"
	CiscoDACL Dialect = "cisco-dacl"
	Aruba     Dialect = "aruba"
	FilterID  Dialect = "filter-id"
	Role      Dialect = "role"
)

// RadiusClient is a switch or a controller, or a network of like ones.
type RadiusClient struct {
	// Name is for messages. The default is the Network.
	Name       string
	Network    netip.Prefix
	SecretFile string
	Dialect    Dialect
	// Onboard admits an unknown MAC on the fallback policy.
	Onboard bool
	// Excused lets its Access-Requests come with no Message-Authenticator.
	Excused bool
	// Outbound says whether it applies rules for traffic to the thing.
	Outbound render.Outbound
	// MaxEntries is the most rules of one session, or 0 for the dialect's limit.
	MaxEntries int
	// FilterIDs are the Filter-Id values to send, with {} for the ACL's name less its ending.
	FilterIDs []string
	// RoleAttribute names the attribute that carries a role.
	RoleAttribute string
	CoA           CoA
}

// CoAMethod is how a client is told that a session's policy has changed.
type CoAMethod string

// The methods.
const (
	// CoAPush sends the new attributes in a CoA-Request.
	CoAPush           CoAMethod = "push"
	CoAReauthenticate CoAMethod = "reauthenticate"
	CoABounce         CoAMethod = "bounce"
	CoADisconnect     CoAMethod = "disconnect"
	CoANone           CoAMethod = "none"
)

// CoA says where and how changes of authorization go. Load fills in the dialect's defaults.
type CoA struct {
	// Address is zero if they go to the address that the session's packets came from.
	Address    netip.Addr
	Port       uint16
	SecretFile string
	Method     CoAMethod
	// Identify names, in lower case, the attributes that single out a session.
	Identify []string
	// PerSecond paces the requests to one switch.
	PerSecond int
}

// RadiusServer is a server that the site already has.
type RadiusServer struct {
	Address netip.AddrPort
	// Accounting, unless zero, gets a copy of accounting.
	Accounting netip.AddrPort
	SecretFile string
	Signing    Signing
}

// Signing says whether a server's answers need Message-Authenticator. Those with EAP always do.
type Signing uint8

// SigningAuto requires it once the server has shown that it sends it.
const (
	SigningAuto Signing = iota
	SigningRequired
	SigningOptional
)
