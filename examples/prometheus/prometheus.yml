rule_files: [alerts.yml]

scrape_configs:
  - job_name: mudroom
    scheme: https
    # The token of a user who may read metrics, such as a guest.
    authorization: {credentials_file: mudroom.token}
    static_configs:
      - targets: ["mudroom-1.campus.example:8520", "mudroom-2.campus.example:8520"]
