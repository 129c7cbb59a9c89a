"""From a formula to design columns, for fitted, new and counterfactual rows."""
