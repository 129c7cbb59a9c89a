"""From containers and formulas to checked arrays."""
