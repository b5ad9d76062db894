package dots

import (
	"context"
	"log/slog"
	"net/netip"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/dots/blocker"
	"github.com/mudroom/mudroom/internal/dots/dispatch"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/resolve"
)

// Config is what a Registry needs.
type Config struct {
	Store *store.Store
	// Settings are the site's, as Load fills them in.
	Settings *site.DOTS
	// Dispatcher gets the orders, and Lead runs it. Nil means one with no blockers.
	Dispatcher *dispatch.Dispatcher
	// Lookup resolves names, as names.Resolver.LookupAll does. Without it they are refused.
	Lookup func(ctx context.Context, names []string) map[string]resolve.Answer
	// Locate finds the sources of a new call-home request inside the site, or
	// returns a Refusal. Without it call home is refused.
	Locate func(ctx context.Context, provider site.CallHome, request Request) ([]Origin, error)
	// Now is time.Now if nil.
	Now func() time.Time
	// Log is silent if nil.
	Log *slog.Logger
}

// A Registry holds all mitigations, aliases and ACLs. Goroutines may share it.
type Registry struct{}

var errPending = Refuse(Unavailable, "the registry is not built yet")

// Open loads what is stored and gives the Dispatcher its orders. Until Close, the
// Registry follows the other nodes and ends what is due.
func Open(ctx context.Context, config Config) (*Registry, error) { return &Registry{}, nil }

// Close stops what Open started. The blockers' rules stay.
func (r *Registry) Close() {}

// Lead does the leader's work until ctx ends: it runs the Dispatcher, stores
// outcomes and ends, resolves names again, and notices lost sessions. Give it to store.Lead.
func (r *Registry) Lead(ctx context.Context) error { <-ctx.Done(); return nil }

// Reload puts new settings in force, and withdraws what they no longer allow.
func (r *Registry) Reload(settings *site.DOTS) {}

// Settings returns those in force.
func (r *Registry) Settings() *site.DOTS { return nil }

// ByCommonName returns the customer with a verified certificate's common name, or Unauthorized.
func (r *Registry) ByCommonName(name string) (Party, error) { return Party{}, errPending }

// ByPSKIdentity returns the customer with a proven PSK identity, or Unauthorized.
func (r *Registry) ByPSKIdentity(identity string) (Party, error) { return Party{}, errPending }

// Admit counts one request against the party's rate on this node, and returns
// TooFast or Unauthorized. A door calls it first, for all but heartbeats.
func (r *Registry) Admit(party Party) error { return errPending }

// Check refuses an unknown party, an unfit cuid, and a cuid that is another's
// (Conflicting, with CauseCUIDCollision). Every method with a Client does the same.
func (r *Registry) Check(client Client) error { return errPending }

// Prefixes returns a customer's own.
func (r *Registry) Prefixes(party Party) []netip.Prefix { return nil }

// Expand checks a target as that of a mitigation request, and returns the addresses that it stands for.
func (r *Registry) Expand(ctx context.Context, client Client, target Target) ([]netip.Prefix, error) {
	return nil, errPending
}

// Mitigate takes a mitigation request, and reports whether it is new (2.01) or a refresh (2.04).
func (r *Registry) Mitigate(ctx context.Context, client Client, mid uint32, request Request) (m Mitigation, created bool, err error) {
	return m, false, errPending
}

// Efficacy takes an efficacy update. A door does not answer NotFound (RFC 9132 section 4.4.3).
func (r *Registry) Efficacy(ctx context.Context, client Client, mid uint32, request Request, status AttackStatus) (Mitigation, error) {
	return Mitigation{}, errPending
}

// Withdraw takes a client's DELETE. An unknown mid is no error.
func (r *Registry) Withdraw(ctx context.Context, client Client, mid uint32) error { return errPending }

// Mitigation returns one of a client's, or NotFound.
func (r *Registry) Mitigation(client Client, mid uint32) (Mitigation, error) {
	return Mitigation{}, errPending
}

// Mitigations returns all of a client's by mid. Having none is no error.
func (r *Registry) Mitigations(client Client) ([]Mitigation, error) { return nil, errPending }

// Mitigating reports whether a client has an active mitigation. With no CUID it
// asks about all the party's clients.
func (r *Registry) Mitigating(client Client) bool { return false }

// Watch returns a channel that gets a value whenever one of a client's mitigations
// comes, goes or changes, other than in its counters. Changes that are not yet
// received count as one. Call stop when done.
func (r *Registry) Watch(client Client) (changed <-chan struct{}, stop func()) { return nil, func() {} }

// Heard notes traffic from a client; with no CUID, from all the party's clients.
// If no node hears more within patience, the session is lost and the client's
// standby requests start. Zero patience waits for ever. Heard does no I/O.
func (r *Registry) Heard(client Client, patience time.Duration) {}

// Filters returns what a registered client keeps, or NotFound.
func (r *Registry) Filters(ctx context.Context, client Client) (Filters, error) {
	return Filters{}, errPending
}

// Registered returns the filters of each of a customer's registered clients, by cuid.
func (r *Registry) Registered(ctx context.Context, party Party) []Filters { return nil }

// Edit lets change edit a copy of a client's filters, and stores the result, all or
// nothing. Setting Registered registers the client; clearing it removes its aliases
// and ACLs, and withdraws its mitigations. An alias or ACL with a zero End is checked
// and gets a full lifetime; one with any other End stays as it is stored.
//
// change may be called several times, and calls no method of the Registry but
// Abilities. Its error is returned as it is.
func (r *Registry) Edit(ctx context.Context, client Client, change func(*Filters) error) error {
	return errPending
}

// Abilities returns what a customer's ACL blockers can do. With none, ACLs are
// recorded and never enforced, and this is empty.
func (r *Registry) Abilities(party Party) blocker.Abilities { return blocker.Abilities{} }

// AllMitigations returns every client's, the newest first.
func (r *Registry) AllMitigations() []Mitigation { return nil }

// MitigationByID returns one mitigation, or NotFound.
func (r *Registry) MitigationByID(id string) (Mitigation, error) { return Mitigation{}, errPending }

// MitigationsOf returns the call-home requests that name a thing, by its MAC or
// one of its addresses, the newest first.
func (r *Registry) MitigationsOf(mac acl.MAC, addresses []netip.Addr) []Mitigation { return nil }

// AllACLs returns every client's, by client and then in their order.
func (r *Registry) AllACLs() []ACL { return nil }

// Approve lets a waiting call-home request start. It returns NotFound, or Invalid if that does not wait.
func (r *Registry) Approve(ctx context.Context, actor, id string) error { return errPending }

// Revoke is the operator's end to a mitigation, with no wind-down, or to an ACL. To a
// call-home request, waiting or not, it is the rejection. It returns NotFound for an unknown ID.
func (r *Registry) Revoke(ctx context.Context, actor, id, reason string) error { return errPending }

// Stats are the numbers for metrics.
type Stats struct {
	// Mitigations and ACLs count by status. CallHome counts providers' requests,
	// which are not in Mitigations.
	Mitigations, CallHome, ACLs map[Status]int
	// Waiting counts the call-home requests that wait for approval.
	Waiting          int
	Clients, Aliases int
	// Dropped is the sum over the mitigations and ACLs that are active, so it can fall.
	Dropped blocker.Volume
	// Accepted and Refused count the requests for a change that this node has had since it started.
	Accepted uint64
	Refused  map[Reason]uint64
	Blockers []dispatch.Status
}

// Stats returns the present numbers.
func (r *Registry) Stats() Stats { return Stats{} }
