# Alert rules for the metrics of `ehrshare console`, which docs/console.md lists.
# They expect its scrape job to be named ehrshare. Fit the times to your deployment.
groups:
  - name: ehrshare
    rules:
      - alert: EhrshareConsoleDown
        expr: up{job="ehrshare"} == 0 or absent(up{job="ehrshare"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot scrape the console, so no other rule can fire. Check that it runs, and its token.

      - alert: EhrshareConsoleStale
        expr: ehrshare_console_current == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The console has no fresh word of the deployment. Check the broker; the console's page says more.

      - alert: EhrshareServiceDown
        expr: ehrshare_service_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The {{ $labels.service }} does not answer. Start it.

      - alert: EhrshareHistoryDamaged
        expr: ehrshare_history_intact == 0
        labels: {severity: critical}
        annotations:
          summary: The event stream has lost something, or holds a forged message. Run `ehrshare audit`.

      - alert: EhrshareRevocationOverdue
        expr: ehrshare_oldest_unfinished_revocation_age_seconds > 15 * 60
        labels: {severity: critical}
        annotations:
          summary: A revoked key has opened the stored ciphertexts for {{ $value | humanizeDuration }}. Run `ehrshare status`.

      - alert: EhrshareReencryptionFailing
        expr: ehrshare_batches_failing > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Re-encryption keeps failing. `ehrshare status` names each batch and its problem.

      - alert: EhrshareNoRoomToReencrypt
        expr: ehrshare_room_short_bytes > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Re-encryption lacks {{ $value | humanize }}B on the broker. `ehrshare status` says how to make room.

      # Uploads can fill a little under half of the limit, so this is about the last tenth of their room.
      - alert: EhrshareRoomLow
        expr: ehrshare_room_left_bytes < 0.05 * ehrshare_store_limit_bytes
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The broker has room for {{ $value | humanize }}B more of uploads. Raise its limit, or erase uploads.

      - alert: EhrshareRevocationIneffective
        expr: ehrshare_ineffective_revocations > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: An institution can rebuild a function that it has lost. The console lists what else to revoke.

      # The cloud starts a purge by itself after --purge-within, which is 24 hours unless it is set.
      - alert: EhrshareErasureOverdue
        expr: ehrshare_oldest_waiting_erasure_age_seconds > 25 * 3600
        labels: {severity: warning}
        annotations:
          summary: Erased records are still on the broker. Run `ehrshare rotate --wait`.

      - alert: EhrshareManyDenials
        expr: increase(ehrshare_denials_total[10m]) > 20
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.service }} is refusing many requests. Look at the request-denied events.
