"""Estimated curves, whatever their origin: bands, windows, tests and pairs."""
