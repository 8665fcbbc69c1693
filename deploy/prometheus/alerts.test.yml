# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - series: 'up{job="sfcd"}'
        values: 1 1 0x60
    alert_rule_test:
      - {alertname: SfcdDown, eval_time: 2m, exp_alerts: []}
      - alertname: SfcdDown
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: sfcd}
            exp_annotations: {summary: "The daemon does not answer."}

  - interval: 1m
    input_series:
      - series: 'sfc_leader{job="sfcd", instance="a"}'
        values: 1 1 0x60
      - series: 'sfc_leader{job="sfcd", instance="b"}'
        values: 0x62
    alert_rule_test:
      - {alertname: SfcdNoLeader, eval_time: 2m, exp_alerts: []}
      - alertname: SfcdNoLeader
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: sfcd}
            exp_annotations: {summary: "No daemon has the lead."}

  - interval: 1m
    input_series:
      - series: 'sfc_broker_connected{instance="a"}'
        values: 1 1 0x60
      - series: 'sfc_leader{instance="a"}'
        values: 1x62
      - series: 'sfc_broker_connected{instance="standby"}'
        values: 0x62
      - series: 'sfc_leader{instance="standby"}'
        values: 0x62
    alert_rule_test:
      - {alertname: SfcdBrokerAway, eval_time: 2m, exp_alerts: []}
      - alertname: SfcdBrokerAway
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "The leader cannot reach the broker."}

  - interval: 1m
    input_series:
      - series: 'sfc_chains{instance="a", state="degraded"}'
        values: 0 0 3x60
      - series: 'sfc_chains{instance="a", state="placed"}'
        values: 9x62
    alert_rule_test:
      - {alertname: SfcdChainsDegraded, eval_time: 2m, exp_alerts: []}
      - alertname: SfcdChainsDegraded
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Chains are over their latency bound."}

  - interval: 1m
    input_series:
      - series: 'sfc_chains{instance="a", state="stranded"}'
        values: 0 0 3x60
      - series: 'sfc_chains{instance="a", state="placed"}'
        values: 9x62
    alert_rule_test:
      - {alertname: SfcdChainsStranded, eval_time: 2m, exp_alerts: []}
      - alertname: SfcdChainsStranded
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "Chains are not carried at all."}

  - interval: 1m
    input_series:
      - series: 'sfc_chains_breaking_rules{instance="a"}'
        values: 0 0 2x60
      - series: 'sfc_chains_breaking_rules{instance="b"}'
        values: 0x62
    alert_rule_test:
      - {alertname: SfcdChainsBreakingRules, eval_time: 5m, exp_alerts: []}
      - alertname: SfcdChainsBreakingRules
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Chains run where their rules forbid, such as a backup beside its primary."}

  - interval: 1m
    input_series:
      - series: 'sfc_chain_latency_slack_min_seconds{service="gaming"}'
        values: 0.01 0.01 0.0001x60
      - series: 'sfc_chain_latency_slack_min_seconds{service="web"}'
        values: 0.3x62
    alert_rule_test:
      - {alertname: SfcdLittleSlack, eval_time: 2m, exp_alerts: []}
      - alertname: SfcdLittleSlack
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: info, service: gaming}
            exp_annotations: {summary: "A service has long had a chain within 0.5 ms of its bound."}

  - interval: 1m
    input_series:
      - series: 'sfc_events_total{instance="a", type="arrival", status="rejected"}'
        values: 0 0 0+10x60
      - series: 'sfc_events_total{instance="a", type="arrival", status="accepted"}'
        values: 0+90x62
      - series: 'sfc_events_total{instance="b", type="arrival", status="rejected"}'
        values: 0+1x62
      - series: 'sfc_events_total{instance="b", type="arrival", status="accepted"}'
        values: 0+99x62
    alert_rule_test:
      - {alertname: SfcdManyRejections, eval_time: 2m, exp_alerts: []}
      - alertname: SfcdManyRejections
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Over 5% of arrivals are rejected."}

  - interval: 1m
    input_series:
      - series: 'sfc_store_ok{instance="a"}'
        values: 1 1 0x60
    alert_rule_test:
      - {alertname: SfcdStoreFailing, eval_time: 2m, exp_alerts: []}
      - alertname: SfcdStoreFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "The store fails, so no events are taken."}

  - interval: 1m
    input_series:
      - series: 'sfc_last_reload_successful{instance="a"}'
        values: 1 1 0x60
    alert_rule_test:
      - {alertname: SfcdReloadFailed, eval_time: 2m, exp_alerts: []}
      - alertname: SfcdReloadFailed
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "An edited topology or catalogue is broken or refused, and not in force."}

  - interval: 1m
    input_series:
      - series: 'sfc_sink_lag_decisions{sink="dead"}'
        values: 0 0 2x60
      - series: 'sfc_sink_errors_total{sink="dead"}'
        values: 0 0 0+2x60
      - series: 'sfc_sink_lag_decisions{sink="busy"}'
        values: 3x62
      - series: 'sfc_sink_errors_total{sink="busy"}'
        values: 0x62
    alert_rule_test:
      - {alertname: SfcdSinkLagging, eval_time: 2m, exp_alerts: []}
      - alertname: SfcdSinkLagging
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, sink: dead}
            exp_annotations: {summary: "A sink is far behind, or fails."}

  - interval: 1m
    input_series:
      - series: 'sfc_leader{job="sfcd", instance="a"}'
        values: 1x62
      - series: 'sfc_domain_info{job="sfcd", instance="a", prefix="east"}'
        values: 1x62
      - series: 'sfc_leader{job="sfcd", instance="standby"}'
        values: 0x62
      - series: 'sfc_domain_info{job="sfcd", instance="standby", prefix="east"}'
        values: 1x62
      - series: 'sfc_leader{job="sfcd", instance="b"}'
        values: 1 1 0x60
      - series: 'sfc_domain_info{job="sfcd", instance="b", prefix="west"}'
        values: 1x62
    alert_rule_test:
      - {alertname: SfcdNoLeader, eval_time: 2m, exp_alerts: []}
      - alertname: SfcdNoLeader
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: sfcd, prefix: west}
            exp_annotations: {summary: "No daemon has the lead."}

  - interval: 1m
    input_series:
      - series: 'sfc_not_ready{instance="a", cause="store"}'
        values: 0 0 1x60
      - series: 'sfc_not_ready{instance="b", cause="standby"}'
        values: 1x62
    alert_rule_test:
      - {alertname: SfcdNotAnswering, eval_time: 2m, exp_alerts: []}
      - alertname: SfcdNotAnswering
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "The daemon answers no events; /readyz says why."}

  - interval: 1m
    input_series:
      - series: 'sfc_broker_refusals_total{instance="a"}'
        values: 0x35 1x30
    alert_rule_test:
      - {alertname: SfcdMessagesRefused, eval_time: 2m, exp_alerts: []}
      - alertname: SfcdMessagesRefused
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "The broker refuses messages, so they are cut short or left out."}

  - interval: 1m  # A server boots.
    input_series:
      - series: 'sfc_installation_wait_max_seconds'
        values: 0 0 0+60x60
      - series: 'sfc_wakes_total'
        values: 0 0 1x60
    alert_rule_test:
      - {alertname: SfcdChainsNotInstalled, eval_time: 10m, exp_alerts: []}
      - alertname: SfcdChainsNotInstalled
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Placed chains have failed, or wait to be installed."}

  - interval: 1m
    input_series:
      - series: 'sfc_installation_wait_max_seconds'
        values: 0 1 2+60x60
    alert_rule_test:
      - {alertname: SfcdChainsNotInstalled, eval_time: 2m, exp_alerts: []}
      - alertname: SfcdChainsNotInstalled
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Placed chains have failed, or wait to be installed."}

  - interval: 1m
    input_series:
      - series: 'sfc_internal_errors_total{instance="a", part="engine"}'
        values: 0x9 1x60
      - series: 'sfc_internal_errors_total{instance="a", part="http"}'
        values: 0x70
    alert_rule_test:
      - {alertname: SfcdInternalError, eval_time: 9m, exp_alerts: []}
      - alertname: SfcdInternalError
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, part: engine}
            exp_annotations: {summary: "A part of sfcd has failed on a bug; the log has the traceback."}
      - {alertname: SfcdInternalError, eval_time: 30m, exp_alerts: []}

  - interval: 1m
    input_series:
      - series: 'sfc_chains_measured{instance="a", service="voip", verdict="late"}'
        values: 0 2 2 0 1x60
      - series: 'sfc_chains_measured{instance="a", service="web", verdict="lossy"}'
        values: 0 1 0 0 3x60
      - series: 'sfc_chains_measured{instance="a", service="video", verdict="unmeasured"}'
        values: 9x64
    alert_rule_test:
      - {alertname: SfcdChainsMeasuredLate, eval_time: 8m, exp_alerts: []}
      - {alertname: SfcdChainsMeasuredLossy, eval_time: 5m, exp_alerts: []}
      - alertname: SfcdChainsMeasuredLate
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, service: voip}
            exp_annotations: {summary: "Readings show chains over their latency bound."}
      - alertname: SfcdChainsMeasuredLossy
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, service: web}
            exp_annotations: {summary: "Readings show that chains lose packets."}

  - interval: 1m
    input_series:
      - series: 'sfc_failed_servers{instance="a"}'
        values: 0 0 1x60
      - series: 'sfc_in_headroom{instance="a", kind="nodes"}'
        values: 0 0 3x60
      - series: 'sfc_in_headroom{instance="a", kind="links"}'
        values: 0x62
    alert_rule_test:
      - {alertname: SfcdServerFailed, eval_time: 2m, exp_alerts: []}
      - alertname: SfcdServerFailed
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "A server has failed or does not boot; sfcd status names it."}
      - {alertname: SfcdHeadroomInUse, eval_time: 20m, exp_alerts: []}
      - alertname: SfcdHeadroomInUse
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, kind: nodes}
            exp_annotations: {summary: "The headroom for the next failure is in use; send a rebalance."}
