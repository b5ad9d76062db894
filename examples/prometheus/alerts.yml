# Alerts for Mudroom's /metrics. They expect the scrape job to be called mudroom,
# and one job to cover one site, as in prometheus.yml.
groups:
  - name: mudroom-nodes
    rules:
      - alert: MudroomDown
        expr: absent(up{job="mudroom"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No node answers. While RADIUS is down, no thing joins the network.
      - alert: MudroomNodeDown
        expr: up{job="mudroom"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The node does not answer. See journalctl -u mudroom.
      - alert: MudroomNoLeader
        expr: sum by (job) (mudroom_node_leader) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No node leads, so no file is refreshed and no switch is pushed to. See mudroom nodes.
      - alert: MudroomStoreFailing
        expr: mudroom_database_up == 0 or mudroom_store_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The database is away or the disk is full. RADIUS answers from memory, and writes are refused.
      - alert: MudroomNodeBehind
        expr: mudroom_node_lag_seconds > 30 unless mudroom_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The node has not taken in the others' changes, so its answers may be old.
      - alert: MudroomSiteFilesDiffer
        expr: mudroom_nodes_site_differs > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Another node has other site files. See mudroom nodes, then copy them and reload.
      - alert: MudroomSiteRefused
        expr: mudroom_site_refused == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The site's files on disk are refused, and would be at a restart too. The log says why.

  - name: mudroom-enforcement
    rules:
      - alert: MudroomEnforcerOutOfStep
        expr: mudroom_enforcer_in_step == 0 and mudroom_enforcing == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The kernel does not hold the rules that it should. The log says why.
      - alert: MudroomDrift
        expr: increase(mudroom_enforcer_drifts_total[15m]) > 0 or increase(mudroom_switch_drifts_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Something else changed Mudroom's rules. See mudroom events.
      - alert: MudroomInterfaceMissing
        expr: mudroom_watch_interfaces_missing > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: An interface cannot be watched, so things that arrive there go unseen.
      - alert: MudroomSwitchesFailed
        expr: mudroom_switches{state="failed"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A switch cannot be reached or refuses a change. See mudroom switches.
      - alert: MudroomRolloutStopped
        expr: mudroom_rollout_stopped == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Changes wait until the rollout is resumed. See mudroom rollout.

  - name: mudroom-radius
    rules:
      - alert: MudroomCoAFailing
        expr: mudroom_radius_coa_failing > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A switch holds an old policy, perhaps a quarantined thing's.
      - alert: MudroomRadiusProxyDown
        expr: mudroom_radius_proxy_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: One of the site's RADIUS servers did not answer when it was last asked.
      - alert: MudroomRadiusDropping
        expr: rate(mudroom_radius_dropped_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: RADIUS requests keep getting no answer. The label reason says why.

  - name: mudroom-dots
    rules:
      - alert: MudroomBlockerFailing
        expr: mudroom_dots_blocker_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A blocker cannot be reached or refuses a change, so attacks may pass. See mudroom dots list blockers.
      - alert: MudroomMitigationNotEnforced
        expr: mudroom_dots_mitigations{status="beyond-capability"} > 0 or mudroom_dots_call_home_requests{status="beyond-capability"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No blocker holds a request that was taken. See mudroom dots list.
      - alert: MudroomCallHomeWaits
        expr: mudroom_dots_call_home_waiting > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: A provider reports an attack from this site, which goes on until someone decides. See mudroom dots list --waiting.
      - alert: MudroomProviderDisconnected
        expr: mudroom_dots_provider_connected == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A call-home provider cannot be reached, so its requests go unheard. See mudroom dots list blockers.

  - name: mudroom-upkeep
    rules:
      - alert: MudroomDecisionWaits
        expr: mudroom_models_waiting > 0 or mudroom_devices_waiting > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: An update or a thing waits for approval.
      - alert: MudroomRefreshFailing
        expr: mudroom_models_failing > 0
        for: 1d
        labels: {severity: info}
        annotations:
          summary: A maker's file cannot be refreshed. Its last good policy stays.
      - alert: MudroomNamesFailing
        expr: mudroom_dns_names_failing > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: DNS names cannot be looked up. Their last good answers stay.
      - alert: MudroomWebhooksLost
        expr: increase(mudroom_webhook_dropped_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A webhook's receiver missed events. See mudroom events.
