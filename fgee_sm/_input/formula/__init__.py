"""From a formula to the outcome and the design."""
