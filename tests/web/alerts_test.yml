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
