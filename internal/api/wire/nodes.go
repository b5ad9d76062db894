package wire

import "time"

// Node is one running service on the store.
type Node struct {
	Name     string    `json:"name"`
	Version  string    `json:"version"`
	Leader   bool      `json:"leader" doc:"It refreshes files, pushes to switches and sends webhooks"`
	Up       bool      `json:"up" doc:"It has reported to the database lately"`
	Self     bool      `json:"self" doc:"It answered this request"`
	LastSeen time.Time `json:"last_seen"`
	Site     string    `json:"site" doc:"A fingerprint of its site file and the files that this names; empty with SQLite"`
	SameSite bool      `json:"same_site" doc:"Its fingerprint is that of the node that answered"`
}

// Nodes lists the nodes by name.
type Nodes struct {
	Nodes      []Node `json:"nodes"`
	DatabaseUp bool   `json:"database_up" doc:"If not, the list is what the node that answered last knew"`
}
