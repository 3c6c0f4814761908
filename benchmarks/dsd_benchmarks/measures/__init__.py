"""The measurements of `dsd-benchmark downstream`."""
