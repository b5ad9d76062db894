package web

import (
	"strings"

	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/gate"
)

type menuEntry struct {
	Name, Path string
	Current    bool
}

// menu returns the sections that are of use to the user.
func (r *request) menu() []menuEntry {
	v := r.view
	reads := func(node string) bool { return v.MayRead(access.Path(node)) }
	things := reads("devices") || reads("buildings")
	var menu []menuEntry
	for _, section := range []struct {
		// prefix starts the path of each of the section's pages.
		name, path, prefix string
		shown              bool
	}{
		{"Overview", "/", "", true},
		{"Things", "/things", "/things", things},
		{"Models", "/models", "/model", reads("models")},
		{"Approvals", "/approvals", "/approval", v.MayRun(gate.OpApprove) || v.MayRun(gate.OpReject)},
		{"Mitigations", "/dots", "/dots", r.readsDOTS()},
		{"Controllers", "/controllers", "/controller", reads("controllers")},
		{"Site rules", "/rules", "/rule", reads("site-rules")},
		{"Switches", "/switches", "/switch", reads("switches")},
		{"Onboard", "/onboard", "/onboard", r.mayOnboard()},
		{"Audit", "/audit", "/audit", things && v.MayRun(gate.OpAudit)},
		{"Access", "/access", "/access", reads("users") || v.MayRead(access.NACMPath())},
	} {
		if section.shown {
			current := r.URL.Path == section.path || section.prefix != "" && strings.HasPrefix(r.URL.Path, section.prefix)
			menu = append(menu, menuEntry{section.name, section.path, current})
		}
	}
	return menu
}

func (r *request) mayOnboard() bool { return r.view.MayOnboard() }
