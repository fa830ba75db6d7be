groups:
  - name: tasstream
    rules:
      - alert: ServiceDown
        expr: up{job="tasstream"} == 0 or tasstream_healthy == 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "The service does not answer; read its log."}

      - alert: NoFields
        expr: rate(tasstream_published_total[30s]) == 0
        for: 30s
        labels: {severity: warning}
        annotations: {summary: "No fields; the instrument is silent, or its frames are rejected."}

      - alert: FramesShed
        expr: rate(tasstream_dropped_total[1m]) > 0.01 * rate(tasstream_received_total[1m])
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Over 1% of frames are shed; lower the rate or the grid size."}

      - alert: FramesLost
        expr: rate(tasstream_lost_total[1m]) > 0.01 * rate(tasstream_received_total[1m])
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Over 1% of frames never arrive; check the link."}

      - alert: FramesRejected
        expr: rate(tasstream_rejected_total[1m]) > 0.01 * rate(tasstream_received_total[1m])
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Over 1% of messages are rejected; the log gives the cause."}

      - alert: FieldsDoubtful
        expr: >-
          sum without (quality) (rate(tasstream_fields_total{quality!="good"}[1m]))
          > 0.5 * sum without (quality) (rate(tasstream_fields_total[1m]))
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Most fields are degraded or bad; the display gives the reasons."}

      - alert: BeamsDead
        expr: tasstream_dead_beams > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Beams are left out; check their windows and detectors."}

      - alert: LatencyHigh
        expr: histogram_quantile(0.99, rate(tasstream_latency_seconds_bucket[1m])) > 0.2
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Fields are over 200 ms late, or the instrument's clock is behind."}

      - alert: RecordingFailed
        expr: tasstream_recording_failed == 1 or increase(tasstream_recording_dropped_total[1m]) > 0
        labels: {severity: critical}
        annotations: {summary: "Frames are missing from the recording; check the disk."}

      - alert: AlarmRaised
        expr: tasstream_alarm_active == 1 or increase(tasstream_alarm_raised_total[2m]) > 0
        labels: {severity: critical}
        annotations: {summary: "The alarm {{ $labels.name }} of the instrument file is raised, or was just now."}
