# Sample Prometheus alerts. The thresholds are starting points; metrics.md
# describes the metrics.
groups:
  - name: sqlthrottle
    rules:
      - alert: LoginThrottleWithoutDatabase
        expr: increase(sqlthrottle_outage_seconds_total[5m]) > 30
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.instance }} cannot reach the throttle's database"
          description: Depending on the policy, logins now fail, pass unchecked, or are limited per process.

      - alert: LoginThrottleErrors
        expr: rate(sqlthrottle_decision_errors_total[5m]) > 0
        for: 10m
        labels: { severity: page }
        annotations:
          summary: "Logins on {{ $labels.instance }} get errors instead of decisions"
          description: The log has the cause. Clients that hang up are not counted.

      - alert: LoginsRefusedSiteWide
        expr: sum by (job, rule) (rate(sqlthrottle_decisions_total{verdict="refuse", rule=~"global|headless-global|busy"}[2m])) > 0
        for: 3m
        labels: { severity: page }
        annotations:
          summary: "The {{ $labels.rule }} limit is turning away every login that it covers, except from trusted devices"
          description: Run "sqlthrottle status" to see the top sources, and "sqlthrottle ban" to shut them out.

      - alert: LoginAttack
        expr: sum by (job) (rate(sqlthrottle_decisions_total{verdict=~"refuse|challenge"}[5m])) > 5
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $value | humanize }} logins a second are refused or challenged"
          description: The limits are holding. Run "sqlthrottle status" to see who is affected.

      - alert: LoginThrottleDatabaseErrors
        expr: rate(sqlthrottle_database_errors_total[10m]) > 0.01 * rate(sqlthrottle_database_statements_total[10m])
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "More than 1% of the throttle's statements fail on {{ $labels.instance }}"
          description: Look for timeouts, an exhausted pool or a failover.

      - alert: LoginThrottleSlow
        expr: histogram_quantile(0.99, sum by (job, le) (rate(sqlthrottle_decision_duration_seconds_bucket[5m]))) > 0.5
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "The slowest 1% of logins wait {{ $value | humanizeDuration }} for a decision"
          description: The database is slow, or attempts are waiting for others that the app has not settled.

      - alert: LoginWithStolenPassword
        expr: sum by (job) (increase(sqlthrottle_risky_sign_ins_total[1h])) > 0
        labels: { severity: ticket }
        annotations:
          summary: "Somebody has signed in with a password that may be stolen"
          description: Run "sqlthrottle history" to see the accounts, and ask their owners.

      - alert: LoginsUnusuallyFailing
        expr: sum by (job) (increase(sqlthrottle_notices_total{kind="site-attack"}[1h])) > 0
        labels: { severity: ticket }
        annotations:
          summary: "Strangers have begun to fail far more than is usual for the site"
          description: Credential stuffing looks like this, and may meet no limit. Run "sqlthrottle status" to see if it goes on.

      - alert: LoginHistoryNotWritten
        expr: min_over_time(sqlthrottle_history_problem[10m]) > 0
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.instance }} cannot write the history of logins"
          description: Limits still hold. The log has the cause, such as a migration that has not run or a missing grant.

  - name: sqlthrottle-serve
    rules:
      - alert: LoginProxyMisconfigured
        expr: max_over_time(sqlthrottle_setup_problem[5m]) > 0
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.instance }} has seen the problem {{ $labels.problem }}, and may protect nothing"
          description: The log has the remedy.

      - alert: LoginProxyReloadFailed
        expr: min_over_time(sqlthrottle_reload_failed[5m]) > 0
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.instance }} is running on old settings"
          description: The log has the mistake. Mend it before a restart, which may fail on it too.

      - alert: LoginWebhooksLost
        expr: increase(sqlthrottle_webhooks_total{result="lost"}[1h]) > 0
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.instance }} has given up on sending some notices"
          description: The receiver is down or rejects them. The log has its answer.
