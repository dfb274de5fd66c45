# Prometheus alert rules. They expect the scrape job to be named pimlatch.
# `promtool test rules alerts_test.yaml` tests them.
groups:
  - name: pimlatch
    rules:
      - alert: PimlatchDown
        expr: up{job="pimlatch"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The agent on {{ $labels.instance }} does not answer."
      - alert: PimlatchNotReady
        expr: pimlatch_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not take over. Run `pimlatch doctor`."
      - alert: PimlatchUpgradesNotHitless
        expr: pimlatch_pinned == 0 and pimlatch_observe == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its pins, so upgrades are not hitless. Run `pimlatch doctor`."
      - alert: PimlatchNoBackup
        # A family that no member uses needs no backup.
        expr: pimlatch_lan_dr == 1 and pimlatch_lan_has_backup == 0 and pimlatch_lan_flows_wanted > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The DR of {{ $labels.interface }}/{{ $labels.family }} has no backup."
      - alert: PimlatchNothingArrives
        expr: |
          pimlatch_lan_dr == 1 and pimlatch_lan_flows_wanted > 0
            and pimlatch_lan_flows_arriving == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No flow of {{ $labels.interface }}/{{ $labels.family }} reaches its DR. Run `pimlatch explain`."
      - alert: PimlatchBackupCold
        expr: pimlatch_lan_bdr == 1 and pimlatch_lan_flows_arriving < 0.9 * pimlatch_lan_flows_wanted
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Flows of {{ $labels.interface }}/{{ $labels.family }} do not reach its backup."
      - alert: PimlatchFlowsCovered
        expr: pimlatch_lan_flows_covering > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} forwards flows of {{ $labels.interface }}/{{ $labels.family }} in another router's place. See `pimlatch show lans`."
      - alert: PimlatchReplayOverflows
        expr: increase(pimlatch_lan_replay_overflows_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Packets for {{ $labels.interface }}/{{ $labels.family }} did not fit the memory of replay. `pimlatch doctor` says how much they need."
      - alert: PimlatchForwarderLosesPackets
        expr: increase(pimlatch_lan_replay_late_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} repairs packets that the forwarder of {{ $labels.interface }}/{{ $labels.family }} loses."
      - alert: PimlatchFlowsLacking
        expr: pimlatch_lan_flows_lacking > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} lacks flows of {{ $labels.interface }}/{{ $labels.family }} that another router has. Run `pimlatch doctor`."
      - alert: PimlatchFlowsBlack
        expr: pimlatch_lan_flows_black > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Flows of {{ $labels.interface }}/{{ $labels.family }} have lost their way, and nobody forwards them. Run `pimlatch doctor`."
      - alert: PimlatchFlowsDoubled
        expr: pimlatch_lan_flows_doubled > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Another sender doubles flows of {{ $labels.interface }}/{{ $labels.family }}. Run `pimlatch doctor`."
      - alert: PimlatchChannelStalled
        expr: pimlatch_channel_stalled == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The channel {{ $labels.name }} ({{ $labels.source }}, {{ $labels.group }}) does not reach {{ $labels.instance }}. Run `pimlatch explain`."
      - alert: PimlatchChannelLossy
        expr: increase(pimlatch_channel_lost_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The channel {{ $labels.name }} ({{ $labels.source }}, {{ $labels.group }}) loses packets on its way to {{ $labels.instance }}. See `pimlatch show events`."
      - alert: PimlatchChannelDoubled
        expr: increase(pimlatch_channel_doubled_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Packets of the channel {{ $labels.name }} ({{ $labels.source }}, {{ $labels.group }}) reach {{ $labels.instance }} twice."
      - alert: PimlatchChannelWrongPayload
        expr: rate(pimlatch_channel_unexpected_total[5m]) > 0.5 * rate(pimlatch_channel_packets_total[5m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The channel {{ $labels.name }} ({{ $labels.source }}, {{ $labels.group }}) is not what `monitor` says, so its loss goes unmeasured."
      - alert: PimlatchFlowUnprotected
        expr: pimlatch_path_sound == 0 unless pimlatch_path_lossy == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.path }} path of ({{ $labels.source }}, {{ $labels.group }}) has failed. See `pimlatch show paths`."
      - alert: PimlatchPathLossy
        expr: max_over_time(pimlatch_path_lossy[5m]) == 1
        labels: {severity: warning}
        annotations:
          summary: "The path of ({{ $labels.source }}, {{ $labels.group }}) on {{ $labels.interface }} loses packets, which the other repairs."
      - alert: PimlatchRoutersDisagree
        expr: pimlatch_lan_disagreement == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The routers of {{ $labels.interface }}/{{ $labels.family }} disagree about the election."
      - alert: PimlatchRoleFlaps
        expr: increase(pimlatch_lan_role_changes_total[15m]) > 6
        labels: {severity: warning}
        annotations:
          summary: "The role on {{ $labels.interface }}/{{ $labels.family }} keeps changing. See `pimlatch show events`."
      - alert: PimlatchNearFalseTakeover
        # The longest gap never falls, so only a new record alerts.
        expr: |
          pimlatch_bfd_gap_max_seconds > 0.75 * pimlatch_bfd_detection_time_seconds
            and changes(pimlatch_bfd_gap_max_seconds[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Heartbeats of {{ $labels.peer }} came close to the detection time."
      - alert: PimlatchNearLimit
        expr: |
          pimlatch_flows > 0.9 * pimlatch_flows_limit
            or pimlatch_memberships > 0.9 * pimlatch_memberships_limit
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is near its limit of flows or memberships."
      - alert: PimlatchPastLimit
        # Such flows have no series of their own, so no other alert sees them.
        expr: |
          increase(pimlatch_agent_merge_refused_total[10m]) > 0
            or increase(pimlatch_agent_channel_not_monitored_total[10m]) > 0
            or increase(pimlatch_agent_flow_not_cached_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no room to merge or monitor some flows. See `pimlatch show counters`."
      - alert: PimlatchLeftDrained
        expr: pimlatch_lan_drained == 1
        for: 12h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} is still drained on {{ $labels.interface }}/{{ $labels.family }}."
