package gate

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mudroom/mudroom/acl"
	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/fleet"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/store"
	"github.com/mudroom/mudroom/mudurl"
)

// batch is how many rows are read at once to fill a page of readable ones.
const batch = 1000

// Bounds says which events the log holds.
func (v *View) Bounds(ctx context.Context) (store.Bounds, error) {
	if err := v.Reading(); err != nil {
		return store.Bounds{}, err
	}
	return v.gate.service.Store().Bounds(ctx)
}

// Events returns a page of the events that the user may read.
func (v *View) Events(ctx context.Context, q store.Query) ([]store.Event, error) {
	s := v.sight()
	return readLog(ctx, v, q, v.gate.service.Store().Events, func(e store.Event) int64 { return e.Seq }, func(e store.Event) (store.Event, bool) {
		e, readable := s.event(e)
		return e, readable && (q.URL.IsZero() || q.URL == e.URL)
	})
}

// Decisions returns a page of the decisions on readable things and models.
func (v *View) Decisions(ctx context.Context, q store.Query) ([]store.Decision, error) {
	s := v.sight()
	return readLog(ctx, v, q, v.gate.service.Store().Decisions, func(d store.Decision) int64 { return d.Seq }, func(d store.Decision) (store.Decision, bool) {
		kind := store.DeviceApproved
		if d.Action == store.Quarantine || d.Action == store.Release {
			kind = store.DeviceQuarantined
		}
		e, readable := s.event(store.Event{Kind: kind, Time: d.Time, MAC: d.MAC, URL: d.URL, Details: map[string]string{"reason": d.Reason}})
		d.URL, d.Reason = e.URL, e.Details["reason"]
		return d, readable && (q.URL.IsZero() || q.URL == d.URL)
	})
}

func readLog[T any](ctx context.Context, v *View, q store.Query, read func(context.Context, store.Query) ([]T, error), seq func(T) int64, show func(T) (T, bool)) (page []T, err error) {
	if err := v.Reading(); err != nil {
		return nil, err
	}
	if !v.mayAskAbout(q.MAC) {
		return nil, nil
	}
	limit := pageLength(q.Limit)
	for q.Limit = limit; ; q.Limit = batch {
		rows, err := read(ctx, q)
		if err != nil {
			return nil, err
		}
		for _, row := range rows {
			if shown, readable := show(row); readable {
				if page = append(page, shown); len(page) == limit {
					return page, nil
				}
			}
		}
		if len(rows) < q.Limit {
			return page, nil
		}
		if last := seq(rows[len(rows)-1]); q.Newest {
			q.Before = last
		} else {
			q.After = last
		}
	}
}

func pageLength(limit int) int { return min(cmp.Or(max(limit, 0), store.DefaultLimit), store.MaxLimit) }

func (v *View) mayAskAbout(mac acl.MAC) bool { return mac == acl.MAC{} || v.sees(v.facts(mac)) }

// Follow calls each for every readable event after a sequence number, and waits
// for more. Each event is judged by the rules then in force. It ends as the
// store's Follow does, or with ErrDenied once the credential is revoked.
func (v *View) Follow(ctx context.Context, after int64, each func(store.Event) error) error {
	if err := v.Reading(); err != nil {
		return err
	}
	log, level := v.gate.service.Store(), int64(0)
	return log.Follow(ctx, after, func(e store.Event) (err error) {
		// Another node's event can be read before its change is in this node's memory.
		if log.Shared() && e.Seq > level {
			if level, err = levelWith(ctx, log); err != nil {
				return err
			}
		}
		now, err := v.Again()
		if err == nil {
			err = now.Reading()
		}
		if err != nil {
			return err
		}
		if shown, readable := now.sight().event(e); readable {
			return each(shown)
		}
		v.gate.directory.Counters().DeniedNotification()
		return nil
	})
}

func (v *View) hears(kind store.Kind) bool {
	notification := "event"
	if kind == store.ViolationSeen {
		notification = "violation"
	}
	return v.rights.Notification(access.Module, notification).Permit
}

// event returns an event as the user may see it. Its subject must be readable.
func (s *sight) event(e store.Event) (store.Event, bool) {
	v := s.view
	if !v.hears(e.Kind) || !v.seesSubject(e) {
		return store.Event{}, false
	}
	if _, named := e.Details["cuid"]; named && e.MAC != (acl.MAC{}) && !v.visible(mitigationPath(e.Details["id"]).Child("cuid")) {
		// A thing's block does not name the provider's client.
		e.Details = maps.Clone(e.Details)
		delete(e.Details, "cuid")
	}
	if s.isFull() {
		return e, true
	}
	if e.MAC != (acl.MAC{}) || e.Kind == store.ViolationSeen {
		d := v.factsAt(e.MAC, e.Time)
		tellsState := e.Kind == store.DeviceQuarantined || e.Kind == store.DeviceReleased
		if !admits(s.filter(), d) || tellsState && !admits(s.filter(stateLeaf), d) {
			return store.Event{}, false
		}
		if !admits(s.filter(urlLeaf), d) {
			e.URL = mudurl.URL{}
		}
		if !admits(s.whole(), d) {
			e.Message, e.Details = string(e.Kind), nil
		}
	}
	e.Message, e.Details = s.scrub(e.Message), maps.Clone(e.Details)
	for name, text := range e.Details {
		e.Details[name] = s.scrub(text)
	}
	return e, true
}

// seesSubject judges what an event is about, other than a thing. A kind that
// it does not know is for those who may read the rules.
func (v *View) seesSubject(e store.Event) bool {
	group, _, _ := strings.Cut(string(e.Kind), ".")
	switch {
	case group == "access" && e.Details["user"] != "":
		user := access.UserPath(e.Details["user"])
		if id := e.Details["token"]; id != "" {
			return v.visible(access.TokenPath(e.Details["user"], id))
		}
		return v.visible(user.Child("disabled"))
	case group == "dots":
		return v.seesDOTSEvent(e)
	case e.Kind == store.ControllerChanged:
		class, words := access.ClassPath(e.Details["uri"]), wordsOf(e)
		return v.visible(class.Child(addressLeaf)) && len(v.keep(class, addressLeaf, words)) == len(words)
	case e.Kind == store.SiteRuleAdded, e.Kind == store.SiteRuleChanged, e.Kind == store.SiteRuleRemoved, e.Kind == store.SiteRuleExpired:
		// The rule may be gone, so one with all the message's words stands in for it.
		words := wordsOf(e)
		rule := service.SiteRule{ID: e.Details["id"], Services: words, Peers: words, For: words}
		return v.seesRule(rule) && !v.hideInRule(&rule)
	case e.MAC != acl.MAC{}, e.Kind == store.ViolationSeen:
		return true
	case !e.URL.IsZero():
		return v.seesAllOf(e.URL)
	case group == "switch":
		name := e.Details["switch"]
		return v.visible(access.SwitchPath(name)) && !v.hideInSwitch(&fleet.Switch{Name: name})
	case group == "rollout":
		return v.visible(rolloutPath())
	case group == "service", group == "site", group == "enforcer", group == "limit", group == "claim", group == "radius":
		return v.visible(statusPath())
	}
	return v.visible(access.NACMPath())
}

func wordsOf(e store.Event) []string {
	return strings.Fields(strings.ReplaceAll(e.Message, ", ", " "))
}

// Violations returns a page of the readable things' violations. Offset counts readable ones.
func (v *View) Violations(ctx context.Context, q store.TallyQuery) ([]store.Violation, error) {
	if err := v.Reading(); err != nil || !v.hears(store.ViolationSeen) {
		return nil, err
	}
	page, err := readTallies(ctx, v, q, v.gate.service.Store().Violations, func(row store.Violation) *store.Device { return v.factsAt(row.MAC, row.Last) })
	return v.hidePeers(page), err
}

// hidePeers blanks the MACs of unreadable things.
func (v *View) hidePeers(page []store.Violation) []store.Violation {
	for i := range page {
		if peer := &page[i].Flow.PeerMAC; (*peer)[0]&1 == 0 && !v.mayAskAbout(*peer) {
			*peer = acl.MAC{}
		}
	}
	return page
}

// Sightings returns a page of the readable things' sightings.
func (v *View) Sightings(ctx context.Context, q store.TallyQuery) ([]store.Sighting, error) {
	if err := v.Reading(); err != nil {
		return nil, err
	}
	page, err := readTallies(ctx, v, q, v.gate.service.Store().Sightings, func(row store.Sighting) *store.Device { return v.factsAt(row.MAC, row.Last) })
	s := v.sight()
	for i, row := range page {
		page[i].Note = s.scrub(row.Note)
	}
	return page, err
}

func readTallies[T any](ctx context.Context, v *View, q store.TallyQuery, read func(context.Context, store.TallyQuery) ([]T, error), thingOf func(T) *store.Device) (page []T, err error) {
	filter := v.sight().whole()
	if filter == nil {
		return read(ctx, q)
	}
	if q.MAC != (acl.MAC{}) && !filter(v.facts(q.MAC)) {
		return nil, nil
	}
	skip, limit := q.Offset, pageLength(q.Limit)
	for q.Offset, q.Limit = 0, store.MaxLimit; ; q.Offset += q.Limit {
		rows, err := read(ctx, q)
		if err != nil {
			return nil, err
		}
		for _, row := range rows {
			switch {
			case !filter(thingOf(row)):
			case skip > 0:
				skip--
			default:
				if page = append(page, row); len(page) == limit {
					return page, nil
				}
			}
		}
		if len(rows) < q.Limit {
			return page, nil
		}
	}
}

// wholeOrGone is whole for the service's tallies, which give a thing that is gone as a bare MAC.
func (v *View) wholeOrGone() service.Visible {
	whole := v.sight().whole()
	if whole == nil {
		return nil
	}
	return func(d *store.Device) bool {
		if d.FirstSeen.IsZero() {
			d = v.facts(d.MAC)
		}
		return whole(d)
	}
}

// ViolationTrend counts the readable things' violations over time.
func (v *View) ViolationTrend(ctx context.Context, since time.Time, buckets int) ([]service.Bucket, error) {
	if err := v.Reading(); err != nil || !v.hears(store.ViolationSeen) {
		return nil, err
	}
	return v.gate.service.ViolationTrend(ctx, v.wholeOrGone(), since, buckets)
}

// RecentViolations returns the newest violations of readable things.
func (v *View) RecentViolations(ctx context.Context, limit int) ([]store.Violation, error) {
	if err := v.Reading(); err != nil || !v.hears(store.ViolationSeen) {
		return nil, err
	}
	filter := v.sight().whole()
	page, err := v.gate.service.RecentViolations(ctx, v.wholeOrGone(), limit)
	page = slices.DeleteFunc(page, func(row store.Violation) bool { return !admits(filter, v.factsAt(row.MAC, row.Last)) })
	return v.hidePeers(page), err
}
