apiVersion: 1

providers:
  - name: poolscope
    folder: poolscope
    type: file
    options:
      path: /etc/grafana/poolscope
