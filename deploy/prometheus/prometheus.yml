global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: tasstream
    # With --http-token-file:
    # authorization: {credentials_file: http.token}
    static_configs:
      - targets: ["service:8080"]
        labels: {plane: simulated}
