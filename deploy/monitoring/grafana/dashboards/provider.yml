apiVersion: 1
providers:
  - name: firmup
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
