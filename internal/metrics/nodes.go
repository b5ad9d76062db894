package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/mudroom/mudroom/internal/service"
)

func (s scrape) nodes(stats service.NodeStats) {
	s.flag("node_leader", "1 on the node that refreshes files, pushes and sends webhooks.", stats.Leader)
	s.flag("database_up", "1 unless this node cannot reach its database.", stats.DatabaseUp)
	s.add(prometheus.GaugeValue, "node_lag_seconds", "Time since this node was last known to have all changes.", stats.Lag.Seconds())
	for state, n := range map[string]int{"up": stats.Up, "silent": stats.Silent} {
		s.gauge("nodes", "Nodes on the database, by state.", n, "state", state)
	}
	s.gauge("nodes_site_differs", "Nodes that are up, and whose site files are not this one's.", stats.OtherSites)
}
