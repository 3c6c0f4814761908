"""The `dsd-benchmark` command."""
