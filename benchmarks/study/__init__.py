"""The simulation study: run it with ``python -m benchmarks.study``."""
