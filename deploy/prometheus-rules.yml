# Alert rules for sensor-node. They expect the scrape job to be called sensor-node.
groups:
  - name: sensor-node
    rules:
      - alert: SensorNodeAlarm
        expr: sensor_node_alarm == 1
        labels: {severity: critical}
        annotations:
          summary: Node {{ $labels.node }} has detected a change.

      - alert: SensorNodeSilent
        expr: up{job="sensor-node"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Node {{ $labels.node }} at {{ $labels.instance }} does not answer.

      - alert: SensorNodesAbsent
        expr: absent(up{job="sensor-node"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus has no sensor nodes to scrape.

      - alert: SensorNodeStalled
        expr: changes(sensor_node_rounds_total[5m]) == 0 and sensor_node_period_seconds < 150
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Node {{ $labels.node }} answers, but runs no rounds.

      - alert: SensorNodeSensorFault
        expr: sensor_node_sensor_fault == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The sensor of node {{ $labels.node }} gives no usable readings.

      - alert: SensorNodeNeighborDown
        expr: sensor_node_neighbor_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.node }} does not hear node {{ $labels.neighbor }}.

      - alert: SensorNodeMessagesUnused
        expr: >-
          rate(sensor_node_messages_late_total[10m]) + rate(sensor_node_messages_refused_total[10m])
          > 0.1 * rate(sensor_node_messages_heard_total[10m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Many messages to node {{ $labels.node }} are late or refused.

      - alert: SensorNodeOutboxStuck
        expr: sensor_node_outbox_depth > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Events from node {{ $labels.node }} are not reaching {{ $labels.output }}.

      - alert: SensorNodeEventsSetAside
        expr: sensor_node_outbox_set_aside > 0
        labels: {severity: critical}
        annotations:
          summary: Events from node {{ $labels.node }} were refused by {{ $labels.output }}.
