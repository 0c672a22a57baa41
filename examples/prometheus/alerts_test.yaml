# promtool test rules alerts_test.yaml
# The series are synthetic. Each test looks just before its alert is due, and when it is.
rule_files: [alerts.yaml]
tests:
  - name: A scrape that fails
    interval: 1m
    input_series:
      - {series: 'up{job="ehrshare"}', values: 1 0x5}
    alert_rule_test:
      - {alertname: EhrshareConsoleDown, eval_time: 2m}
      - alertname: EhrshareConsoleDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: ehrshare}
            exp_annotations:
              summary: Prometheus cannot scrape the console, so no other rule can fire. Check that it runs, and its token.

  - name: A scrape job that is missing
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x5}
    alert_rule_test:
      - {alertname: EhrshareConsoleDown, eval_time: 1m}
      - alertname: EhrshareConsoleDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: ehrshare}
            exp_annotations:
              summary: Prometheus cannot scrape the console, so no other rule can fire. Check that it runs, and its token.

  - name: A short outage of the broker, and then a long one
    interval: 1m
    input_series:
      - {series: 'ehrshare_console_current', values: 1 0 1 0x5}
    alert_rule_test:
      - {alertname: EhrshareConsoleStale, eval_time: 4m}
      - alertname: EhrshareConsoleStale
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The console has no fresh word of the deployment. Check the broker; the console's page says more.

  - name: One service of two is down
    interval: 1m
    input_series:
      - {series: 'ehrshare_service_up{service="ca"}', values: 1 0x5}
      - {series: 'ehrshare_service_up{service="gm"}', values: 1x6}
    alert_rule_test:
      - {alertname: EhrshareServiceDown, eval_time: 2m}
      - alertname: EhrshareServiceDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, service: ca}
            exp_annotations:
              summary: The ca does not answer. Start it.

  - name: Damage counts at once
    interval: 1m
    input_series:
      - {series: 'ehrshare_history_intact', values: 1 0}
    alert_rule_test:
      - {alertname: EhrshareHistoryDamaged, eval_time: 0m}
      - alertname: EhrshareHistoryDamaged
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The event stream has lost something, or holds a forged message. Run `ehrshare audit`.

  - name: A revocation that does not finish
    interval: 1m
    input_series:
      - {series: 'ehrshare_oldest_unfinished_revocation_age_seconds', values: 0+60x20}
    alert_rule_test:
      - {alertname: EhrshareRevocationOverdue, eval_time: 15m}
      - alertname: EhrshareRevocationOverdue
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A revoked key has opened the stored ciphertexts for 16m 0s. Run `ehrshare status`.

  - name: A batch that goes on failing
    interval: 1m
    input_series:
      - {series: 'ehrshare_batches_failing', values: 0 1x5}
    alert_rule_test:
      - {alertname: EhrshareReencryptionFailing, eval_time: 2m}
      - alertname: EhrshareReencryptionFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Re-encryption keeps failing. `ehrshare status` names each batch and its problem.

  - name: A revocation that is not followed up
    interval: 1m
    input_series:
      - {series: 'ehrshare_ineffective_revocations', values: 0 1x15}
    alert_rule_test:
      - {alertname: EhrshareRevocationIneffective, eval_time: 10m}
      - alertname: EhrshareRevocationIneffective
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: An institution can rebuild a function that it has lost. The console lists what else to revoke.

  - name: A purge that is late
    interval: 1m
    input_series:
      - {series: 'ehrshare_oldest_waiting_erasure_age_seconds', values: 89940+60x5}
    alert_rule_test:
      - {alertname: EhrshareErasureOverdue, eval_time: 1m}
      - alertname: EhrshareErasureOverdue
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Erased records are still on the broker. Run `ehrshare rotate --wait`.

  - name: A trickle of denials, and then a burst
    interval: 1m
    input_series:
      - {series: 'ehrshare_denials_total{service="cloud"}', values: 500+1x10 560}
    alert_rule_test:
      - {alertname: EhrshareManyDenials, eval_time: 10m}
      - alertname: EhrshareManyDenials
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, service: cloud}
            exp_annotations:
              summary: The cloud is refusing many requests. Look at the request-denied events.

  - name: The limit is lowered under what re-encryption needs
    interval: 1m
    input_series:
      - {series: 'ehrshare_room_short_bytes', values: 0 3000000x5}
    alert_rule_test:
      - {alertname: EhrshareNoRoomToReencrypt, eval_time: 2m}
      - alertname: EhrshareNoRoomToReencrypt
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Re-encryption lacks 3MB on the broker. `ehrshare status` says how to make room.

  - name: Uploads take nearly all of their room
    interval: 1m
    input_series:
      - {series: 'ehrshare_store_limit_bytes', values: 1000000000x12}
      - {series: 'ehrshare_room_left_bytes', values: 50000000 49000000x11}
    alert_rule_test:
      - {alertname: EhrshareRoomLow, eval_time: 10m}
      - alertname: EhrshareRoomLow
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The broker has room for 49MB more of uploads. Raise its limit, or erase uploads.
