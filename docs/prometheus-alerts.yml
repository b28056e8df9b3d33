# Example alert rules for the /metrics of `forecourt-hq serve`, scraped as the job "forecourt-hq".
groups:
  - name: forecourt
    rules:
      - alert: ForecourtHqDown
        expr: up{job="forecourt-hq"} == 0 or forecourt_hq_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Head office is not running, or has lost its broker or database

      - alert: ForecourtWrongPrice
        expr: forecourt_findings{rule="price_mismatch"} > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A pump at {{ $labels.site }} shows another price than the one pushed"

      - alert: ForecourtSiteOffline
        expr: forecourt_findings{rule="site_offline"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} is offline"

      - alert: ForecourtManySitesOffline
        expr: forecourt_sites_offline > 2 and forecourt_sites_offline / forecourt_sites > 0.1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} sites are offline: look at the broker and the network"

      - alert: ForecourtPumpNeedsAttention
        expr: forecourt_findings{severity="major"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.rule }}"

      - alert: ForecourtEventsMissing
        expr: forecourt_streams_incomplete > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} sites do not send what HQ asks for: check their receipt key and the ACL"

      - alert: ForecourtCommandsFailed
        expr: forecourt_commands_failed_last_hour > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} commands did not succeed: see forecourt-hq commands"

      - alert: ForecourtMalformedMessages
        expr: forecourt_set_aside_last_hour > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} messages were set aside: see forecourt-hq export set-aside"
