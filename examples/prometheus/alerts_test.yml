# promtool test rules alerts_test.yml
# In each case all is well until minute 5. It is checked just before the alert is due, and when it is.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom", instance="a"}', values: 1x4 0x9}
    promql_expr_test:
      - {eval_time: 5m, expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})'}
      - {eval_time: 6m, exp_samples: [{labels: '{alertname="MudroomDown"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom", instance="a"}', values: 1x4 0x9}
      - {series: 'up{job="mudroom", instance="b"}', values: 1x14}
    promql_expr_test:
      - {eval_time: 6m, expr: *firing }
      - {eval_time: 7m, exp_samples: [{labels: '{alertname="MudroomNodeDown"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x99}
      - {series: 'mudroom_node_leader{job="mudroom", instance="a"}', values: 1x4 0x9}
      - {series: 'mudroom_node_leader{job="mudroom", instance="b"}', values: 0x14}
    promql_expr_test:
      - {eval_time: 5m, expr: *firing }
      - {eval_time: 6m, exp_samples: [{labels: '{alertname="MudroomNoLeader"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x11}
      - {series: 'mudroom_database_up', values: 1x4 0x6}
      - {series: 'mudroom_node_lag_seconds', values: 0x4 60x6}
    promql_expr_test:
      - {eval_time: 5m, expr: *firing }
      - {eval_time: 6m, exp_samples: [{labels: '{alertname="MudroomStoreFailing"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x11}
      - {series: 'mudroom_store_failing', values: 0x4 1x6}
      - {series: 'mudroom_database_up', values: 1x4 1x6}
    promql_expr_test:
      - {eval_time: 5m, expr: *firing }
      - {eval_time: 6m, exp_samples: [{labels: '{alertname="MudroomStoreFailing"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x11}
      - {series: 'mudroom_node_lag_seconds', values: 2x4 31x6}
      - {series: 'mudroom_database_up', values: 1x4 1x6}
    promql_expr_test:
      - {eval_time: 5m, expr: *firing }
      - {eval_time: 6m, exp_samples: [{labels: '{alertname="MudroomNodeBehind"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x25}
      - {series: 'mudroom_nodes_site_differs', values: 0x4 1x20}
    promql_expr_test:
      - {eval_time: 19m, expr: *firing }
      - {eval_time: 20m, exp_samples: [{labels: '{alertname="MudroomSiteFilesDiffer"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x15}
      - {series: 'mudroom_site_refused', values: 0x4 1x10}
    promql_expr_test:
      - {eval_time: 9m, expr: *firing }
      - {eval_time: 10m, exp_samples: [{labels: '{alertname="MudroomSiteRefused"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x12}
      - {series: 'mudroom_enforcer_in_step', values: 0x4 0x7}
      - {series: 'mudroom_enforcing', values: 0x4 1x7}
    promql_expr_test:
      - {eval_time: 6m, expr: *firing }
      - {eval_time: 7m, exp_samples: [{labels: '{alertname="MudroomEnforcerOutOfStep"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x10}
      - {series: 'mudroom_enforcer_drifts_total', values: 3x4 4x5}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing }
      - {eval_time: 5m, exp_samples: [{labels: '{alertname="MudroomDrift"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x10}
      - {series: 'mudroom_switch_drifts_total', values: 3x4 4x5}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing }
      - {eval_time: 5m, exp_samples: [{labels: '{alertname="MudroomDrift"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x15}
      - {series: 'mudroom_watch_interfaces_missing', values: 0x4 1x10}
    promql_expr_test:
      - {eval_time: 9m, expr: *firing }
      - {eval_time: 10m, exp_samples: [{labels: '{alertname="MudroomInterfaceMissing"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x25}
      - {series: 'mudroom_switches{state="failed"}', values: 0x4 1x20}
      - {series: 'mudroom_switches{state="in-step"}', values: 9x4 8x20}
    promql_expr_test:
      - {eval_time: 19m, expr: *firing }
      - {eval_time: 20m, exp_samples: [{labels: '{alertname="MudroomSwitchesFailed"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x15}
      - {series: 'mudroom_rollout_stopped', values: 0x4 1x10}
    promql_expr_test:
      - {eval_time: 9m, expr: *firing }
      - {eval_time: 10m, exp_samples: [{labels: '{alertname="MudroomRolloutStopped"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x15}
      - {series: 'mudroom_radius_coa_failing', values: 0x4 2x10}
    promql_expr_test:
      - {eval_time: 9m, expr: *firing }
      - {eval_time: 10m, exp_samples: [{labels: '{alertname="MudroomCoAFailing"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x15}
      - {series: 'mudroom_radius_proxy_up', values: 1x4 0x10}
    promql_expr_test:
      - {eval_time: 9m, expr: *firing }
      - {eval_time: 10m, exp_samples: [{labels: '{alertname="MudroomRadiusProxyDown"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x20}
      - {series: 'mudroom_radius_dropped_total{reason="wrong_secret"}', values: 7x4 8+1x15}
    promql_expr_test:
      - {eval_time: 14m, expr: *firing }
      - {eval_time: 15m, exp_samples: [{labels: '{alertname="MudroomRadiusDropping"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x70}
      - {series: 'mudroom_models_waiting', values: 0x4 1x65}
    promql_expr_test:
      - {eval_time: 64m, expr: *firing }
      - {eval_time: 65m, exp_samples: [{labels: '{alertname="MudroomDecisionWaits"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x70}
      - {series: 'mudroom_devices_waiting', values: 0x4 1x65}
    promql_expr_test:
      - {eval_time: 64m, expr: *firing }
      - {eval_time: 65m, exp_samples: [{labels: '{alertname="MudroomDecisionWaits"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x1450}
      - {series: 'mudroom_models_failing', values: 0x4 1x1445}
    promql_expr_test:
      - {eval_time: 1444m, expr: *firing }
      - {eval_time: 1445m, exp_samples: [{labels: '{alertname="MudroomRefreshFailing"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x40}
      - {series: 'mudroom_dns_names_failing', values: 0x4 1x35}
    promql_expr_test:
      - {eval_time: 34m, expr: *firing }
      - {eval_time: 35m, exp_samples: [{labels: '{alertname="MudroomNamesFailing"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x10}
      - {series: 'mudroom_webhook_dropped_total', values: 3x4 4x5}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing }
      - {eval_time: 5m, exp_samples: [{labels: '{alertname="MudroomWebhooksLost"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x20}
      - {series: 'mudroom_dots_blocker_failing{blocker="edge"}', values: 0x4 1x15}
    promql_expr_test:
      - {eval_time: 5m, expr: *firing }
      - {eval_time: 6m, exp_samples: [{labels: '{alertname="MudroomBlockerFailing"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x20}
      - {series: 'mudroom_dots_mitigations{status="beyond-capability"}', values: 0x4 1x15}
    promql_expr_test:
      - {eval_time: 9m, expr: *firing }
      - {eval_time: 10m, exp_samples: [{labels: '{alertname="MudroomMitigationNotEnforced"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x20}
      - {series: 'mudroom_dots_call_home_waiting', values: 0x4 1x15}
    promql_expr_test:
      - {eval_time: 5m, expr: *firing }
      - {eval_time: 6m, exp_samples: [{labels: '{alertname="MudroomCallHomeWaits"}', value: 1}], expr: *firing }
  - interval: 1m
    input_series:
      - {series: 'up{job="mudroom"}', values: 1x20}
      - {series: 'mudroom_dots_provider_connected{provider="isp"}', values: 1x4 0x15}
    promql_expr_test:
      - {eval_time: 14m, expr: *firing }
      - {eval_time: 15m, exp_samples: [{labels: '{alertname="MudroomProviderDisconnected"}', value: 1}], expr: *firing }
