"""Passes over a finished fit, made when asked for: influence, the QIC, correlograms."""
