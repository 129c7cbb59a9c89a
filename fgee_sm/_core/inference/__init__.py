"""From cluster scores to covariances, critical values and draws."""
