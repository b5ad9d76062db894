package fleet

import "context"

// edition tells a node that has missed a change of the site files, which it
// would undo on the switches if it came to lead.
type edition struct {
	// own is the fingerprint of this node's files, and leaders that of the last leader's, as stored.
	own, leaders string
	// outdated means that a leader went over to other files after this node had loaded its own.
	outdated bool
}

const whyOutdated = "the last leader loaded other site files than this node has; copy them here and reload, or push these with mudroom rollout resume"

func (e *edition) takeLeaders(fingerprint string) {
	if fingerprint != e.leaders && e.leaders != "" {
		e.outdated = fingerprint != "" && fingerprint != e.own
	}
	e.leaders = fingerprint
}

// toStore keeps the last leader's while this node is outdated, so that others that are stay so.
func (e *edition) toStore() string {
	if e.outdated {
		return e.leaders
	}
	return e.own
}

// reviewEdition follows a reload of this node.
func (f *Fleet) reviewEdition() {
	if f.config.Fingerprint == nil {
		return
	}
	e := &f.edition
	if own := f.config.Fingerprint(f.site); own != "" && own != e.own {
		e.own, e.outdated = own, false
	}
	if f.running && e.toStore() != e.leaders {
		f.changed = true
		f.saver.Ring()
	}
}

// storeEdition comes before a push, so that the next leader knows of files whose change is half out.
func (f *Fleet) storeEdition(ctx context.Context) {
	f.mu.RLock()
	stored := f.edition.toStore() == f.edition.leaders
	f.mu.RUnlock()
	if !stored {
		_ = f.save(ctx) // The saver tries again, and reports a failure.
	}
}
