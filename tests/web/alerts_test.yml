rule_files: [../../config/alerts.yml]
evaluation_interval: 10s
tests:
  - name: a healthy daemon raises nothing, nor does a station in the first moments after a start
    interval: 1m
    input_series:
      - {series: 'up{job="lls-ingest"}', values: 1+0x10}
      - {series: 'lls_storing{job="lls-ingest"}', values: 1+0x10}
      - {series: 'lls_uptime_seconds{job="lls-ingest"}', values: 0+60x10}
      - {series: 'lls_frames_dropped_total{job="lls-ingest"}', values: 7+0x10}
      - {series: 'lls_kernel_drops_total{job="lls-ingest"}', values: 0+0x10}
      - {series: 'lls_station_state{job="lls-ingest",station="X0001",name="A"}', values: 2 2 0+0x8}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 1m, exp_samples: []}
      - {expr: ALERTS, eval_time: 10m, exp_samples: []}

  - name: each trouble raises its own alert
    interval: 1m
    input_series:
      - {series: 'up{job="lls-ingest"}', values: 0+0x10}
      - {series: 'lls_storing{job="lls-ingest"}', values: 0+0x10}
      - {series: 'lls_uptime_seconds{job="lls-ingest"}', values: 0+60x10}
      - {series: 'lls_frames_dropped_total{job="lls-ingest"}', values: 0+0x10}
      - {series: 'lls_kernel_drops_total{job="lls-ingest"}', values: 0+1x10}
      - {series: 'lls_disk_free_bytes{job="lls-ingest"}', values: 9+0x10}
      - {series: 'lls_disk_total_bytes{job="lls-ingest"}', values: 100+0x10}
      - {series: 'lls_quarantine_bytes_skipped_total{job="lls-ingest"}', values: 0+1x10}
      - {series: 'lls_host_clock_suspect{job="lls-ingest"}', values: 1+0x10}
      - {series: 'lls_station_state{job="lls-ingest",station="X0001",name="A"}', values: 2+0x10}
      - {series: 'lls_station_reason{job="lls-ingest",station="X0001",reason="no_frames"}', values: 1+0x10}
      - {series: 'lls_station_state{job="lls-ingest",station="X0002",name="B"}', values: 1+0x10}
      - {series: 'lls_station_reason{job="lls-ingest",station="X0002",reason="self_test"}', values: 1+0x10}
      - {series: 'lls_target_up{job="lls-ingest",target="tcp://192.0.2.1:18484"}', values: 0+0x10}
      - {series: 'lls_target_lag_frames{job="lls-ingest",target="tcp://192.0.2.1:18484"}', values: 20000+0x10}
      - {series: 'lls_target_messages_discarded_total{job="lls-ingest",target="nats consume"}', values: 7+0x10}
      - {series: 'lls_target_messages_unreadable_total{job="lls-ingest",target="nats consume"}', values: 0+1x10}
    promql_expr_test:
      - expr: count by (alertname, station) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="LlsIngestDown"}', value: 1}
          - {labels: '{alertname="LlsNotStoring"}', value: 1}
          - {labels: '{alertname="LlsFramesLost"}', value: 1}
          - {labels: '{alertname="LlsTargetDown"}', value: 1}
          - {labels: '{alertname="LlsTargetBehind"}', value: 1}
          - {labels: '{alertname="LlsMessagesDiscarded"}', value: 1}
          - {labels: '{alertname="LlsMessagesUnreadable"}', value: 1}
          - {labels: '{alertname="LlsDiskLow"}', value: 1}
          - {labels: '{alertname="LlsQuarantineFull"}', value: 1}
          - {labels: '{alertname="LlsHostClockSuspect"}', value: 1}
          - {labels: '{alertname="LlsStationSilent",station="X0001"}', value: 1}
          - {labels: '{alertname="LlsStationDegraded",station="X0002"}', value: 1}
    alert_rule_test:
      - alertname: LlsStationSilent
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: lls-ingest, station: X0001, name: A, severity: critical}
            exp_annotations: {summary: "X0001 A is silent. 台站数据中断。"}

  - name: stations under maintenance raise nothing until it ends, and others are not spared
    interval: 1m
    input_series:
      - {series: 'up{job="lls-ingest"}', values: 1+0x10}
      - {series: 'lls_uptime_seconds{job="lls-ingest"}', values: 600+60x10}
      - {series: 'lls_station_state{job="lls-ingest",station="X0001",name="A"}', values: 2+0x10}
      - {series: 'lls_station_state{job="lls-ingest",station="X0002",name="B"}', values: 1+0x10}
      - {series: 'lls_station_reason{job="lls-ingest",station="X0002",reason="self_test"}', values: 1+0x10}
      - {series: 'lls_station_state{job="lls-ingest",station="X0003",name="C"}', values: 2+0x10}
      - {series: 'lls_station_maintenance{job="lls-ingest",station="X0001"}', values: 1+0x5 stale}
      - {series: 'lls_station_maintenance{job="lls-ingest",station="X0002"}', values: 1+0x5 stale}
    promql_expr_test:
      - expr: count by (alertname, station) (ALERTS)
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="LlsStationSilent",station="X0003"}', value: 1}
      - expr: count by (alertname, station) (ALERTS{alertstate="firing"})
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="LlsStationSilent",station="X0001"}', value: 1}
          - {labels: '{alertname="LlsStationDegraded",station="X0002"}', value: 1}
          - {labels: '{alertname="LlsStationSilent",station="X0003"}', value: 1}

  - name: a link is down if it stays down or keeps hanging up, and not after one break
    interval: 30s
    input_series:
      - {series: 'up{job="lls-ingest"}', values: 1+0x20}
      - {series: 'lls_link_up{job="lls-ingest",link="down"}', values: 0+0x20}
      - {series: 'lls_link_up{job="lls-ingest",link="hangs up"}', values: 1+0x20}
      - {series: 'lls_link_errors_total{job="lls-ingest",link="hangs up"}', values: 0+2x20}
      - {series: 'lls_link_up{job="lls-ingest",link="one break"}', values: 1+0x8 0 0 1+0x9}
      - {series: 'lls_link_errors_total{job="lls-ingest",link="one break"}', values: 0+0x8 1+0x11}
    promql_expr_test:
      - expr: count by (alertname, link) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="LlsLinkDown",link="down"}', value: 1}
          - {labels: '{alertname="LlsLinkDown",link="hangs up"}', value: 1}

  - name: a finding fires outside maintenance, and judging only when it keeps failing
    interval: 1m
    input_series:
      - {series: 'up{job="lls-ingest"}', values: 1+0x40}
      - {series: 'lls_station_finding{job="lls-ingest",station="X0001",finding="deaf"}', values: 1+0x40}
      - {series: 'lls_station_finding{job="lls-ingest",station="X0002",finding="deaf"}', values: 1+0x40}
      - {series: 'lls_station_maintenance{job="lls-ingest",station="X0002"}', values: 1+0x40}
      - {series: 'lls_quality_up{job="lls-ingest"}', values: 0+0x40}
    promql_expr_test:
      - expr: count by (alertname, station) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="LlsStationFinding",station="X0001"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing",alertname="LlsQualityFailing"})
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="LlsQualityFailing"}', value: 1}
