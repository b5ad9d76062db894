package session

import "time"

// merge joins two nodes' records of a session. What the switch was told and what it
// has said are weighed apart, since it may ask one node and account to another.
// before is the last record that both had, or nil.
func merge(before, ours, theirs *record) record {
	if before == nil {
		before = &record{}
	}
	said, told := lastSaid(before, ours, theirs), lastTold(before, ours, theirs)
	next := *said
	next.Heard = later(ours.Heard, theirs.Heard)
	next.Held, next.Told, next.Certified, next.Foreign = told.Held, told.Told, told.Certified, told.Foreign
	next.Owner, next.GrantedAt, next.Stamp, next.Change = told.Owner, told.GrantedAt, told.Stamp, told.Change
	if contradict(before, ours, theirs) {
		// No clock can say for sure which the switch took last.
		next.Told = uncertain
	}

	// Accounting that came to one node shows what the other had granted.
	isShown := said != told && said.Stamp != told.Stamp && said.Started && !said.isAccountedAs(before) &&
		next.Held.ID != "" && !said.Heard.Before(told.GrantedAt.Add(-time.Second))
	next.Shown, next.Fresh = isShown, !isShown
	for _, r := range [...]*record{ours, theirs} {
		if r.Stamp == next.Stamp {
			next.Shown = next.Shown || r.Shown && r.Held.ID == next.Held.ID && r.id() == next.id()
			next.Fresh = next.Fresh && r.Fresh
		}
	}
	return next
}

func lastSaid(before, ours, theirs *record) *record {
	switch {
	// A node that has heard of the session knows better than one that has not.
	case theirs.Silent && !before.Silent && !ours.Silent && ours.Heard.After(before.Heard):
		return ours
	case ours.isAccountedAs(before):
		return theirs
	case theirs.isAccountedAs(before), ours.Started && !theirs.Started:
		return ours
	case ours.Started == theirs.Started && ours.Heard.After(theirs.Heard):
		return ours
	}
	return theirs
}

// lastTold prefers a grant that was sent to what a node has only inferred.
func lastTold(before, ours, theirs *record) *record {
	weGranted, theyGranted := ours.Stamp != before.Stamp, theirs.Stamp != before.Stamp
	switch {
	case weGranted && (!theyGranted || ours.GrantedAt.After(theirs.GrantedAt)):
		return ours
	case !theyGranted && theirs.isToldAs(before) && !ours.isToldAs(before):
		return ours
	}
	return theirs
}

// contradict reports whether the nodes have told the switch different things at once.
func contradict(before, ours, theirs *record) bool {
	weGranted, theyGranted := ours.Stamp != before.Stamp, theirs.Stamp != before.Stamp
	if weGranted || theyGranted {
		return weGranted && theyGranted && ours.Held.ID != theirs.Held.ID
	}
	return ours.Told != before.Told && theirs.Told != before.Told && ours.Told != theirs.Told
}
