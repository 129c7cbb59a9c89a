"""The estimating equations at given coefficients, and the steps that solve them."""
