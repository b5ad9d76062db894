package wire

import "time"

// DOTS is how the blockers and the call-home providers stand.
type DOTS struct {
	Enabled   bool       `json:"enabled"`
	Leader    bool       `json:"leader" doc:"Only the node that leads knows their state and load"`
	Blockers  []Blocker  `json:"blockers"`
	Providers []Provider `json:"providers"`
}

// Blocker is a device that filters for DOTS.
type Blocker struct {
	Name     string `json:"name"`
	Type     string `json:"type"`
	State    string `json:"state" doc:"ok, failed or unknown"`
	Load     int    `json:"load" doc:"The mitigations and ACLs that are placed on it"`
	Capacity int    `json:"capacity"`
	Error    string `json:"error,omitempty"`
}

// Provider is a call-home provider.
type Provider struct {
	Name  string    `json:"name"`
	State string    `json:"state" doc:"connected, disconnected or unknown"`
	Peer  string    `json:"peer,omitempty"`
	Since time.Time `json:"since,omitzero" required:"false"`
	Error string    `json:"error,omitempty"`
}

// Mitigation is a customer's or a provider's request. CUID, Names and Reason hold foreign text.
type Mitigation struct {
	ID             string    `json:"id"`
	CallHome       bool      `json:"call_home" doc:"The party is a provider, and not a customer"`
	Party          string    `json:"party"`
	CUID           string    `json:"cuid,omitempty"`
	MID            *uint32   `json:"mid,omitempty"`
	Status         string    `json:"status" doc:"mitigating or attack-stopped once a blocker has confirmed it; else setting-up, beyond-capability, winding-down, withdrawn or standby"`
	Reason         string    `json:"reason,omitempty" doc:"Why it is not mitigating"`
	Waiting        bool      `json:"waiting" doc:"It waits for approval"`
	Blocker        string    `json:"blocker,omitempty"`
	Targets        []string  `json:"targets,omitempty" doc:"The prefixes that it protects"`
	Names          []string  `json:"names,omitempty" doc:"The FQDNs, URIs and aliases that it named"`
	Protocols      []string  `json:"protocols,omitempty"`
	Ports          []string  `json:"ports,omitempty"`
	Sources        []string  `json:"sources,omitempty" doc:"As they were sent. A customer's are only a hint"`
	SourcePorts    []string  `json:"source_ports,omitempty"`
	ICMPTypes      []string  `json:"icmp_types,omitempty"`
	Hosts          []string  `json:"hosts,omitempty" doc:"The prefixes in the site that a call-home request blocks"`
	Things         []string  `json:"things,omitempty" doc:"The MACs at those that are single addresses"`
	Created        time.Time `json:"created,omitzero" required:"false"`
	Start          time.Time `json:"start,omitzero" required:"false"`
	End            time.Time `json:"end,omitzero" required:"false" doc:"Absent if its lifetime is indefinite"`
	DroppedPackets *uint64   `json:"dropped_packets,omitempty" doc:"Absent if no blocker counts"`
	DroppedBytes   *uint64   `json:"dropped_bytes,omitempty"`
}

// Mitigations is a page of them, by ID.
type Mitigations struct {
	Mitigations []Mitigation `json:"mitigations"`
	Next        *string      `json:"next"`
}

// ACL is a DOTS customer's list of filters. CUID, Reason and the names hold foreign text.
type ACL struct {
	ID         string     `json:"id"`
	Party      string     `json:"party"`
	CUID       string     `json:"cuid"`
	Name       string     `json:"name"`
	Position   int        `json:"position" doc:"Its place among its client's ACLs, from 1"`
	Activation string     `json:"activation" doc:"immediate, activate-when-mitigating or deactivate"`
	Status     string     `json:"status" doc:"mitigating once a blocker has confirmed it; else standby, setting-up, beyond-capability or withdrawn"`
	Reason     string     `json:"reason,omitempty"`
	Blocker    string     `json:"blocker,omitempty"`
	End        time.Time  `json:"end,omitzero" required:"false"`
	Entries    []ACLEntry `json:"entries"`
}

// ACLEntry is one rule of an ACL.
type ACLEntry struct {
	Position       int     `json:"position"`
	Name           string  `json:"name"`
	Action         string  `json:"action" doc:"In words"`
	Match          string  `json:"match" doc:"In words"`
	MatchedPackets *uint64 `json:"matched_packets,omitempty" doc:"Absent if no blocker counts"`
	DroppedPackets *uint64 `json:"dropped_packets,omitempty"`
}

// ACLs is a page of them, by ID.
type ACLs struct {
	ACLs []ACL   `json:"acls"`
	Next *string `json:"next"`
}

// DOTSApproval names a call-home request.
type DOTSApproval struct {
	ID string `json:"id" minLength:"1"`
}

// DOTSRefusal names a mitigation or an ACL that is to stop.
type DOTSRefusal struct {
	ID     string `json:"id" minLength:"1"`
	Reason string `json:"reason,omitempty" doc:"For the log. The client is not told it"`
}

// DOTSOutcome answers a decision.
type DOTSOutcome struct {
	Mitigation *Mitigation `json:"mitigation,omitempty" doc:"As it stands now. Absent for an ACL, which is deleted"`
}
