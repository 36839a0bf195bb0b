# Every process reports the whole store's figures, so the rules take one of them and never a sum.
# The labels job, namespace and env tell stores apart. If you use another for that, add it.
groups:
  - name: lifecycle
    rules:
      - alert: LifecycleDown
        # A store is known by its figures of the last week, or by a target that cannot be scraped.
        expr: |
          (
            group by (job, namespace, env) (
              last_over_time(lifecycle_lag_seconds[7d]) or up{job=~".*lifecycle.*"} == 0
            )
            unless group by (job, namespace, env) (lifecycle_lag_seconds)
          )
          or on () absent(lifecycle_lag_seconds)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No process reports metrics: Redis or every worker is down."
      - alert: LifecycleStalled
        expr: max by (job, namespace, env) (lifecycle_stalled_streams) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Work waits and nothing is committed. Run `lifecycle doctor`."
      - alert: LifecycleUnowned
        expr: min by (job, namespace, env) (lifecycle_unowned_streams) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Some streams have no worker."
      - alert: LifecycleLagging
        expr: max by (job, namespace, env) (lifecycle_lag_seconds) > 300
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Events wait over five minutes. Add workers."
      - alert: LifecycleDatabaseDown
        expr: min by (job, namespace, env) (lifecycle_database_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "A process cannot use the database, so lists and late work wait. Run `lifecycle doctor`."
      - alert: LifecycleDatabaseBehind
        expr: max by (job, namespace, env) (lifecycle_database_lag_seconds) > 300
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The database is over five minutes behind Redis."
      - alert: LifecycleWorkWaits
        expr: max by (job, namespace, env) (lifecycle_waiting_contracts) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "Some contracts are not being billed until the database gives their history."
      - alert: LifecycleJobFailing
        expr: max by (job, namespace, env, name) (increase(lifecycle_job_failures_total[15m])) > 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The background job {{ $labels.name }} keeps dying. See the workers' logs."
      - alert: LifecycleSilent
        # The last line keeps a new Prometheus quiet until it has watched for three days.
        expr: |
          max by (job, namespace, env) (max_over_time(lifecycle_events_applied_total[3d]))
          == min by (job, namespace, env) (min_over_time(lifecycle_events_applied_total[3d]))
          and group by (job, namespace, env) (last_over_time(lifecycle_events_applied_total[1d] offset 3d))
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "No event was applied for three days. Check the publishers."
      - alert: LifecycleOutboxUnread
        expr: max by (job, namespace, env) (lifecycle_outbox_lag_seconds) > 3600
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A registered reader is an hour behind, and the outbox grows until it reads."
      - alert: LifecycleWebhookBehind
        expr: max by (job, namespace, env, name) (lifecycle_webhook_lag_seconds) > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The webhook {{ $labels.name }} is 15 minutes behind. See `lifecycle webhooks list`."
      - alert: LifecyclePricesWait
        expr: max by (job, namespace, env) (lifecycle_waiting_prices) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Doubtful fuel prices wait for approval. See `lifecycle prices`."
      - alert: LifecycleDeadLetters
        expr: max by (job, namespace, env) (lifecycle_dead_letters) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Events were rejected. See `lifecycle dead-letters`."
      - alert: LifecycleBillsHeld
        expr: max by (job, namespace, env) (max_over_time(lifecycle_held_bills[30m])) > 0
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: "There have been held bills for over a day. See `lifecycle queue`."
      - alert: LifecycleAlertsOpen
        expr: max by (job, namespace, env) (max_over_time(lifecycle_alerts[30m])) > 0
        for: 3d
        labels: {severity: warning}
        annotations:
          summary: "There have been open alerts for three days. See `lifecycle alerts`."
      - alert: LifecycleContractsParked
        expr: max by (job, namespace, env) (lifecycle_parked_contracts) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Some contracts are not being billed. See `lifecycle queue`."
      - alert: LifecycleCodeStockLow
        # The second line spares a store that uses no codes.
        expr: |
          max by (job, namespace, env) (lifecycle_code_stock) < 50
          and max by (job, namespace, env) (max_over_time(lifecycle_code_stock[7d])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Under 50 Prime codes are left. Import more."
      - alert: LifecycleCodesOwed
        expr: |
          max by (job, namespace, env) (lifecycle_codes_owed) > 0
          and max by (job, namespace, env) (lifecycle_code_stock) == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "Customers are owed Prime codes and the stock is out."
