# No logger: only metrics.csv is written.
