package telemetry

import (
	"cmp"
	"context"
	"net/netip"
	"slices"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/dots/signal"
	"github.com/mudroom/mudroom/internal/dots/wire"
)

// maxShown is the most mitigations in one answer to tm.
const maxShown = 32

// reports returns what a request to tm held.
func (f filed) reports() []wire.Report { return f.Body.Telemetry.Reports }

func (f filed) isSubscription() bool { return isSubscription(f.reports()[0]) }

// isSubscription reports whether there is only a target (RFC 9244 section 8.3).
func isSubscription(r wire.Report) bool {
	return len(r.Traffic)+len(r.ProtocolTraffic)+len(r.PortTraffic)+len(r.AttackTraffic)+len(r.ProtocolAttackTraffic)+
		len(r.PortAttackTraffic)+len(r.ProtocolConnections)+len(r.PortConnections)+len(r.AttackDetails) == 0
}

func (s *Service) putReport(ctx context.Context, client dots.Client, maxClients int, tmid uint32, m wire.Message) error {
	if m.Telemetry == nil || len(m.Telemetry.Reports) == 0 || len(m.Telemetry.Reports) > maxTargets {
		return invalid("the body must be a telemetry with 1 to %d pre-or-ongoing-mitigation entries", maxTargets)
	}
	f := filed{ID: tmid, Body: body{m}}
	for _, r := range f.reports() {
		if isSubscription(r) != f.isSubscription() {
			return invalid("a request may hold reports or subscriptions, which have only a target, but not both")
		}
		if err := checkReport(r); err != nil {
			return err
		}
		addresses, err := s.addressesOf(ctx, client, *r.Target)
		if err != nil {
			return err
		}
		f.Addresses = append(f.Addresses, addresses)
	}
	var isNews bool
	err := s.reports.change(ctx, client, maxClients, func(list []filed) ([]filed, error) {
		i := indexOf(list, tmid)
		isNews = i < 0 || !slices.Equal(wire.Encode(list[i].Body.Message), wire.Encode(m))
		// A report does not end a subscription to the same target.
		list, err := supersede(list, f, "tmid", dots.CauseOverlappingTargets, func(other filed) bool {
			return other.isSubscription() == f.isSubscription() && anyPair(f.Addresses, other.Addresses, shareAddress)
		})
		if err != nil {
			return nil, err
		}
		return withRoom(list)
	})
	if err == nil && isNews && !f.isSubscription() {
		for i, r := range f.reports() {
			s.logReport(client, r.AttackTraffic, r.AttackDetails, "tmid", tmid, "target", summary(f.Addresses[i]))
		}
	}
	return err
}

// withRoom makes room for the last of a list at the cost of the oldest reports.
// A subscription stays until it is deleted (RFC 9244 section 8.3).
func withRoom(list []filed) ([]filed, error) {
	for isFull(list) {
		oldest := slices.IndexFunc(list[:len(list)-1], func(f filed) bool { return !f.isSubscription() })
		if oldest < 0 {
			return nil, overLimit("tmid")
		}
		list = slices.Delete(list, oldest, oldest+1)
	}
	return list, nil
}

func checkReport(r wire.Report) error {
	switch {
	case r.TMID != nil:
		return invalid("tmid belongs in the path, not in the body")
	case r.Target == nil || !namesAddresses(r.Target.Target) && len(r.Target.MIDs) == 0:
		return invalid("the target must have a target-prefix, target-fqdn, target-uri, alias-name or mid-list")
	case len(r.Target.MIDs) > dots.MaxRanges || len(r.Target.Ports) > dots.MaxRanges:
		return invalid("a target may have %d mids, and as many ranges of ports", dots.MaxRanges)
	}
	lists := slices.Concat(byQuantity(r.Traffic, r.ProtocolTraffic, r.PortTraffic), byQuantity(r.AttackTraffic, r.ProtocolAttackTraffic, r.PortAttackTraffic))
	for _, list := range lists {
		if err := checkTraffic(list); err != nil {
			return err
		}
	}
	return checkDetails(r.AttackDetails)
}

func checkDetails(details []wire.AttackDetail) error {
	for _, d := range details {
		if d.End != 0 && d.End < d.Start {
			return invalid("attack %d of vendor %d ends before it starts", d.AttackID, d.VendorID)
		}
		if err := checkLanguage(d.Language); err != nil {
			return err
		}
		for _, talker := range talkersOf(d) {
			if err := checkTraffic(talker.AttackTraffic); err != nil {
				return err
			}
		}
	}
	return nil
}

func talkersOf(d wire.AttackDetail) []wire.Talker {
	if d.TopTalkers == nil {
		return nil
	}
	return d.TopTalkers.Talkers
}

func (s *Service) addressesOf(ctx context.Context, client dots.Client, target wire.ReportTarget) (addresses []netip.Prefix, err error) {
	if namesAddresses(target.Target) {
		if addresses, err = s.config.Registry.Expand(ctx, client, signal.TargetOf(target.Target)); err != nil {
			return nil, err
		}
	}
	addresses = slices.Clone(addresses)
	for _, mid := range target.MIDs {
		m, err := s.config.Registry.Mitigation(client, mid)
		if err != nil && dots.RefusalOf(err).Reason == dots.NotFound {
			return nil, invalid("mid-list names %d, and this client has no such mitigation", mid)
		} else if err != nil {
			return nil, err
		}
		addresses = append(addresses, m.Addresses...)
	}
	slices.SortFunc(addresses, netip.Prefix.Compare)
	if addresses = slices.Compact(addresses); len(addresses) > dots.MaxPrefixes {
		return nil, invalid("a target may stand for %d prefixes, and this one stands for %d", dots.MaxPrefixes, len(addresses))
	}
	return addresses, nil
}

// getReports answers with a client's own reports, and with what was measured for
// its subscriptions. measured says whether there is any of the latter.
func (s *Service) getReports(client dots.Client, tmid *uint32, q query) (m wire.Message, measured bool, err error) {
	list := chosen(s.reports.of(client), tmid)
	var mitigations []dots.Mitigation
	if q.content != configOnly && slices.ContainsFunc(list, filed.isSubscription) && *s.configOf(client).ServerOriginated {
		if mitigations, err = s.heaviestFirst(client, q); err != nil {
			return m, false, err
		}
	}
	var all []wire.Report
	room := maxShown
	for _, f := range list {
		var reports []wire.Report
		if f.isSubscription() {
			reports = s.measuredFor(client, f, mitigations, q, room)
			if room -= len(reports); reports == nil {
				// It is shown whatever the query, so that it can be observed before an attack.
				reports = slices.Clone(f.reports())
			}
		} else if q.content != stateOnly {
			reports = selected(f, q)
		}
		for i := range reports {
			reports[i].TMID = &f.ID
		}
		all = append(all, reports...)
	}
	switch {
	case all != nil:
		return wire.Message{Telemetry: &wire.Telemetry{Reports: all}}, room < maxShown, nil
	case list != nil:
		return m, false, dots.Refuse(dots.NotFound, "no report fits the query")
	case tmid != nil:
		return m, false, dots.Refuse(dots.NotFound, "this client has no tmid %d", *tmid)
	}
	return m, false, dots.Refuse(dots.NotFound, "this client has no reports or subscriptions")
}

func (s *Service) heaviestFirst(client dots.Client, q query) ([]dots.Mitigation, error) {
	all, err := s.config.Registry.Mitigations(client)
	all = slices.DeleteFunc(slices.Clone(all), func(m dots.Mitigation) bool { return !isCounted(m) || !q.selectsMitigation(m) })
	slices.SortStableFunc(all, func(a, b dots.Mitigation) int { return cmp.Compare(b.Rate.Bytes, a.Rate.Bytes) })
	return all, err
}

// measuredFor has a report for each mitigation that a subscription touches. Its
// target is the mitigation's, since that is what was counted.
func (s *Service) measuredFor(client dots.Client, subscription filed, mitigations []dots.Mitigation, q query, room int) (reports []wire.Report) {
	var wanted []query
	for i, r := range subscription.reports() {
		wanted = append(wanted, queryOf(signal.TargetOf(r.Target.Target), subscription.Addresses[i]))
	}
	for _, m := range mitigations {
		if len(reports) == room {
			break
		}
		if !slices.ContainsFunc(wanted, func(w query) bool { return w.selectsMitigation(m) }) {
			continue
		}
		r := wire.Report{Target: &wire.ReportTarget{Target: signal.WireTarget(m.Target), MIDs: []uint32{m.MID}}}
		r.AttackTraffic, r.AttackDetails = s.figures(client, m)
		protocols, ports := extentOf(m)
		r.ProtocolAttackTraffic, r.PortAttackTraffic = byProtocol(r.AttackTraffic, protocols), byPort(r.AttackTraffic, ports)
		if r, ok := q.sources.narrow(r, protocols); ok && r.AttackTraffic != nil {
			reports = append(reports, r)
		}
	}
	return reports
}

func selected(f filed, q query) (reports []wire.Report) {
	for i, r := range f.reports() {
		target := signal.TargetOf(r.Target.Target)
		if r, ok := q.sources.narrow(r, target.Protocols); ok && q.selects(target, f.Addresses[i], r.Target.MIDs) {
			reports = append(reports, r)
		}
	}
	return reports
}
