package dots

import "slices"

func cleanControls(controls []Control) (clean []Control, err error) {
	if len(controls) > MaxEntries {
		return nil, tooMany("ACLs in the acl-list", len(controls), MaxEntries)
	}
	for _, control := range controls {
		if err := checkName("acl-name", control.ACL); err != nil {
			return nil, err
		}
		if control.Activation, err = control.Activation.orDefault(); err != nil {
			return nil, err
		}
		if slices.ContainsFunc(clean, func(other Control) bool { return other.ACL == control.ACL }) {
			return nil, Refuse(Invalid, "the acl-list names %q twice", control.ACL)
		}
		clean = append(clean, control)
	}
	return clean, nil
}

// controlsNow returns a mitigation's controls as its ACLs have them now (RFC 9133 section 3.2.1).
func (r *Registry) controlsNow(m *mitigation) (controls []Control) {
	for _, control := range m.Request.Controls {
		if h := r.holders[m.Head.Client.Party][m.Head.Client.CUID]; h != nil && h.acls[control.ACL] != nil {
			controls = append(controls, Control{control.ACL, h.acls[control.ACL].ACL.Activation})
		}
	}
	return controls
}

// control changes and renews the client's ACLs (RFC 9133 section 3.2.1).
func (r *Registry) control(p *plan, h *holder, request Request) error {
	// It is barred in idle time, which an immediate request ends, also the first.
	if len(request.Controls) > 0 && request.Standby && h.enforced == 0 {
		return Refuse(Invalid, "filter control needs an active mitigation; until then, use the data channel")
	}
	for _, control := range request.Controls {
		old := h.acls[control.ACL]
		if old == nil {
			return Refuse(NotFound, "this client has no ACL %q", control.ACL)
		}
		a := *old
		a.ACL.Activation, a.ACL.End = control.Activation, r.now.Add(FilterLifetime)
		if err := r.checkServable(&a); err != nil && control.Activation != Deactivated {
			return Refuse(Unavailable, "%s", err)
		}
		p.put(&a)
		p.logFilters(h.client, "the ACL %q is now %s", control.ACL, control.Activation)
	}
	return nil
}
