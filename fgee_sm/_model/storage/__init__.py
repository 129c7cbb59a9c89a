"""The saved form: plain containers and NumPy arrays, with a format version."""
