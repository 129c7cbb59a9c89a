"""From frames, formulas and arrays to checked curves."""
