"""Coverage on real recordings: run it with ``python -m benchmarks.real_data``."""
