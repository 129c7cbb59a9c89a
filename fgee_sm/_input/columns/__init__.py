"""Single columns, curves and the grid, read from the caller's containers."""
