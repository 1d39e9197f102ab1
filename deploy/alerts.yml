# Prometheus rules for a scrape job named vrs-server. /metrics explains each metric on a HELP line.
# The thresholds are starting points, untuned on a live network. Check an edit with
# `promtool check rules`.
groups:
  - name: vrs-server
    rules:
      - alert: VrsDown
        expr: up{job="vrs-server"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: VrsNoStationOnline
        # A service that opens its streams on demand is ready with none online.
        expr: vrs_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no station online, so no rover is served"
          description: "`vrs-server status` gives the cause, and each station's reason."

      - alert: VrsClusterFailing
        expr: vrs_cluster_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is cut off from NATS or from ingest"

      - alert: VrsRoversWithoutStation
        expr: vrs_rovers{state="no_station"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} rovers are within coverage, with no station online in reach"

      - alert: VrsStationOffline
        # An average, so that a stream which keeps dropping out counts too.
        expr: >-
          avg_over_time(vrs_station_failing[10m]) > 0.2
          and vrs_station_wanted == 1 and vrs_station_ephemerides_only == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} is offline, or keeps dropping out"

      - alert: VrsEphemeridesOffline
        expr: avg_over_time(vrs_station_failing[10m]) > 0.2 and vrs_station_ephemerides_only == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }}, a stream of ephemerides, is offline or keeps dropping out"

      - alert: VrsStationIsolated
        expr: vrs_station_isolated == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} lacks baselines, because its neighbours' antennas differ"
          description: An ANTEX calibration is missing. `vrs-server status` names the antenna.

      - alert: VrsStationLate
        expr: vrs_station_latency_seconds > 2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} is {{ $value | humanizeDuration }} late"
          description: If every station is, check this machine's clock.

      - alert: VrsStationExcluded
        expr: vrs_station_excluded == 1 and vrs_station_online == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The network keeps rovers off {{ $labels.station }}"
          description: Check its coordinates and its antenna.

      - alert: VrsEdgesUnresolved
        expr: avg without (station_a, station_b) (vrs_edge_resolved) < 0.5
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Most edges are unresolved, so rovers fall back on the forecast

      - alert: VrsIonosphereDisturbed
        expr: vrs_i95_ppm > 8
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "I95 is {{ $value | humanize }} ppm: expect slow fixes"

      - alert: VrsEpochsDropped
        expr: >-
          sum without (mountpoint) (rate(vrs_epochs_dropped_total[5m]))
          > 0.05 * sum without (mountpoint) (rate(vrs_epochs_sent_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Rovers are too far behind to take over 5 % of their epochs

      - alert: VrsConnectionsNearLimit
        expr: sum without (state) (vrs_rovers) > 0.9 * vrs_connections_limit
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is within 10 % of its limit on connections"

      - alert: VrsLoginsFailing
        expr: sum without (result) (rate(vrs_logins_total{result=~"bad_login|later"}[5m])) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: More than one login a second is wrong or throttled

      - alert: VrsAccountsUnreadable
        expr: vrs_accounts_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The accounts cannot be read, so changes to them have no effect

      - alert: VrsReloadFailed
        expr: vrs_reload_failing == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its configuration, and would not start with it"
          description: "`vrs-server status` gives the cause."

      - alert: VrsOverloaded
        expr: vrs_load{state="normal"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The process cannot keep up with its rovers; add a caster node or a faster core

      - alert: VrsRecordingFailing
        expr: vrs_recording_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The streams are not being recorded; the disk may be full

      - alert: VrsHistoryFailing
        expr: vrs_history_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The rovers' history cannot be written. Is the disk full?

      - alert: VrsProductFailing
        expr: vrs_product_failing == 1
        for: 3h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.product }} has not been renewed for three hours of trying"
          description: /api/v1/models has the cause.

      - alert: VrsProductExpired
        # Only the products that look ahead: observed maps always end in the past.
        expr: vrs_product_remaining_seconds{product=~"orbits|forecast|weather"} < 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.product }} has run out, and a lesser model stands in"
