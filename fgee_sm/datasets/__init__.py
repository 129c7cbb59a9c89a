"""Simulated data sets. None of them is a recording."""

from ._calcium import simulate_calcium
from ._copula import Simulation, simulate

__all__ = ["Simulation", "simulate", "simulate_calcium"]
