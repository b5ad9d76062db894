package dots

// HasEnded reports whether a mitigation is only still remembered. Others that are
// withdrawn can come back, as when the site file allows them again.
func (r *Registry) HasEnded(id string) bool {
	r.lock()
	defer r.unlock()
	m, ok := r.live[id].(*mitigation)
	return ok && m.Phase.final()
}
