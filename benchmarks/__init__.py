"""Measurements of speed and of statistical accuracy. Run them from the checkout."""
