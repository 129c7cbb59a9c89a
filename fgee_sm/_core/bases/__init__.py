"""Bases for the coefficient curves, and the maps between grid and coefficients."""
