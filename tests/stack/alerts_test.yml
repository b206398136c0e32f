# For `promtool test rules`.
rule_files: [../../deploy/monitoring/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'firmup_ready{service="fix-gateway"}', values: 1x30}
      - {series: 'firmup_ready{service="conditional-book"}', values: 1x30}
      - {series: 'firmup_ready{service="firm-book"}', values: 1x9 stale}
      - {series: 'firmup_ready{service="marketdata"}', values: 1x30}
      - {series: 'firmup_ready{service="compliance"}', values: 1x30}
      - {series: 'firmup_ready{service="trade-reporting"}', values: 1x30}
      - {series: 'firmup_ready{service="console", instance="a"}', values: 1x9 0x20}
      # A counter with labels first appears at 1, where increase() sees nothing.
      - {series: 'firmup_records_set_aside_total{service="marketdata", topic="firmup.feed"}', values: _x10 1x20}
    promql_expr_test:
      - {eval_time: 9m, expr: ALERTS, exp_samples: []}
      - eval_time: 12m
        expr: count by (alertname, service) (ALERTS{alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="FirmupServiceDown", service="firm-book"}', value: 1}
          - {labels: '{alertname="FirmupReplicaNotReady", service="console"}', value: 1}
          - {labels: '{alertname="FirmupRecordsSetAside", service="marketdata"}', value: 1}
      - {eval_time: 28m, expr: 'ALERTS{alertname="FirmupRecordsSetAside"}', exp_samples: []}
