"""From arrays to a fit. Nothing here knows frames, formulas or plots."""
