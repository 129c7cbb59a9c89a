"""What is asked of a fit: contrasts, means, splines and tests of terms."""
