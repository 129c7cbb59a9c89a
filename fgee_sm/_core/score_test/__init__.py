"""The sign-flip score test of a term (Hemerik, Goeman and Finos, 2020)."""
