package gate

import (
	"slices"
	"strconv"
	"time"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/nacm"
)

// ACL is a customer's list of filters, as the module mudroom has it.
type ACL struct {
	ID, Party, CUID, Name string
	// Position counts a client's ACLs from 1, in the order in which they apply.
	Position   int
	Activation string
	// Status is the name of a dots.Status.
	Status, Reason, Blocker string
	End                     time.Time
	Entries                 []ACLEntry
}

// ACLEntry is one rule of an ACL.
type ACLEntry struct {
	// Position counts from 1.
	Position int
	// Action and Match are in words.
	Name, Action, Match string
	// These are nil if no blocker counts.
	MatchedPackets, DroppedPackets *uint64
}

func aclPath(id string) nacm.Path { return dotsEntry("acl", "id", id) }

// ACLs returns the readable ones, by client and then in their order.
func (v *View) ACLs() (shown []ACL, err error) {
	if err := v.Reading(); err != nil || !v.SpeaksDOTS() {
		return nil, err
	}
	s, positions := v.sight(), map[string]int{}
	for _, a := range v.gate.service.DOTS().Registry().AllACLs() {
		client := a.State.Client.Key()
		if positions[client]++; v.visible(aclPath(a.State.ID)) {
			one := aclOf(a)
			one.Position, one.Reason = positions[client], s.scrub(one.Reason)
			v.hideInACL(&one)
			shown = append(shown, one)
		}
	}
	return shown, nil
}

// ACL returns one of ACLs, or service.ErrNotFound.
func (v *View) ACL(id string) (ACL, error) {
	all, err := v.ACLs()
	if err != nil {
		return ACL{}, err
	}
	if i := slices.IndexFunc(all, func(a ACL) bool { return a.ID == id }); i >= 0 {
		return all[i], nil
	}
	return ACL{}, noRequest(id)
}

func aclOf(a dots.ACL) ACL {
	state := a.State
	shown := ACL{
		ID: state.ID, Party: state.Client.Party.Name, CUID: state.Client.CUID, Name: a.Name, Activation: a.Activation.String(),
		Status: state.Status.String(), Reason: state.Reason, Blocker: state.Blocker, End: a.End.UTC(),
	}
	for i, e := range a.Entries {
		entry := ACLEntry{Position: i + 1, Name: e.Rule.Name, Action: actionText(e.Rule), Match: matchText(e)}
		if state.Counts != nil {
			entry.MatchedPackets, entry.DroppedPackets = &state.Counts[i].Matched.Packets, &state.Counts[i].Dropped.Packets
		}
		shown.Entries = append(shown.Entries, entry)
	}
	return shown
}

func (v *View) hideInACL(a *ACL) (partial bool) {
	if !v.hidesParts() {
		return false
	}
	path := aclPath(a.ID)
	partial = v.hide(path, parts{
		"party": blank(&a.Party), "cuid": blank(&a.CUID), "name": blank(&a.Name), "position": blank(&a.Position), "activation": blank(&a.Activation),
		"status": blank(&a.Status), "reason": blank(&a.Reason), "blocker": blank(&a.Blocker), "end": blank(&a.End),
	})
	var kept []ACLEntry
	for _, e := range a.Entries {
		entry := path.Child("entry", nacm.Key{Name: "position", Value: strconv.Itoa(e.Position)})
		partial = v.hide(entry, parts{
			"name": blank(&e.Name), "action": blank(&e.Action), "match": blank(&e.Match),
			"matched-packets": blank(&e.MatchedPackets), "dropped-packets": blank(&e.DroppedPackets),
		}) || partial
		if v.visible(entry) {
			kept = append(kept, e)
		}
	}
	a.Entries = kept
	return partial
}
