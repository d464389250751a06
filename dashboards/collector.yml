receivers:
  otlp:
    protocols:
      grpc:
        endpoint: 0.0.0.0:4317
      http:
        endpoint: 0.0.0.0:4318

exporters:
  prometheus:
    endpoint: 0.0.0.0:8889
    # How long the gauges of a dropped pool or a stopped instance stay on show. At the standard
    # interval of 60 s between exports, this outlasts one that is lost.
    metric_expiration: 150s
  # Findings go to the collector's own log. Put your log store here.
  debug:
    verbosity: detailed

service:
  pipelines:
    metrics:
      receivers: [otlp]
      exporters: [prometheus]
    logs:
      receivers: [otlp]
      exporters: [debug]
