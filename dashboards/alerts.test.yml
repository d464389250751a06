# Run with `promtool test rules dashboards/alerts.test.yml`. Samples are 15 s apart.
rule_files:
  - alerts.yml
evaluation_interval: 15s

tests:
  - name: PoolWaiting fires for as long as a streak lasts
    interval: 15s
    input_series:
      - series: poolscope_pool_wait_streak_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 0 6+15x39
      - series: poolscope_pool_long_wait_streaks_total{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 0 1x39
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 3600+15x40
    alert_rule_test:
      - {alertname: PoolWaiting, eval_time: 0s, exp_alerts: []}
      - alertname: PoolWaiting
        eval_time: 15s
        exp_alerts: &PoolWaiting
          - exp_labels: {severity: warning, job: shop, instance: web-1, db_client_connection_pool_name: orders}
            exp_annotations:
              summary: Callers are waiting for pool orders
              description: The pool on web-1 has had waiters for over 5 s without a break.
              runbook: docs/runbook.md#poolwaiting
      - {alertname: PoolWaiting, eval_time: 9m, exp_alerts: *PoolWaiting}

  - name: PoolWaiting fires on an episode between two scrapes, then resolves
    interval: 15s
    input_series:
      - series: poolscope_pool_wait_streak_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 0x40
      - series: db_client_connection_pending_requests{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 0x40
      - series: poolscope_pool_long_wait_streaks_total{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 3x4 4x35
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 3600+15x40
    alert_rule_test:
      - {alertname: PoolWaiting, eval_time: 1m, exp_alerts: []}
      - {alertname: PoolWaiting, eval_time: 1m15s, exp_alerts: *PoolWaiting}
      - {alertname: PoolWaiting, eval_time: 4m, exp_alerts: []}

  - name: PoolWaiting fires on an episode before the first scrape
    interval: 15s
    input_series:
      - series: poolscope_pool_wait_streak_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 0x40
      - series: poolscope_pool_long_wait_streaks_total{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 1x40
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 14+15x40
    alert_rule_test:
      - {alertname: PoolWaiting, eval_time: 0s, exp_alerts: *PoolWaiting}
      - {alertname: PoolWaiting, eval_time: 3m, exp_alerts: []}

  - name: PoolWaiting is quiet when every scrape meets a short wait
    interval: 15s
    input_series:
      - series: poolscope_pool_wait_streak_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 4x40
      - series: db_client_connection_pending_requests{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 9x40
      - series: poolscope_pool_long_wait_streaks_total{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 7x40
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 3600+15x40
    alert_rule_test:
      - {alertname: PoolWaiting, eval_time: 0s, exp_alerts: []}
      - {alertname: PoolWaiting, eval_time: 9m, exp_alerts: []}

  - name: PoolSlowAcquire fires on one slow acquire among thousands
    interval: 15s
    input_series:
      - series: db_client_connection_wait_time_seconds_count{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 0+1000x40
      - series: db_client_connection_wait_time_seconds_bucket{job="shop", instance="web-1", db_client_connection_pool_name="orders", le="1"}
        values: 0+1000x4 4999+1000x35
      - series: db_client_connection_wait_time_seconds_bucket{job="shop", instance="web-1", db_client_connection_pool_name="orders", le="10"}
        values: 0+1000x40
      - series: db_client_connection_wait_time_seconds_bucket{job="shop", instance="web-1", db_client_connection_pool_name="orders", le="100"}
        values: 0+1000x40
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 3600+15x40
    alert_rule_test:
      - {alertname: PoolSlowAcquire, eval_time: 1m, exp_alerts: []}
      - alertname: PoolSlowAcquire
        eval_time: 1m15s
        exp_alerts: &PoolSlowAcquire
          - exp_labels: {severity: warning, job: shop, instance: web-1, db_client_connection_pool_name: orders}
            exp_annotations:
              summary: Acquires from pool orders are slow
              description: An acquire on web-1 took over 1 s in the last 2 minutes.
              runbook: docs/runbook.md#poolslowacquire
      - {alertname: PoolSlowAcquire, eval_time: 4m, exp_alerts: []}

  - name: PoolSlowAcquire fires on a slow first acquire, with the bound as Prometheus 3 stores it
    interval: 15s
    input_series:
      - series: db_client_connection_wait_time_seconds_count{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 1x40
      - series: db_client_connection_wait_time_seconds_bucket{job="shop", instance="web-1", db_client_connection_pool_name="orders", le="1.0"}
        values: 0x40
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 14+15x40
    alert_rule_test:
      - {alertname: PoolSlowAcquire, eval_time: 0s, exp_alerts: *PoolSlowAcquire}
      - {alertname: PoolSlowAcquire, eval_time: 3m, exp_alerts: []}

  - name: PoolSlowAcquire is quiet when acquires take under a second
    interval: 15s
    input_series:
      - series: db_client_connection_wait_time_seconds_count{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 5+1000x40
      - series: db_client_connection_wait_time_seconds_bucket{job="shop", instance="web-1", db_client_connection_pool_name="orders", le="0.5"}
        values: 0x40
      - series: db_client_connection_wait_time_seconds_bucket{job="shop", instance="web-1", db_client_connection_pool_name="orders", le="1"}
        values: 0+1000x40
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 3600+15x40
    alert_rule_test:
      - {alertname: PoolSlowAcquire, eval_time: 0s, exp_alerts: []}
      - {alertname: PoolSlowAcquire, eval_time: 9m, exp_alerts: []}

  - name: PoolNoIdle fires after five minutes at the maximum
    interval: 15s
    input_series:
      - series: poolscope_pool_size{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 10x40
      - series: db_client_connection_max{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 10x40
      - series: db_client_connection_count{job="shop", instance="web-1", db_client_connection_pool_name="orders", db_client_connection_state="idle"}
        values: 0x40
    alert_rule_test:
      - {alertname: PoolNoIdle, eval_time: 4m, exp_alerts: []}
      - alertname: PoolNoIdle
        eval_time: 5m
        exp_alerts: &PoolNoIdle
          - exp_labels: {severity: warning, job: shop, instance: web-1, db_client_connection_pool_name: orders}
            exp_annotations:
              summary: Pool orders has nothing idle
              description: The pool on web-1 has been at its maximum of 10 with nothing idle for 5 minutes.
              runbook: docs/runbook.md#poolnoidle

  - name: PoolNoIdle is quiet when a connection is idle now and then
    interval: 15s
    input_series:
      - series: poolscope_pool_size{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 10x40
      - series: db_client_connection_max{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 10x40
      - series: db_client_connection_count{job="shop", instance="web-1", db_client_connection_pool_name="orders", db_client_connection_state="idle"}
        values: 0x15 1 0x15 1 0x7
    alert_rule_test:
      - {alertname: PoolNoIdle, eval_time: 6m, exp_alerts: []}
      - {alertname: PoolNoIdle, eval_time: 10m, exp_alerts: []}

  - name: PoolNoIdle is quiet for a pool that can still grow
    interval: 15s
    input_series:
      - series: poolscope_pool_size{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 2x40
      - series: db_client_connection_max{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 10x40
      - series: db_client_connection_count{job="shop", instance="web-1", db_client_connection_pool_name="orders", db_client_connection_state="idle"}
        values: 0x40
    alert_rule_test:
      - {alertname: PoolNoIdle, eval_time: 9m, exp_alerts: []}

  - name: PoolNoIdle is quiet for a dropped pool whose gauges went to zero
    interval: 15s
    input_series:
      - series: poolscope_pool_size{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 0x40
      - series: db_client_connection_max{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 0x40
      - series: db_client_connection_count{job="shop", instance="web-1", db_client_connection_pool_name="orders", db_client_connection_state="idle"}
        values: 0x40
    alert_rule_test:
      - {alertname: PoolNoIdle, eval_time: 9m, exp_alerts: []}

  - name: PoolLeakSuspected fires and names the line
    interval: 15s
    input_series:
      - series: poolscope_pool_overdue_holders{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 0 3x39
      - series: poolscope_site_holders{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_site="src/orders.rs:41"}
        values: 3x40
      - series: poolscope_site_holders{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_site="src/cart.rs:7"}
        values: 1x40
    alert_rule_test:
      - {alertname: PoolLeakSuspected, eval_time: 1m, exp_alerts: []}
      - alertname: PoolLeakSuspected
        eval_time: 1m15s
        exp_alerts:
          - exp_labels: {severity: warning, job: shop, instance: web-1, db_client_connection_pool_name: orders}
            exp_annotations:
              summary: Pool orders may be leaking
              description: Connections on web-1 are held past their threshold, or were never returned. The line that holds the most is src/orders.rs:41.
              runbook: docs/runbook.md#poolleaksuspected

  - name: PoolLeakSuspected fires when leaked slots are reclaimed
    interval: 15s
    input_series:
      - series: poolscope_pool_overdue_holders{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 0x40
      - series: poolscope_findings_total{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="never-returned"}
        values: 0 1x39
    alert_rule_test:
      - alertname: PoolLeakSuspected
        eval_time: 2m
        exp_alerts: &PoolLeakSuspected
          - exp_labels: {severity: warning, job: shop, instance: web-1, db_client_connection_pool_name: orders}
            exp_annotations:
              summary: Pool orders may be leaking
              description: Connections on web-1 are held past their threshold, or were never returned.
              runbook: docs/runbook.md#poolleaksuspected
      - {alertname: PoolLeakSuspected, eval_time: 7m, exp_alerts: []}

  - name: PoolLeakSuspected is quiet for a slow job that ends
    interval: 15s
    input_series:
      - series: poolscope_pool_overdue_holders{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 0 1x2 0x36
      - series: poolscope_findings_total{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="long-hold"}
        values: 0 1x39
    alert_rule_test:
      - {alertname: PoolLeakSuspected, eval_time: 45s, exp_alerts: []}
      - {alertname: PoolLeakSuspected, eval_time: 2m, exp_alerts: []}

  - name: No alert fires on a hazard
    interval: 15s
    input_series:
      - series: poolscope_findings_total{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="held-across-wait"}
        values: 0+1x40
      - series: poolscope_findings_total{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="lock-order"}
        values: 0+1x40
      - series: poolscope_findings_total{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="outlives-task"}
        values: 0+1x40
    alert_rule_test:
      - {alertname: PoolWaiting, eval_time: 9m, exp_alerts: []}
      - {alertname: PoolSlowAcquire, eval_time: 9m, exp_alerts: []}
      - {alertname: PoolNoIdle, eval_time: 9m, exp_alerts: []}
      - {alertname: PoolLeakSuspected, eval_time: 9m, exp_alerts: []}
      - {alertname: PoolTimeouts, eval_time: 9m, exp_alerts: []}
      - {alertname: PoolDeadlock, eval_time: 9m, exp_alerts: []}
      - {alertname: PoolConnectFailing, eval_time: 9m, exp_alerts: []}

  - name: PoolTimeouts fires on the first timeout, then resolves
    interval: 15s
    input_series:
      - series: db_client_connection_timeouts_total{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 0x4 1x35
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 3600+15x40
    alert_rule_test:
      - {alertname: PoolTimeouts, eval_time: 1m, exp_alerts: []}
      - alertname: PoolTimeouts
        eval_time: 1m15s
        exp_alerts: &PoolTimeouts
          - exp_labels: {severity: critical, job: shop, instance: web-1, db_client_connection_pool_name: orders}
            exp_annotations:
              summary: Acquires from pool orders are timing out
              description: Callers on web-1 gave up waiting for a connection in the last 2 minutes.
              runbook: docs/runbook.md#pooltimeouts
      - {alertname: PoolTimeouts, eval_time: 4m, exp_alerts: []}

  - name: PoolTimeouts fires on a timeout before the first scrape
    interval: 15s
    input_series:
      - series: db_client_connection_timeouts_total{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 2x40
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 14+15x40
    alert_rule_test:
      - {alertname: PoolTimeouts, eval_time: 0s, exp_alerts: *PoolTimeouts}
      - {alertname: PoolTimeouts, eval_time: 3m, exp_alerts: []}

  - name: PoolTimeouts fires on callers that give up by their own deadline
    interval: 15s
    input_series:
      - series: db_client_connection_timeouts_total{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 0x40
      - series: poolscope_findings_total{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="timeout"}
        values: 0x4 3x35
    alert_rule_test:
      - {alertname: PoolTimeouts, eval_time: 1m, exp_alerts: []}
      - {alertname: PoolTimeouts, eval_time: 1m15s, exp_alerts: *PoolTimeouts}

  - name: PoolTimeouts is quiet about old timeouts and a restart
    interval: 15s
    input_series:
      - series: db_client_connection_timeouts_total{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 12x4 0x35
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 3600+15x4 5+15x35
    alert_rule_test:
      - {alertname: PoolTimeouts, eval_time: 0s, exp_alerts: []}
      - {alertname: PoolTimeouts, eval_time: 1m30s, exp_alerts: []}

  - name: PoolDeadlock fires for as long as the problem lasts
    interval: 15s
    input_series:
      - series: poolscope_pool_problem{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="deadlock"}
        values: 0 1x39
      - series: poolscope_findings_total{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="deadlock"}
        values: 0 1x39
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 3600+15x40
    alert_rule_test:
      - {alertname: PoolDeadlock, eval_time: 0s, exp_alerts: []}
      - alertname: PoolDeadlock
        eval_time: 15s
        exp_alerts: &PoolDeadlock
          - exp_labels: {severity: critical, job: shop, instance: web-1, db_client_connection_pool_name: orders, poolscope_kind: deadlock}
            exp_annotations:
              summary: Pool orders is deadlocked
              description: Every connection on web-1 is held by a task that is itself waiting for one.
              runbook: docs/runbook.md#pooldeadlock
      - {alertname: PoolDeadlock, eval_time: 9m, exp_alerts: *PoolDeadlock}

  - name: PoolDeadlock fires on an episode between two scrapes, then resolves
    interval: 15s
    input_series:
      - series: poolscope_pool_problem{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="deadlock"}
        values: 0x40
      - series: poolscope_findings_total{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="deadlock"}
        values: 0x4 1x35
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 3600+15x40
    alert_rule_test:
      - {alertname: PoolDeadlock, eval_time: 1m15s, exp_alerts: *PoolDeadlock}
      - {alertname: PoolDeadlock, eval_time: 4m, exp_alerts: []}

  - name: PoolDeadlock fires on an episode before the first scrape
    interval: 15s
    input_series:
      - series: poolscope_pool_problem{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="deadlock"}
        values: 0x40
      - series: poolscope_findings_total{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="deadlock"}
        values: 1x40
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 14+15x40
    alert_rule_test:
      - {alertname: PoolDeadlock, eval_time: 0s, exp_alerts: *PoolDeadlock}
      - {alertname: PoolDeadlock, eval_time: 3m, exp_alerts: []}

  - name: PoolDeadlock is quiet for nesting that gets through
    interval: 15s
    input_series:
      - series: poolscope_pool_problem{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="nested-acquire"}
        values: 1x40
      - series: poolscope_findings_total{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="nested-acquire"}
        values: 0+5x40
      - series: poolscope_findings_total{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="deadlock"}
        values: 0x40
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 14+15x40
    alert_rule_test:
      - {alertname: PoolDeadlock, eval_time: 1m, exp_alerts: []}
      - {alertname: PoolDeadlock, eval_time: 9m, exp_alerts: []}

  - name: PoolConnectFailing fires for as long as the problem lasts
    interval: 15s
    input_series:
      - series: poolscope_pool_problem{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="connect-failing"}
        values: 0 1x39
      - series: poolscope_findings_total{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="connect-failing"}
        values: 0 1x39
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 3600+15x40
    alert_rule_test:
      - {alertname: PoolConnectFailing, eval_time: 0s, exp_alerts: []}
      - alertname: PoolConnectFailing
        eval_time: 15s
        exp_alerts: &PoolConnectFailing
          - exp_labels: {severity: critical, job: shop, instance: web-1, db_client_connection_pool_name: orders, poolscope_kind: connect-failing}
            exp_annotations:
              summary: Pool orders cannot connect
              description: Callers on web-1 are waiting because new connections fail.
              runbook: docs/runbook.md#poolconnectfailing
      - {alertname: PoolConnectFailing, eval_time: 9m, exp_alerts: *PoolConnectFailing}

  - name: PoolConnectFailing fires on an episode between two scrapes, then resolves
    interval: 15s
    input_series:
      - series: poolscope_pool_problem{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="connect-failing"}
        values: 0x40
      - series: poolscope_findings_total{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="connect-failing"}
        values: 0x4 1x35
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 3600+15x40
    alert_rule_test:
      - {alertname: PoolConnectFailing, eval_time: 1m15s, exp_alerts: *PoolConnectFailing}
      - {alertname: PoolConnectFailing, eval_time: 4m, exp_alerts: []}

  - name: PoolConnectFailing fires on an episode before the first scrape
    interval: 15s
    input_series:
      - series: poolscope_pool_problem{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="connect-failing"}
        values: 0x40
      - series: poolscope_findings_total{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="connect-failing"}
        values: 1x40
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 14+15x40
    alert_rule_test:
      - {alertname: PoolConnectFailing, eval_time: 0s, exp_alerts: *PoolConnectFailing}
      - {alertname: PoolConnectFailing, eval_time: 3m, exp_alerts: []}

  - name: PoolConnectFailing is quiet for a failed attempt that nobody waited on
    interval: 15s
    input_series:
      - series: poolscope_connection_failures_total{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 0x4 1x35
      - series: poolscope_pool_problem{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="connect-failing"}
        values: 0x40
      - series: poolscope_findings_total{job="shop", instance="web-1", db_client_connection_pool_name="orders", poolscope_kind="connect-failing"}
        values: 0x40
      - series: poolscope_pool_age_seconds{job="shop", instance="web-1", db_client_connection_pool_name="orders"}
        values: 14+15x40
    alert_rule_test:
      - {alertname: PoolConnectFailing, eval_time: 1m15s, exp_alerts: []}
      - {alertname: PoolConnectFailing, eval_time: 9m, exp_alerts: []}
