package web

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/audit"
	"github.com/mudroom/mudroom/internal/gate"
	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	recentEvents  = 10
	eventsOnPage  = 100
	flowsOfThing  = 50
	blocksOfThing = 20
)

// thingHead is what every page about one thing starts with.
type thingHead struct {
	service.Device
	Title, Path string
}

// thing returns the thing that the path names.
func (r *request) thing() (thingHead, error) {
	mac, err := acl.ParseMAC(r.PathValue("mac"))
	if err != nil {
		return thingHead{}, statusError{http.StatusNotFound, err.Error()}
	}
	d, err := r.view.Device(mac)
	return thingHead{d, cmp.Or(shorten(d.Name), mac.String()), thingPath(mac)}, err
}

func thingPath(mac acl.MAC) string { return "/things/" + mac.String() }

type thingPage struct {
	thingHead
	Rules []audit.Conversation
	// NoRules says why the rules are not shown.
	NoRules string
	// RulesHidden tells a model that the user may not read from one with no rules.
	RulesHidden bool
	Violations  []violationRow
	Events      []store.Event
	// Blocks are the first call-home requests that name it, of BlockCount.
	Blocks     []mitigationRow
	BlockCount int

	MayQuarantine, MayRelease, MayEdit, MayExplain bool
}

func showThing(r *request) error {
	head, err := r.thing()
	if err != nil {
		return err
	}
	v, facts := r.view, &head.Device.Device
	p := thingPage{thingHead: head, MayEdit: v.MayChange(nacm.Update, facts), MayExplain: v.MayRun(gate.OpExplain)}
	p.MayQuarantine, p.MayRelease = r.mayDecide(head.Device)
	if p.Rules, err = v.DeviceRules(head.MAC); err != nil {
		p.NoRules = sentence(err.Error())
	}
	if len(p.Rules) == 0 {
		_, err = v.ModelFiles(head.URL)
		p.RulesHidden = err != nil || !head.Kept.IsZero()
	}
	blocks := v.Blocks()(head.MAC)
	p.Blocks, p.BlockCount = r.blockRows(blocks[:min(len(blocks), blocksOfThing)]), len(blocks)
	found, violationsErr := v.Violations(r.Context(), store.TallyQuery{MAC: head.MAC, Limit: flowsOfThing})
	p.Violations = violationRows(found)
	p.Events, err = v.Events(r.Context(), store.Query{MAC: head.MAC, Newest: true, Limit: recentEvents})
	if err := errors.Join(r.unlessOutOfReach(violationsErr), r.unlessOutOfReach(err)); err != nil {
		return err
	}
	return r.show("thing", head.Title, p)
}

type historyPage struct {
	thingHead
	Events    []store.Event
	Decisions []store.Decision
	Sightings []store.Sighting
	Older     string
}

func showThingHistory(r *request) error {
	head, err := r.thing()
	if err != nil {
		return err
	}
	before, _ := strconv.ParseUint(r.form.Get("before"), 10, 62)
	p, ctx := historyPage{thingHead: head}, r.Context()
	var errs [3]error
	p.Events, errs[0] = r.view.Events(ctx, store.Query{MAC: head.MAC, Before: int64(before), Newest: true, Limit: eventsOnPage + 1})
	p.Decisions, errs[1] = r.view.Decisions(ctx, store.Query{MAC: head.MAC, Newest: true, Limit: eventsOnPage})
	p.Sightings, errs[2] = r.view.Sightings(ctx, store.TallyQuery{MAC: head.MAC, Limit: eventsOnPage})
	for _, err := range errs {
		if unlessDenied(err) != nil {
			return err
		}
	}
	if len(p.Events) > eventsOnPage {
		p.Events = p.Events[:eventsOnPage]
		p.Older = link(head.Path+"/history", "before", p.Events[eventsOnPage-1].Seq)
	}
	return r.show("history", "History of "+head.Title, p)
}
