global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # An application on the Docker host that calls `prometheus::serve("0.0.0.0:9464")`.
  - job_name: application
    static_configs:
      - targets: ["host.docker.internal:9464"]

  # Applications that send OTLP. The collector has already set their `job` and `instance`.
  - job_name: collector
    honor_labels: true
    static_configs:
      - targets: ["collector:8889"]
