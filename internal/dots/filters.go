package dots

import (
	"time"

	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/filter"
)

// Activation says when an ACL is enforced. The values are those on the signal channel's wire.
type Activation uint8

// The values of activation-type.
const (
	WhenMitigating Activation = iota + 1
	Immediate
	Deactivated
)

// String returns the name that RFC 8783 gives the value.
func (a Activation) String() string {
	switch a {
	case Immediate:
		return "immediate"
	case Deactivated:
		return "deactivate"
	default:
		return "activate-when-mitigating"
	}
}

// An Alias is a name for a target (RFC 8783 section 6).
type Alias struct {
	Name string `json:"name"`
	// Target has no Aliases.
	Target Target `json:"target"`
	// Sent is the door's own form of the alias, which is kept unread.
	Sent []byte `json:"sent"`
	// End is set by the Registry. In an edit, zero marks an alias as new or renewed.
	End time.Time `json:"end"`
}

// An ACL is a list of filters (RFC 8783 section 7).
type ACL struct {
	Name string `json:"name"`
	// Activation is WhenMitigating if it is zero. Filter control changes it, and not Sent.
	Activation Activation `json:"activation"`
	Entries    []Entry    `json:"entries"`
	// Sent is the door's own form of the ACL, which is kept unread.
	Sent []byte `json:"sent"`
	// End is set by the Registry. In an edit, zero marks an ACL as new or renewed.
	End time.Time `json:"end"`

	// State is set by the Registry, and not read from an edit.
	State ACLState `json:"-"`
}

// An Entry is one rule of an ACL. With no destination it covers all the
// customer's prefixes, or those of Family if that is set.
type Entry struct {
	// Rule has a Name, and its Action is Drop, Accept or Limit.
	Rule   filter.Rule   `json:"rule"`
	Family filter.Family `json:"family"`
}

// ACLState is what has become of an ACL, at one moment.
type ACLState struct {
	// ID is short, safe in a URL, and the same on every node.
	ID     string
	Client Client
	// Status is StatusStandby while the ACL is not activated, and else
	// StatusSettingUp, StatusMitigating or StatusBeyondCapability. It is
	// StatusWithdrawn while the settings do not allow the ACL.
	Status Status
	// Blocker is the name of the one that was chosen, and Reason says why none enforces it or could.
	Blocker, Reason string
	// Counts has one count for each entry, since the ACL was last activated or
	// changed. It is nil if no blocker counts.
	Counts []blocker.Count
}

// Filters are all that a client keeps through the data channel.
type Filters struct {
	// Client has the cdid that was believed, if any.
	Client Client
	// Registered is false for a cuid that is unknown, or known only to the signal channel.
	Registered bool
	// Aliases are sorted by name.
	Aliases []Alias
	// ACLs are in the order in which they apply.
	ACLs []ACL
}
