"""From arrays to a fit. Nothing here knows pandas, formulas or plots."""
