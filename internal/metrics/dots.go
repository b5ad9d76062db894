package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/mudroom/mudroom/internal/dots"
	"github.com/mudroom/mudroom/internal/service"
)

func (s scrape) dots(all *service.DOTSStats, leads bool) {
	if all == nil {
		return
	}
	for status := dots.StatusSettingUp; status <= dots.StatusStandby; status++ {
		if status != dots.StatusTerminated {
			s.gauge("dots_mitigations", "Customers' mitigations, by status.", all.Mitigations[status], "status", status.String())
			s.gauge("dots_call_home_requests", "Providers' requests, by status.", all.CallHome[status], "status", status.String())
		}
	}
	for _, status := range []dots.Status{dots.StatusSettingUp, dots.StatusMitigating, dots.StatusBeyondCapability, dots.StatusWithdrawn, dots.StatusStandby} {
		s.gauge("dots_acls", "Customers' ACLs, by status.", all.ACLs[status], "status", status.String())
	}
	s.gauge("dots_call_home_waiting", "Providers' requests that need a decision.", all.Waiting)
	s.gauge("dots_clients", "Clients that have something stored.", all.Clients)
	s.gauge("dots_aliases", "Customers' aliases.", all.Aliases)
	s.add(prometheus.GaugeValue, "dots_dropped_packets", "Packets that the active mitigations and ACLs have dropped.", float64(all.Dropped.Packets))
	s.add(prometheus.GaugeValue, "dots_dropped_bytes", "Bytes that the active mitigations and ACLs have dropped.", float64(all.Dropped.Bytes))
	results := map[string]uint64{"accepted": all.Accepted}
	for reason, n := range all.Refused {
		results[string(reason)] = n
	}
	s.countBy("dots_requests", "Clients' requests for a change, by result.", "result", results)
	// A follower knows nothing of these, and zero would read as an answer.
	if !leads {
		return
	}
	for _, b := range all.Blockers {
		s.gauge("dots_blocker_load", "Mitigations and ACLs that are placed on a blocker.", b.Load, "blocker", b.Name)
		s.gauge("dots_blocker_capacity", "The most that a blocker takes.", b.Capacity, "blocker", b.Name)
		s.flag("dots_blocker_failing", "1 if the last visit to a blocker failed.", b.Error != "", "blocker", b.Name)
	}
	for _, p := range all.Providers {
		s.flag("dots_provider_connected", "1 while there is a connection to a call-home provider.", p.Peer != "", "provider", p.Name)
	}
}
