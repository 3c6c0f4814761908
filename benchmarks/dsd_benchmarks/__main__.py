"""`python -m dsd_benchmarks` is `dsd-benchmark`."""

from dsd_benchmarks.cli import main

if __name__ == "__main__":
    main()
