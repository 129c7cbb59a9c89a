"""A linear model's sums from one pass: another way to the same numbers."""
