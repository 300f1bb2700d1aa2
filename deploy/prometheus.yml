# Scrapes the live service. /metrics needs the operator's token, here read from a file.
scrape_configs:
  - job_name: rtsource
    scrape_interval: 5s
    authorization:
      credentials_file: /etc/prometheus/rtsource-token
    static_configs:
      - targets: ["127.0.0.1:8750"]
