package api

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/api/wire"
	"github.com/mudroom/mudroom/internal/gate"
)

func (r *routes) addDOTS() {
	handleJSON(r, operation("get-dots", http.MethodGet, "/dots", "Read how the blockers and call-home providers stand"), getDOTS)
	handleJSON(r, operation("list-mitigations", http.MethodGet, "/dots/mitigations", "List customers' mitigations and providers' call-home requests"), listMitigations)
	handleJSON(r, operation("get-mitigation", http.MethodGet, "/dots/mitigations/{id}", "Read a mitigation"), getMitigation)
	handleJSON(r, operation("list-dots-acls", http.MethodGet, "/dots/acls", "List customers' ACLs"), listACLs)
	handleJSON(r, operation("get-dots-acl", http.MethodGet, "/dots/acls/{id}", "Read a customer's ACL"), getACL)
	handleJSON(r, operation(gate.OpDOTSApprove, http.MethodPost, "/dots/approve", "Let a call-home request that waits start"), approveDOTS)
	handleJSON(r, operation(gate.OpDOTSReject, http.MethodPost, "/dots/reject", "Refuse a call-home request"), refuseDOTS(gate.OpDOTSReject))
	handleJSON(r, operation(gate.OpDOTSEnd, http.MethodPost, "/dots/end", "End a mitigation at once, or delete an ACL"), refuseDOTS(gate.OpDOTSEnd))
}

func getDOTS(ctx context.Context, _ *struct{}) (wire.DOTS, error) {
	d, err := gate.From(ctx).DOTS()
	return wire.DOTS{
		Enabled: d.Enabled, Leader: d.Leader,
		Blockers:  convert(d.Blockers, func(b gate.Blocker) wire.Blocker { return wire.Blocker(b) }),
		Providers: convert(d.Providers, func(p gate.Provider) wire.Provider { return wire.Provider(p) }),
	}, err
}

type mitigationFilter struct {
	Paging
	Status  string `query:"status" enum:"setting-up,mitigating,attack-stopped,beyond-capability,winding-down,withdrawn,standby"`
	Waiting bool   `query:"waiting" doc:"Only call-home requests that wait for approval"`
	MAC     string `query:"mac" doc:"Only call-home requests that block this thing"`
}

func listMitigations(ctx context.Context, in *mitigationFilter) (wire.Mitigations, error) {
	var p params
	v, mac := gate.From(ctx), p.mac("query.mac", in.MAC)
	if p.err != nil {
		return wire.Mitigations{}, p.err
	}
	all, err := v.Mitigations()
	if mac != (acl.MAC{}) {
		blocks := v.Blocks()(mac)
		all = slices.DeleteFunc(all, func(m gate.Mitigation) bool {
			return !slices.ContainsFunc(blocks, func(b gate.Mitigation) bool { return b.ID == m.ID })
		})
	}
	all = slices.DeleteFunc(all, func(m gate.Mitigation) bool {
		return in.Waiting && !m.Waiting || in.Status != "" && in.Status != m.Status
	})
	all, next := pageByID(all, in.Paging, func(m gate.Mitigation) string { return m.ID })
	return wire.Mitigations{Mitigations: convert(all, func(m gate.Mitigation) wire.Mitigation { return wire.Mitigation(m) }), Next: next}, err
}

// pageByID is for lists in which nothing but the ID keeps its place.
func pageByID[T any](all []T, in Paging, id func(T) string) ([]T, *string) {
	all = slices.DeleteFunc(all, func(item T) bool { return id(item) <= in.Cursor })
	slices.SortFunc(all, func(a, b T) int { return strings.Compare(id(a), id(b)) })
	return page(all, in.Limit, id)
}

type dotsID struct {
	ID string `path:"id"`
}

func getMitigation(ctx context.Context, in *dotsID) (wire.Mitigation, error) {
	m, err := gate.From(ctx).Mitigation(in.ID)
	return wire.Mitigation(m), err
}

func listACLs(ctx context.Context, in *Paging) (wire.ACLs, error) {
	all, err := gate.From(ctx).ACLs()
	all, next := pageByID(all, *in, func(a gate.ACL) string { return a.ID })
	return wire.ACLs{ACLs: convert(all, aclOf), Next: next}, err
}

func getACL(ctx context.Context, in *dotsID) (wire.ACL, error) {
	a, err := gate.From(ctx).ACL(in.ID)
	return aclOf(a), err
}

func aclOf(a gate.ACL) wire.ACL {
	return wire.ACL{
		ID: a.ID, Party: a.Party, CUID: a.CUID, Name: a.Name, Position: a.Position, Activation: a.Activation,
		Status: a.Status, Reason: a.Reason, Blocker: a.Blocker, End: a.End,
		Entries: convert(a.Entries, func(e gate.ACLEntry) wire.ACLEntry { return wire.ACLEntry(e) }),
	}
}

func approveDOTS(ctx context.Context, in *body[wire.DOTSApproval]) (wire.DOTSOutcome, error) {
	return decideDOTS(ctx, gate.OpDOTSApprove, in.Body.ID, "")
}

func refuseDOTS(operation string) func(context.Context, *body[wire.DOTSRefusal]) (wire.DOTSOutcome, error) {
	return func(ctx context.Context, in *body[wire.DOTSRefusal]) (wire.DOTSOutcome, error) {
		return decideDOTS(ctx, operation, in.Body.ID, in.Body.Reason)
	}
}

func decideDOTS(ctx context.Context, operation, id, reason string) (outcome wire.DOTSOutcome, _ error) {
	v := gate.From(ctx)
	if err := v.DecideDOTS(ctx, operation, id, reason); err != nil {
		return outcome, err
	}
	// The decision is made, whether or not its result may be read.
	if m, err := v.Mitigation(id); err == nil {
		outcome.Mitigation = new(wire.Mitigation(m))
	}
	return outcome, nil
}
