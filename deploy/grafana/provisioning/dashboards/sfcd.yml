apiVersion: 1
providers:
  - name: sfcd
    folder: sfcd
    type: file
    options:
      path: /etc/grafana/dashboards
