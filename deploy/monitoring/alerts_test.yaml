rule_files: [alerts.yaml]
tests:
  - name: a healthy DR raises nothing until its backup and its flows go
    interval: 1m
    input_series:
      - {series: 'pimlatch_lan_dr{interface="eth1",family="ipv4"}', values: 1x20}
      - {series: 'pimlatch_lan_flows_wanted{interface="eth1",family="ipv4"}', values: 5x20}
      - {series: 'pimlatch_lan_has_backup{interface="eth1",family="ipv4"}', values: 1x9 0x10}
      - {series: 'pimlatch_lan_flows_arriving{interface="eth1",family="ipv4"}', values: 5x9 0x10}
    promql_expr_test:
      - {expr: count(ALERTS), eval_time: 9m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="PimlatchNoBackup"}', value: 1}
          - {labels: '{alertname="PimlatchNothingArrives"}', value: 1}
  - name: a long gap between heartbeats alerts for an hour
    interval: 1m
    input_series:
      - {series: 'pimlatch_bfd_detection_time_seconds{peer="192.0.2.1"}', values: 0.3x90}
      - {series: 'pimlatch_bfd_gap_max_seconds{peer="192.0.2.1"}', values: 0.1x9 0.25x80}
    promql_expr_test:
      - {expr: count(ALERTS), eval_time: 9m, exp_samples: []}
      - {expr: count(ALERTS), eval_time: 11m, exp_samples: [{labels: "{}", value: 1}]}
      - {expr: count(ALERTS), eval_time: 80m, exp_samples: []}
  - name: an agent without pins alerts, unless it only observes
    interval: 1m
    input_series:
      - {series: 'pimlatch_pinned{instance="pinned"}', values: 1x10}
      - {series: 'pimlatch_pinned{instance="unpinned"}', values: 0x10}
      - {series: 'pimlatch_pinned{instance="observer"}', values: 0x10}
      - {series: 'pimlatch_observe{instance="pinned"}', values: 0x10}
      - {series: 'pimlatch_observe{instance="unpinned"}', values: 0x10}
      - {series: 'pimlatch_observe{instance="observer"}', values: 1x10}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="PimlatchUpgradesNotHitless",instance="unpinned"}', value: 1}
  - name: each kind of trouble with a flow alerts once it has lasted
    interval: 1m
    input_series:
      - {series: 'pimlatch_lan_flows_covering{interface="eth1"}', values: 0x4 2x5}
      - {series: 'pimlatch_lan_flows_lacking{interface="eth1"}', values: 0x4 2x5}
      - {series: 'pimlatch_lan_flows_black{interface="eth1"}', values: 0x4 1x5}
      - {series: 'pimlatch_lan_flows_doubled{interface="eth1"}', values: 0x4 1x5}
    promql_expr_test:
      - {expr: count(ALERTS), eval_time: 4m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="PimlatchFlowsCovered"}', value: 1}
          - {labels: '{alertname="PimlatchFlowsLacking"}', value: 1}
          - {labels: '{alertname="PimlatchFlowsBlack"}', value: 1}
          - {labels: '{alertname="PimlatchFlowsDoubled"}', value: 1}
  - name: replay alerts while it overflows or repairs, and not for old counts
    interval: 1m
    input_series:
      - {series: 'pimlatch_lan_replay_overflows_total{interface="eth1"}', values: 7x9 9x30}
      - {series: 'pimlatch_lan_replay_late_total{interface="eth1"}', values: 3x9 4x30}
    promql_expr_test:
      - {expr: count(ALERTS), eval_time: 9m, exp_samples: []}
      - {expr: count(ALERTS), eval_time: 11m, exp_samples: [{labels: "{}", value: 2}]}
      - {expr: count(ALERTS), eval_time: 30m, exp_samples: []}
  - name: one channel of two alerts, and its loss only while that is new
    interval: 1m
    input_series:
      - {series: 'pimlatch_channel_stalled{group="232.1.1.1"}', values: 0x9 1x2 0x20}
      - {series: 'pimlatch_channel_stalled{group="232.1.1.2"}', values: 0x32}
      - {series: 'pimlatch_channel_lost_total{group="232.1.1.1"}', values: 7x9 9x22}
      - {series: 'pimlatch_channel_lost_total{group="232.1.1.2"}', values: 7x32}
    promql_expr_test:
      - {expr: count(ALERTS), eval_time: 9m, exp_samples: []}
      - expr: count by (alertname, group) (ALERTS{alertstate="firing"})
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="PimlatchChannelStalled",group="232.1.1.1"}', value: 1}
          - {labels: '{alertname="PimlatchChannelLossy",group="232.1.1.1"}', value: 1}
      - {expr: count(ALERTS), eval_time: 20m, exp_samples: []}
  - name: a path of a merged flow alerts as lossy or as failed, and not as both
    interval: 1m
    input_series:
      - {series: 'pimlatch_path_sound{path="first"}', values: 1x4 0x5}
      - {series: 'pimlatch_path_lossy{path="first"}', values: 0x4 1x5}
      - {series: 'pimlatch_path_sound{path="second"}', values: 1x4 0x5}
      - {series: 'pimlatch_path_lossy{path="second"}', values: 0x10}
    promql_expr_test:
      - {expr: count(ALERTS), eval_time: 4m, exp_samples: []}
      - expr: count by (alertname, path) (ALERTS{alertstate="firing"})
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="PimlatchPathLossy", path="first"}', value: 1}
          - {labels: '{alertname="PimlatchFlowUnprotected", path="second"}', value: 1}
  - name: flows that cannot be merged or monitored alert while they are refused
    interval: 1m
    input_series:
      - {series: 'pimlatch_agent_merge_refused_total{instance="a"}', values: 2x9 5x20}
      - {series: 'pimlatch_agent_channel_not_monitored_total{instance="b"}', values: 2x9 5x20}
      - {series: 'pimlatch_agent_flow_not_cached_total{instance="c"}', values: 2x9 5x20}
    promql_expr_test:
      - {expr: count(ALERTS), eval_time: 9m, exp_samples: []}
      - {expr: count(ALERTS), eval_time: 11m, exp_samples: [{labels: "{}", value: 3}]}
      - {expr: count(ALERTS), eval_time: 25m, exp_samples: []}
