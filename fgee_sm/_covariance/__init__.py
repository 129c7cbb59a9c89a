"""Working covariances: their specification, estimation and inverse."""
