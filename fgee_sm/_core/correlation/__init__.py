"""Working correlations: their specification, estimation and inverse."""
