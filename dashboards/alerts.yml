# Alerts for poolscope's metrics, scraped or exported at least every 30 s.
#
# An episode can start and end between two scrapes, so the rules also look at counters.
# `increase` cannot see what a pool counted before its first scrape: the terms with
# `poolscope_pool_age_seconds` cover that.
groups:
  - name: poolscope
    rules:
      - alert: PoolWaiting
        expr: |
          poolscope_pool_wait_streak_seconds > 5
          or increase(poolscope_pool_long_wait_streaks_total[2m]) > 0
          or (poolscope_pool_long_wait_streaks_total > 0 and poolscope_pool_age_seconds < 120)
        labels:
          severity: warning
        annotations:
          summary: Callers are waiting for pool {{ $labels.db_client_connection_pool_name }}
          description: The pool on {{ $labels.instance }} has had waiters for over 5 s without a break.
          runbook: docs/runbook.md#poolwaiting

      - alert: PoolSlowAcquire
        # Prometheus 3 stores the bound 1 as "1.0". The 0.5 allows for rounding in `increase`.
        expr: |
          increase(db_client_connection_wait_time_seconds_count[2m])
            - ignoring (le) increase(db_client_connection_wait_time_seconds_bucket{le=~"1([.]0)?"}[2m]) > 0.5
          or (
            db_client_connection_wait_time_seconds_count
              - ignoring (le) db_client_connection_wait_time_seconds_bucket{le=~"1([.]0)?"} > 0
            and poolscope_pool_age_seconds < 120
          )
        labels:
          severity: warning
        annotations:
          summary: Acquires from pool {{ $labels.db_client_connection_pool_name }} are slow
          description: An acquire on {{ $labels.instance }} took over 1 s in the last 2 minutes.
          runbook: docs/runbook.md#poolslowacquire

      - alert: PoolNoIdle
        # A pool below its maximum can still grow, and a dropped one has a maximum of 0 or none.
        expr: |
          poolscope_pool_size >= (db_client_connection_max > 0)
          and ignoring (db_client_connection_state)
          db_client_connection_count{db_client_connection_state="idle"} == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Pool {{ $labels.db_client_connection_pool_name }} has nothing idle
          description: The pool on {{ $labels.instance }} has been at its maximum of {{ $value }} with nothing idle for 5 minutes.
          runbook: docs/runbook.md#poolnoidle

      - alert: PoolLeakSuspected
        # A pool that reclaims leaked slots has few overdue holders, but reports each one.
        expr: |
          poolscope_pool_overdue_holders > 0
          or sum without (poolscope_kind) (increase(poolscope_findings_total{poolscope_kind="never-returned"}[5m])) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Pool {{ $labels.db_client_connection_pool_name }} may be leaking
          description: >-
            Connections on {{ $labels.instance }} are held past their threshold, or were never returned.
            {{- with printf "topk(1, poolscope_site_holders{job=%q, instance=%q, db_client_connection_pool_name=%q} > 0)"
            $labels.job $labels.instance $labels.db_client_connection_pool_name | query }}
            The line that holds the most is {{ . | first | label "poolscope_site" }}.{{ end }}
          runbook: docs/runbook.md#poolleaksuspected

      - alert: PoolTimeouts
        expr: |
          increase(db_client_connection_timeouts_total[2m]) > 0
          or (db_client_connection_timeouts_total > 0 and poolscope_pool_age_seconds < 120)
          or sum without (poolscope_kind) (increase(poolscope_findings_total{poolscope_kind="timeout"}[2m])) > 0
        labels:
          severity: critical
        annotations:
          summary: Acquires from pool {{ $labels.db_client_connection_pool_name }} are timing out
          description: Callers on {{ $labels.instance }} gave up waiting for a connection in the last 2 minutes.
          runbook: docs/runbook.md#pooltimeouts

      - alert: PoolDeadlock
        expr: |
          poolscope_pool_problem{poolscope_kind="deadlock"} > 0
          or increase(poolscope_findings_total{poolscope_kind="deadlock"}[2m]) > 0
          or (
            poolscope_findings_total{poolscope_kind="deadlock"} > 0
            and ignoring (poolscope_kind) poolscope_pool_age_seconds < 120
          )
        labels:
          severity: critical
        annotations:
          summary: Pool {{ $labels.db_client_connection_pool_name }} is deadlocked
          description: Every connection on {{ $labels.instance }} is held by a task that is itself waiting for one.
          runbook: docs/runbook.md#pooldeadlock

      - alert: PoolConnectFailing
        expr: |
          poolscope_pool_problem{poolscope_kind="connect-failing"} > 0
          or increase(poolscope_findings_total{poolscope_kind="connect-failing"}[2m]) > 0
          or (
            poolscope_findings_total{poolscope_kind="connect-failing"} > 0
            and ignoring (poolscope_kind) poolscope_pool_age_seconds < 120
          )
        labels:
          severity: critical
        annotations:
          summary: Pool {{ $labels.db_client_connection_pool_name }} cannot connect
          description: Callers on {{ $labels.instance }} are waiting because new connections fail.
          runbook: docs/runbook.md#poolconnectfailing
