# docs/monitoring.md says what to do about each.
groups:
  - name: sfcd
    rules:
      - alert: SfcdDown
        expr: up{job="sfcd"} == 0 or absent(up{job="sfcd"})
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The daemon does not answer."}

      - alert: SfcdNoLeader
        expr: |
          max by (job, prefix) (
            sfc_leader * on (job, instance) group_left (prefix) sfc_domain_info
              or on (job, instance) sfc_leader
          ) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No daemon has the lead."}

      - alert: SfcdNotAnswering
        expr: sum by (job, instance) (sfc_not_ready{cause!="standby"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The daemon answers no events; /readyz says why."}

      - alert: SfcdInternalError
        expr: increase(sfc_internal_errors_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "A part of sfcd has failed on a bug; the log has the traceback."}

      - alert: SfcdMessagesRefused
        expr: increase(sfc_broker_refusals_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "The broker refuses messages, so they are cut short or left out."}

      - alert: SfcdBrokerAway
        expr: sfc_broker_connected == 0 and sfc_leader == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The leader cannot reach the broker."}

      - alert: SfcdServerFailed
        expr: sfc_failed_servers > 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "A server has failed or does not boot; sfcd status names it."}

      - alert: SfcdHeadroomInUse
        expr: sfc_in_headroom > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "The headroom for the next failure is in use; send a rebalance."}

      - alert: SfcdChainsDegraded
        expr: sum by (instance) (sfc_chains{state="degraded"}) > 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "Chains are over their latency bound."}

      - alert: SfcdChainsStranded
        expr: sum by (instance) (sfc_chains{state="stranded"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Chains are not carried at all."}

      - alert: SfcdChainsBreakingRules
        expr: sfc_chains_breaking_rules > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Chains run where their rules forbid, such as a backup beside its primary."}

      - alert: SfcdChainsNotInstalled
        # After a wake, chains may wait for ten minutes while the node's server boots.
        expr: >
          sfc_chain_installations{state="failed"} > 0
          or sfc_installation_wait_max_seconds > 600
          or (sfc_installation_wait_max_seconds > 60 unless increase(sfc_wakes_total[10m]) > 0)
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Placed chains have failed, or wait to be installed."}

      - alert: SfcdChainsMeasuredLate
        expr: sum by (instance, service) (sfc_chains_measured{verdict="late"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Readings show chains over their latency bound."}

      - alert: SfcdChainsMeasuredLossy
        expr: sum by (instance, service) (sfc_chains_measured{verdict="lossy"}) > 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "Readings show that chains lose packets."}

      - alert: SfcdLittleSlack
        expr: max_over_time(sfc_chain_latency_slack_min_seconds[15m]) < 0.0005
        for: 15m
        labels: {severity: info}
        annotations: {summary: "A service has long had a chain within 0.5 ms of its bound."}

      - alert: SfcdManyRejections
        expr: |
          sum by (instance) (rate(sfc_events_total{type="arrival", status="rejected"}[10m]))
            / sum by (instance) (rate(sfc_events_total{type="arrival"}[10m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Over 5% of arrivals are rejected."}

      - alert: SfcdStoreFailing
        expr: sfc_store_ok == 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "The store fails, so no events are taken."}

      - alert: SfcdReloadFailed
        expr: sfc_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "An edited topology or catalogue is broken or refused, and not in force."}

      - alert: SfcdSinkLagging
        expr: sfc_sink_lag_decisions > 0 and (sfc_sink_lag_decisions > 100 or rate(sfc_sink_errors_total[5m]) > 0)
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A sink is far behind, or fails."}
