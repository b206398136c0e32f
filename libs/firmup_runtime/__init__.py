"""The shell around every service: Kafka, Redis, snapshots, health and logs."""
