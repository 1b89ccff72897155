# Prometheus alert rules. Add this file to rule_files, and scrape the daemon's health.http every 15 seconds
# under the job name "lls-ingest". Alertmanager then does mail and messages.
groups:
  - name: lls-ingest
    interval: 10s
    rules:
      - alert: LlsIngestDown
        expr: up{job="lls-ingest"} == 0 or absent(up{job="lls-ingest"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The lightning receiver does not answer. 闪电数据接收服务无响应。"
      - alert: LlsNotStoring
        expr: lls_storing == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Frames are not reaching the disk. 数据帧无法写入磁盘。"
      - alert: LlsFramesLost
        expr: increase(lls_frames_dropped_total[5m]) + increase(lls_kernel_drops_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "This host has lost frames. 本机丢失了数据帧。"
      - alert: LlsDiskLow
        expr: lls_disk_free_bytes / lls_disk_total_bytes < 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Under a tenth of the archive's disk is free. 归档磁盘剩余空间不足一成。"
      - alert: LlsQuarantineFull
        expr: increase(lls_quarantine_bytes_skipped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Rejected bytes are no longer kept. 被拒收的数据已无法存入隔离区。"
      - alert: LlsHostClockSuspect
        expr: lls_host_clock_suspect == 1 or lls_host_clock_behind_seconds > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "This host's clock seems wrong. 本机时钟可能有误。"
      # After a start, stations get three status periods of 30 s to be heard.
      - alert: LlsStationSilent
        expr: >
          lls_station_state == 2 and on (job, instance) lls_uptime_seconds > 90
          unless on (job, instance, station) lls_station_maintenance == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.station }} {{ $labels.name }} is silent. 台站数据中断。"
      - alert: LlsStationDegraded
        expr: >
          lls_station_reason == 1 and on (job, instance, station) lls_station_state == 1
          unless on (job, instance, station) lls_station_maintenance == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} is degraded: {{ $labels.reason }}. 台站状态异常。"
      - alert: LlsStationFinding
        expr: lls_station_finding == 1 unless on (job, instance, station) lls_station_maintenance == 1
        labels: {severity: warning}
        annotations:
          summary: "The strokes show a fault in {{ $labels.station }}: {{ $labels.finding }}. 台站探测质量异常。"
      - alert: LlsQualityFailing
        expr: lls_quality_up == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "A day's quality cannot be worked out. 探测质量评估失败。"
      # The second half is a server that accepts and hangs up, which a scrape can catch connected.
      - alert: LlsLinkDown
        expr: lls_link_up == 0 or increase(lls_link_errors_total[2m]) > 2
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The link to {{ $labels.link }} is down. 与串口服务器的链路中断。"
      - alert: LlsTargetDown
        expr: lls_target_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Frames cannot be passed to {{ $labels.target }}. 数据转发中断。"
      - alert: LlsTargetBehind
        expr: lls_target_lag_frames > 10000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.target }} is {{ $value }} frames behind. 数据转发积压。"
      # These two can count before the first scrape, which increase() would miss.
      - alert: LlsMessagesDiscarded
        expr: lls_target_messages_discarded_total > 0 unless lls_target_messages_discarded_total == lls_target_messages_discarded_total offset 1h
        labels: {severity: critical}
        annotations:
          summary: "The stream discarded messages before they were archived. 消息在归档前已被消息流丢弃。"
      - alert: LlsMessagesUnreadable
        expr: lls_target_messages_unreadable_total > 0 unless lls_target_messages_unreadable_total == lls_target_messages_unreadable_total offset 1h
        labels: {severity: warning}
        annotations:
          summary: "Messages could not be read, and are in quarantine. 消息无法解析，已存入隔离区。"
