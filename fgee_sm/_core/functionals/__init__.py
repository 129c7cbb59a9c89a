"""Functions of the fitted coefficients: their errors, tests and intervals, as arrays."""
