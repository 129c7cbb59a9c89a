"""Data for examples: two simulators, and real recordings that are fetched on first use."""

from ._calcium import simulate_calcium
from ._copula import Simulation, simulate
from ._photometry import fetch_photometry

__all__ = ["Simulation", "fetch_photometry", "simulate", "simulate_calcium"]

Simulation.__module__ = __name__  # which stays, as the private ones may not
